"""Recipes: how a model is trained, as validated TOML."""

import math
import re
import tomllib
from collections.abc import Mapping, Sequence
from functools import reduce
from importlib import resources
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from polcover.errors import InputError, unknown
from polcover.features.names import FamilyKey
from polcover.features.plan import Families, FeaturePlan
from polcover.options import Options, validated
from polcover.remote import located
from polcover.smoothing.potts import BLOCKS_FROM
from polcover.smoothing.settings import Beta, Share
from polcover.speckle import AnyFilter
from polcover.speckle.base import Filter
from polcover.speckle.cells import Cells
from polcover.text import read_text
from polcover.timeline import MOST_STEPS, USUAL_STEPS, Timeline
from polcover.training.assessment.calibration import CalibrationPrior
from polcover.training.classifiers import AnyClassifier
from polcover.training.data.augmentation import Augmentation
from polcover.training.data.patch_size import Patches
from polcover.training.level_model import LevelModel
from polcover.training.selection import AnySelector
from polcover.training.selection.base import Selector
from polcover.training.self_training import SelfTraining

_BUILT_IN = resources.files("polcover.training") / "recipes"


class Sampling(Options):
    """Up to `per_class` pixels of each class, and fewer where all classes together could otherwise exceed `most`."""

    per_class: Annotated[int, Field(ge=2)] = 1000
    most: PositiveInt | None = None

    def of_each(self, classes: int) -> int:
        return min(self.per_class, max(self.most // classes, 2)) if self.most else self.per_class


class TimelineSettings(Options):
    """A series is brought to at most this many even steps."""

    steps: Annotated[int, Field(ge=2, le=MOST_STEPS)] = USUAL_STEPS


class Validation(Options):
    """Training and test lie `gap` pixels apart, and large regions are cut into blocks whose side is `block`.

    Tuning and selection run inside each of the `folds`, on `tuning_folds` of its own.

    In a small scene the blocks shrink until `blocks_across` of them fit along it. Where the gaps around regions would
    take over the share `most_lost` of the samples, whole areas are held out.
    """

    folds: Annotated[int, Field(ge=2, le=20)] = 4
    tuning_folds: Annotated[int, Field(ge=2, le=20)] = 3
    gap: Annotated[int, Field(ge=0, le=1024)] = 16
    block: Annotated[int, Field(ge=4)] = 128
    blocks_across: PositiveInt | None = None
    most_lost: Share = 0.5

    def block_side(self, shape: tuple[int, int]) -> int:
        return min(self.block, max(max(shape) // self.blocks_across, 4)) if self.blocks_across else self.block


class SmoothingSettings(Options):
    """The MRF.

    `edges` names a family whose levels in dB mark where boundaries are cheap, down to the share `weakest` of beta. The
    cost is halfway there where the levels of neighbours differ by `edge_step` dB (root mean square), or without that
    key where their squared difference is `contrast` times its mean. `beta` is the cost of a boundary. A list of betas
    is a choice, whose middle value is the cautious one.

    From a beta of `blocks_from` on, the MRF is first solved on blocks whose side is `block`. That is faster, but may
    lose regions of a pixel or two. A side of 4 is faster still, and ends at a slightly higher energy.

    `on_cells` is the fastest, with a grid's step or stride over 1. It starts on blocks of 4 x 4 cells, and lets smaller
    objects appear where their class is clearly the more probable. Each pixel beside a boundary then takes the class
    that has the largest product of its probability and the fourth power of its votes from the cells around it. That
    rounds off the cells' corners.
    """

    beta: Beta = 2.0
    edges: str | None = None
    contrast: PositiveFloat = 0.3
    edge_step: PositiveFloat | None = None
    weakest: Share = 1 / 3
    block: Literal[2, 4] = 2
    blocks_from: Beta = BLOCKS_FROM
    on_cells: bool = False


class Option(Options):
    """One way to make a choice: tables to merge into the recipe, where `false` removes one.

    It is not the cautious way where the labelled patches are under `least_patch` pixels wide. It is tried only where a
    class has from `fewest_patches` to `most_patches` of them on average. The tables that decide the samples and the
    folds cannot be chosen, since options are compared on the same ones.
    """

    least_patch: NonNegativeInt = 0
    fewest_patches: NonNegativeInt = 0
    most_patches: PositiveInt | None = None
    speckle: Any = None
    grid: Any = None
    features: Any = None
    augmentation: Any = None
    self_training: Any = None
    selection: Any = None
    classifier: Any = None
    level_model: Any = None
    smoothing: Any = None

    def is_tried(self, patches: Patches) -> bool:
        return self.fewest_patches <= patches.per_class <= (self.most_patches or math.inf)


def _merged(values: Any, changes: Any) -> Any:
    """A table that names another classifier, selector or filter replaces the old one whole."""
    if not isinstance(changes, dict):
        return changes
    if not isinstance(values, dict) or changes.get("name", values.get("name")) != values.get("name"):
        return changes
    merged = values | {key: _merged(values.get(key), change) for key, change in changes.items()}
    # Only a table is removed; for a switch, false is its value.
    return {key: value for key, value in merged.items() if value is not False or isinstance(values.get(key), bool)}


def _false_as_none(value: Any) -> Any:
    return None if value is False else value


def _prior(value: Any) -> Any:
    """`true` stands for a prior that leaves nearly everything to the held-out regions, and `false` for none."""
    return {"temperature": 1, "doubt": 0, "regions": 4} if value is True else _false_as_none(value)


class Recipe(Options):
    name: str
    description: str = ""
    timeline: Annotated[TimelineSettings | None, BeforeValidator(_false_as_none)] = TimelineSettings()
    speckle: AnyFilter = Filter()
    grid: Cells = Cells()
    features: Annotated[Families, Field(min_length=1)]
    decibels: bool = True
    scaling: Literal["standard", "min-max", "none"] = "standard"
    sampling: Sampling = Sampling()
    balance: Share | None = None
    augmentation: Augmentation | None = None
    self_training: SelfTraining | None = None
    selection: AnySelector = Selector()
    classifier: AnyClassifier
    level_model: LevelModel | None = None
    calibrate: Annotated[CalibrationPrior | None, BeforeValidator(_prior)] = None
    smoothing: SmoothingSettings = SmoothingSettings()
    validation: Validation = Validation()
    choices: dict[str, Annotated[dict[str, Option], Field(min_length=2)]] = Field(default_factory=dict)
    series: str | dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _betas_as_a_choice(cls, values: Any) -> Any:
        """A list of betas is short for a last choice among them, in which the middle one is the cautious option."""
        smoothing = values.get("smoothing") if isinstance(values, dict) else None
        if not isinstance(smoothing, dict) or not isinstance(betas := smoothing.get("beta"), list) or not betas:
            return values
        middle = betas[len(betas) // 2]
        options = {str(beta): {"smoothing": {"beta": beta}} for beta in (middle, *betas)}
        if options.keys() - {str(middle)} and isinstance(choices := values.get("choices", {}), dict):
            values = values | {"choices": choices | {"beta": options}}
        return values | {"smoothing": smoothing | {"beta": middle}}

    @model_validator(mode="after")
    def _whole_matrix(self) -> Self:
        plain = all(
            FamilyKey.parse(key).family == "elements" and not family.only for key, family in self.features.items()
        )
        if self.classifier.takes_matrix and (self.decibels or not plain or self.selection != Selector()):
            raise ValueError(
                f"{self.classifier.name} takes the whole matrix: it needs [features.elements] alone, "
                "decibels = false and no selection"
            )
        return self

    @model_validator(mode="after")
    def _can_be_balanced(self) -> Self:
        if self.classifier.takes_matrix and self.balance is not None:
            raise ValueError(f"balance: {self.classifier.name} takes all classes as equally likely, so it has none")
        return self

    @model_validator(mode="after")
    def _known_families(self) -> Self:
        families = [FamilyKey.parse(key).family for key in self.features]
        named = {
            "smoothing.edges": self.smoothing.edges,
            "self_training.edges": self.self_training and self.self_training.edges,
            "level_model.family": self.level_model and self.level_model.family,
        }
        for key, family in named.items():
            if family and family not in families:
                raise ValueError(f"{key}: {unknown('family of this recipe', family, families)}")
        return self

    @model_validator(mode="after")
    def _options_fit(self) -> Self:
        """Try each option after the first options of the earlier choices, so that a mistake shows before training."""
        settled = self.without_choices()
        for choice, options in self.choices.items():
            variants = []
            for label, option in options.items():
                try:
                    variants.append(settled.with_option(option))
                except InputError as error:
                    raise ValueError(f"choices.{choice}.{label}: {error}") from None
                if variants[-1].choices:
                    raise ValueError(f"choices.{choice}.{label}: an option takes a single beta")
            settled = variants[0]
        return self

    @model_validator(mode="after")
    def _series_fits(self) -> Self:
        try:
            self.for_series()
        except InputError as error:
            raise ValueError(f"series{': ' if isinstance(self.series, str) else '.'}{error}") from None
        return self

    def for_series(self) -> "Recipe":
        """The recipe that `series` names, or this one with that table merged in, whose choices replace the others."""
        if not self.series:
            return self
        if isinstance(self.series, str):
            balance = {} if self.balance is None else {"balance": self.balance}
            return validated(Recipe, _values(self.series) | {"series": {}} | balance, f"recipe {self.series}")
        values = self.model_dump(mode="json", exclude={"series"}, exclude_none=True)
        if "choices" in self.series:
            del values["choices"]
        return validated(Recipe, _merged(values, self.series), "")

    @property
    def takes_dates_as_layers(self) -> bool:
        """Whether it has no timeline, or names a date by its place, as in `date2/cloude`."""
        return not self.timeline or any(re.search(r"date\d+$", FamilyKey.parse(key).layer) for key in self.features)

    def without_choices(self) -> "Recipe":
        return self.model_copy(update={"choices": {}, "series": {}})

    def with_balance(self, balance: float) -> "Recipe":
        """0 favours overall accuracy, and 1 the class average."""
        return validated(Recipe, self.model_dump(mode="json") | {"balance": balance}, "")

    def with_option(self, option: Option) -> "Recipe":
        changes = option.model_dump(exclude={"least_patch", "fewest_patches", "most_patches"}, exclude_none=True)
        return validated(Recipe, _merged(self.model_dump(mode="json"), changes), "")

    def options_for(self, choice: str, patches: Patches) -> dict[str, Option]:
        """Those that are tried with so many labelled patches, or else the last."""
        options = self.choices[choice].items()
        tried = {label: option for label, option in options if option.is_tried(patches)}
        return tried or dict([*options][-1:])

    def cautious_option(self, choice: str, patches: Patches) -> str:
        """The first of them that suits the patches' width, or else the last."""
        options = self.options_for(choice, patches)
        suited = [label for label, option in options.items() if option.least_patch <= patches.width]
        return suited[0] if suited else list(options)[-1]

    def cautious(self, patches: Patches) -> "Recipe":
        """With the cautious option of every choice."""
        options = (self.choices[choice][self.cautious_option(choice, patches)] for choice in self.choices)
        return reduce(Recipe.with_option, options, self.without_choices())

    def plan(self, layers: Mapping[str, str], timelines: Sequence[Timeline] = ()) -> FeaturePlan:
        return FeaturePlan.for_layers(
            layers, self.features, timelines, speckle=self.speckle, grid=self.grid, decibels=self.decibels
        )


def built_in_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUILT_IN.iterdir() if file.name.endswith(".toml"))


def recipe_text(name_or_path: str) -> str:
    if name_or_path in built_in_names():
        return (_BUILT_IN / f"{name_or_path}.toml").read_text(encoding="utf-8")
    if not (path := located(name_or_path)).is_file():
        raise InputError(f"{unknown('recipe', str(path), built_in_names())}, and no file has that name")
    return read_text(path)


def _values(name_or_path: str) -> dict[str, Any]:
    try:
        values = tomllib.loads(recipe_text(name_or_path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the recipe {name_or_path} is not valid TOML: {error}") from None
    path = located(name_or_path)
    if isinstance(series := values.get("series"), str) and series not in built_in_names():
        values["series"] = str(path.parent / series)
    return {"name": path.stem} | values


def load_recipe(name_or_path: str) -> Recipe:
    """A built-in recipe, or a TOML file."""
    return validated(Recipe, _values(name_or_path), f"recipe {name_or_path}")
