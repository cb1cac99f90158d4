"""Recipes: how a model is trained, as validated TOML."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from polcover.errors import InputError, unknown
from polcover.features.plan import Families, FeaturePlan
from polcover.formats.text import read_text
from polcover.options import Choices, Options, validated
from polcover.smoothing.settings import Beta
from polcover.speckle import AnyFilter
from polcover.speckle.base import Filter
from polcover.speckle.patches import Grid
from polcover.training.classifiers import AnyClassifier
from polcover.training.data.augmentation import Augmentation
from polcover.training.selection import AnySelector
from polcover.training.selection.base import Selector
from polcover.training.self_training import SelfTraining

_BUILT_IN = resources.files("polcover.training") / "recipes"


class Sampling(Options):
    per_class: Annotated[int, Field(ge=2)] = 1000


class Validation(Options):
    """`gap` and `block` are in pixels. Tuning and selection run inside each fold, on `tuning_folds` of its own."""

    folds: Annotated[int, Field(ge=2, le=20)] = 4
    tuning_folds: Annotated[int, Field(ge=2, le=20)] = 3
    gap: Annotated[int, Field(ge=0, le=1024)] = 16
    block: Annotated[int, Field(ge=4)] = 128


class SmoothingChoices(Options):
    """Validation chooses among several values of `beta`.

    `edges` names a family whose levels in dB mark where boundaries are cheap. Their cost is a third less where the
    squared difference between neighbours is `contrast` times its mean.
    """

    beta: Choices[Beta] = (2.0,)
    edges: str | None = None
    contrast: PositiveFloat = 0.3


class Recipe(Options):
    name: str
    description: str = ""
    speckle: AnyFilter = Filter()
    grid: Grid = Grid()
    features: Annotated[Families, Field(min_length=1)]
    decibels: bool = True
    scaling: Literal["standard", "min-max", "none"] = "standard"
    sampling: Sampling = Sampling()
    augmentation: Augmentation | None = None
    self_training: SelfTraining | None = None
    selection: AnySelector = Selector()
    classifier: AnyClassifier
    calibrate: bool = False
    smoothing: SmoothingChoices = SmoothingChoices()
    validation: Validation = Validation()

    @model_validator(mode="after")
    def _whole_matrix(self) -> Self:
        plain = all(key.rpartition("/")[2] == "elements" and not family.only for key, family in self.features.items())
        if self.classifier.takes_matrix and (self.decibels or not plain or self.selection != Selector()):
            raise ValueError(
                f"{self.classifier.name} takes the whole matrix: it needs [features.elements] alone, "
                "decibels = false and no selection"
            )
        return self

    @model_validator(mode="after")
    def _known_edges(self) -> Self:
        families = [key.rpartition("/")[2] for key in self.features]
        if self.smoothing.edges and self.smoothing.edges not in families:
            raise ValueError(f"smoothing.edges: {unknown('family of this recipe', self.smoothing.edges, families)}")
        return self

    def plan(self, layers: Mapping[str, str]) -> FeaturePlan:
        return FeaturePlan.for_layers(
            layers, self.features, speckle=self.speckle, grid=self.grid, decibels=self.decibels
        )


def built_in_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _BUILT_IN.iterdir() if file.name.endswith(".toml"))


def recipe_text(name_or_path: str) -> str:
    if name_or_path in built_in_names():
        return (_BUILT_IN / f"{name_or_path}.toml").read_text(encoding="utf-8")
    if not Path(name_or_path).is_file():
        raise InputError(f"{unknown('recipe', name_or_path, built_in_names())}, and no file has that name")
    return read_text(Path(name_or_path))


def load_recipe(name_or_path: str) -> Recipe:
    """A built-in recipe, or a TOML file."""
    try:
        values = tomllib.loads(recipe_text(name_or_path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the recipe {name_or_path} is not valid TOML: {error}") from None
    return validated(Recipe, {"name": Path(name_or_path).stem} | values, f"recipe {name_or_path}")
