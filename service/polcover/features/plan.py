"""Which features a model uses, and computing just those."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from string import digits
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from polcover.arrays import Array, Floats, Ints, Mask
from polcover.errors import InputError, MismatchError, unknown
from polcover.features import FAMILIES
from polcover.features.base import Family, Unit, conditioned
from polcover.features.names import FamilyKey, FeatureName
from polcover.features.season import Season
from polcover.features.values import Values
from polcover.geo.windows import DEFAULT_TILE, round_up
from polcover.matrices import ORDER, VALUES
from polcover.options import Options, validated
from polcover.runtime.parallel import pool_map
from polcover.scene import COVERAGE, Layer, Scene
from polcover.scenes.band import grouped
from polcover.speckle import AnyFilter
from polcover.speckle.base import Filter
from polcover.speckle.cells import Cells
from polcover.timeline import CLEAR, Timeline, by_layer

_KIND_WORDS = {
    "T3": "quad-pol (T3, C3, T4, C4 or S2)",
    "T6": "a PolInSAR pair (T6)",
    "C2": "dual- or compact-pol (C2)",
    "I": "a single intensity (I)",
    "VALUES": "plain values",
}


# Sides of windows, each with the most values a pixel that it is used for.
_TILE_SIDES, _SMALLEST_TILE = ((DEFAULT_TILE, 160), (512, 400)), 256


def _build_families(tables: Any) -> Any:
    """Each key names a family, after an optional `layer/`."""
    if not isinstance(tables, Mapping):
        return tables
    families = {}
    for key, table in tables.items():
        name = FamilyKey.parse(key).family
        if name not in FAMILIES:
            raise ValueError(unknown("feature family", name, FAMILIES))
        try:
            families[key] = validated(FAMILIES[name], table, key)
        except InputError as error:
            raise ValueError(str(error)) from None
    return families


Families = Annotated[dict[str, SerializeAsAny[Family]], BeforeValidator(_build_families)]


class FeatureImage(NamedTuple):
    """A scene's features on the plan's grid: one (h, w) plane each, and the cells that hold data."""

    planes: Sequence[Floats]
    valid: Mask


class FeaturePlan(Options):
    """Everything that decides a model's input: `speckle` filter, `grid`, fitted `families` and `selected` features.

    A feature is named FAMILY/NAME, or LAYER/FAMILY/NAME where there are several layers. With `decibels`, the
    classifier gets powers, amplitudes and ratios in dB, and signed powers as shares of the span.
    """

    layers: dict[str, str]
    speckle: AnyFilter = Filter()
    grid: Cells = Cells()
    families: Families
    selected: tuple[str, ...]
    decibels: bool = False

    @classmethod
    def for_layers(
        cls,
        layers: Mapping[str, str],
        families: Mapping[str, Family],
        timelines: Sequence[Timeline] = (),
        **settings: Any,
    ) -> Self:
        """A plan that selects every feature of `families`, each on all the layers that it suits or names.

        A series' name stands for its steps. Where `season` describes them, only a family that names them gets them too.
        """
        placed: dict[str, Family] = {}
        steps = {timeline.series: timeline.layers for timeline in timelines}
        plain = [timeline for timeline in timelines if layers[timeline.layers[0]] == VALUES]
        timelines = [timeline for timeline in timelines if timeline not in plain]
        described = {layer for timeline in timelines for layer in timeline.layers if "season" in families}
        for key, family in families.items():
            only, name = FamilyKey.parse(key)
            if only and only not in {*layers, *steps}:
                raise MismatchError(f"features {key}: {unknown('layer', only, [*steps, *layers][:40])}")
            if isinstance(family, Season):
                on_layers = _across_time(family, only, timelines)
            else:
                named = steps.get(only, [only]) if only else layers.keys() - described
                suited = [layer for layer, kind in layers.items() if layer in named and kind in family.kinds]
                if not suited and (only or not (described or family.optional)):
                    needed = " or ".join(_KIND_WORDS[kind] for kind in family.kinds)
                    offered = describe({layer: kind for layer, kind in layers.items() if layer in named})
                    raise MismatchError(f"the {name} features need {needed}, but the scene has {offered}")
                unprefixed = len(layers) == 1 or (family.joint and not only)
                on_layers = {name if unprefixed else f"{layer}/{name}": (family, layer) for layer in suited}
                if isinstance(family, Values) and not only:
                    in_series = {layer for timeline in plain for layer in timeline.layers}
                    on_layers = {key: on for key, on in on_layers.items() if on[1] not in in_series}
                    on_layers |= _on_plain_series(family, plain)
            outputs = dict.fromkeys(
                output for one, layer in on_layers.values() for output in one.outputs(layers[layer])
            )
            if strange := [output for output in family.only if output not in outputs and on_layers]:
                raise InputError(f"features.{key}.only: {unknown('feature', strange[0], outputs)}")
            placed |= {placed_key: one for placed_key, (one, _) in on_layers.items()}
        if not placed:
            raise MismatchError(f"no feature family suits the scene, which has {describe(layers)}")
        plan = cls(layers=dict(layers), families=placed, selected=(), **settings)
        return plan.select(plan.units)

    @property
    def units(self) -> dict[str, Unit]:
        """Every feature that the families offer."""
        return {
            f"{key}/{name}": unit
            for key, family in self.families.items()
            for name, unit in family.outputs(self.layers[self.layer_of(key)]).items()
            if name in family.only or not family.only
        }

    @property
    def alignment(self) -> int:
        """The side in pixels of the cells that are classified."""
        return self.grid.step * self.grid.stride

    @property
    def halo(self) -> int:
        """How many pixels away a pixel can affect a probability; a multiple of the alignment."""
        step = self.grid.step
        reach = max(family.halo * step + (0 if family.raw else self.speckle.halo) for family in self.families.values())
        interpolation = self.alignment if self.alignment > 1 else 0
        return round_up(reach + self.grid.margin + interpolation, self.alignment)

    @property
    def largest_tile(self) -> int:
        """The side of the largest windows that leave memory to spare. It matters for the many features of a series."""
        values = len(self.selected) / self.alignment**2 + sum(ORDER[kind] ** 2 for kind in self.layers.values())
        return next((side for side, most in _TILE_SIDES if values <= most), _SMALLEST_TILE)

    def levels(self, family: str | None) -> list[str]:
        """The selected features of a family that are levels in dB, on any layer."""
        units = self.units
        return [
            name for name in self.selected if FeatureName.parse(name).family == family and units[name] is Unit.LEVEL
        ]

    def beside_plain_series(self, timelines: Sequence[Timeline]) -> list[str]:
        """The selected features that a pixel has even if it is never clear."""
        plain = {CLEAR, *(layer for line in timelines for layer in line.layers if self.layers[layer] == VALUES)}
        keys = {key for key in self.families if self.layer_of(key) not in plain}
        return [name for name in self.selected if FeatureName.parse(name).key in keys]

    def outputs_of(self, family_key: str) -> Mapping[str, str]:
        """The selected features of one family, each with the family's own name for it."""
        return _outputs_of(self.selected, family_key)

    def layer_of(self, family_key: str) -> str:
        return self.layers_of(family_key)[0]

    def layers_of(self, family_key: str) -> Sequence[str]:
        """The layers that a family is computed from."""
        family, named = self.families[family_key], FamilyKey.parse(family_key).layer
        suited = [layer for layer, kind in self.layers.items() if kind in family.kinds]
        return family.layers or ([named] if named else suited)

    def select(self, features: Iterable[str]) -> Self:
        """The plan that computes only these features, in this order."""
        selected = tuple(features)
        used = {FeatureName.parse(feature).key for feature in selected}
        families = {key: family for key, family in self.families.items() if key in used}
        return self.model_copy(update={"families": families, "selected": selected})

    def fit(self, parts: Sequence[Scene], width: int) -> Self:
        """The plan with each family fitted to these parts of a training scene `width` pixels wide."""
        inputs = [_Inputs(self, part) for part in parts]
        families = {
            key: family.fit([part.of(key) for part in inputs], width // self.grid.step)
            for key, family in self.families.items()
        }
        return self.model_copy(update={"families": families})

    def check(self, kinds: Mapping[str, str]) -> None:
        """Refuse a scene whose layers are not this plan's. A sole layer may have any name."""
        kinds = {name: kind for name, kind in kinds.items() if name != COVERAGE}
        sole = len(kinds) == len(self.layers) == 1
        if (list(kinds.values()) != list(self.layers.values())) if sole else (kinds != self.layers):
            raise MismatchError(f"the model expects {describe(self.layers)}, but got {describe(kinds)}")

    def compute(self, scene: Scene) -> FeatureImage:
        """The selected features of a scene, as the classifier takes them."""
        inputs = _Inputs(self, scene)
        planes: dict[str, Floats] = {}
        for key in self.families:
            layer = inputs.of(key)
            planes.update(self._family_planes(key, layer, inputs))
        return FeatureImage([planes[name] for name in self.selected], inputs.classified(layer).valid)

    def _family_planes(self, key: str, layer: Layer, inputs: "_Inputs") -> Iterator[tuple[str, Floats]]:
        names = self.outputs_of(key)
        whole, layer, wanted = layer, inputs.classified(layer), set(names.values())
        if self.families[key].halo:
            found = self.families[key].compute(whole, wanted)
            computed: Mapping[str, Floats] = {name: inputs.at_classified(found[name], whole.valid) for name in wanted}
        else:
            computed = self.families[key].compute(layer, wanted)
        planes = [computed[short] for short in names.values()]
        if self.decibels:
            units = self.families[key].outputs(layer.kind)
            planes = pool_map(lambda name: conditioned(computed[name], units[name], layer), names.values())
        return zip(names, planes, strict=True)


@lru_cache(256)
def _outputs_of(selected: tuple[str, ...], family_key: str) -> Mapping[str, str]:
    names = {name: FeatureName.parse(name) for name in selected}
    return {name: parsed.output for name, parsed in names.items() if parsed.key == family_key}


def _across_time(family: Season, only: str, timelines: Sequence[Timeline]) -> dict[str, tuple[Family, str]]:
    """The family on each series, or on the one that is named, with the series' first layer."""
    if not (chosen := [timeline for timeline in timelines if only in ("", timeline.series)]):
        raise MismatchError("the season features need a series: bands or files that are named by date")
    return {
        "season" if len(timelines) == 1 else f"{timeline.series}/season": (
            family.model_copy(
                update={"steps": tuple(timeline.layers), "correlations": family.correlations and not timeline.geometric}
            ),
            timeline.layers[0],
        )
        for timeline in chosen
    }


def _on_plain_series(family: Values, timelines: Sequence[Timeline]) -> dict[str, tuple[Family, str]]:
    """The family on the bands of each layer together, with the first of their steps."""
    return {
        f"{name}/values": (
            family.model_copy(update={"bands": {line.series.rpartition(".")[2]: tuple(line.layers) for line in lines}}),
            lines[0].layers[0],
        )
        for name, lines in by_layer(timelines).items()
    }


class _Inputs:
    """The filtered and multilooked layers of one scene, each made when a family first needs it."""

    def __init__(self, plan: FeaturePlan, scene: Scene) -> None:
        plan.check(scene.kinds)
        self._plan = plan
        self._layers = (
            scene.layers if len(plan.layers) > 1 else dict(zip(plan.layers, scene.layers.values(), strict=True))
        )
        self._ready: dict[tuple[str, bool], Layer] = {}
        self._classified: dict[Layer, Layer] = {}
        self._cells: Ints | None = None

    def classified(self, layer: Layer) -> Layer:
        """The layer at the cells that are classified."""
        if self._plan.grid.stride > 1 and layer not in self._classified:
            planes, valid = (self.at_classified(own, layer.valid) for own in (layer.planes, layer.valid))
            self._classified[layer] = Layer(layer.kind, planes, valid)
        return self._classified.get(layer, layer)

    def at_classified(self, image: Array, valid: Mask) -> Array:
        if self._plan.grid.stride == 1:
            return image
        if self._cells is None:
            self._cells = np.ravel_multi_index(self._plan.grid.classified_cells(valid), valid.shape)
        return np.take(image.reshape(*image.shape[:-2], -1), self._cells, axis=-1)

    def of(self, family_key: str) -> Layer:
        family = self._plan.families[family_key]
        return family.merge([self._layer(name, family.raw) for name in self._plan.layers_of(family_key)])

    def _layer(self, name: str, raw: bool) -> Layer:
        if (name, raw) not in self._ready:
            layer = self._layers[name]
            self._ready[name, raw] = self._plan.grid.apply(layer if raw else self._plan.speckle.apply(layer))
        return self._ready[name, raw]


def describe(kinds: Mapping[str, str], timelines: Sequence[Timeline] = ()) -> str:
    """Layers and their kinds, in words. Numbered layers, such as dates, are summed up."""
    if timelines:
        steps = {CLEAR, *(layer for timeline in timelines for layer in timeline.layers)}
        alike = grouped(timelines, lambda line: f"{_KIND_WORDS[kinds[line.layers[0]]]}, in {line.describe()}")
        parts = [
            f"{', '.join([lines[0].title, *(line.series for line in lines[1:])])} of {words}"
            for words, lines in alike.items()
        ]
        return "; ".join(parts + [f"{name}: {_KIND_WORDS[kind]}" for name, kind in kinds.items() if name not in steps])
    if len(kinds) == 1:
        return _KIND_WORDS[next(iter(kinds.values()))]
    runs = []
    for (stem, kind), group in groupby(kinds, lambda name: (name.rstrip(digits), kinds[name])):
        names = list(group)
        shown = [f"{names[0]} to {names[-1]}"] if stem and len(names) > 3 else names
        runs += [f"{name}: {_KIND_WORDS[kind]}" for name in shown]
    return f"the layers {', '.join(runs)}"
