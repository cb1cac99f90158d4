"""The matrix averaged over the field that a pixel lies in."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, QUAD_POL, Family, Unit
from polcover.features.descriptors import descriptor_units, descriptors
from polcover.scene import Layer
from polcover.speckle import bilateral
from polcover.speckle.means import box_mean

# Quad-pol data is also described in the linear basis, where crops differ most.
_LINEAR = {"C11": Unit.LEVEL, "C33": Unit.LEVEL, "C13_real": Unit.NUMBER, "C13_imag": Unit.NUMBER}
_QUAD_RATIOS = (("T22", "T11"), ("T33", "T11"), ("T33", "T22"), ("C11", "C33"), ("T33", "C11"))


def _units(kind: str) -> dict[str, Unit]:
    """The descriptors, with the levels first."""
    units = descriptor_units(kind) | (_LINEAR if kind in QUAD_POL else {})
    return dict(sorted(units.items(), key=lambda entry: entry[1] is not Unit.LEVEL))


def _levels(kind: str) -> list[str]:
    return [name for name, unit in _units(kind).items() if unit is Unit.LEVEL]


def _ratios(kind: str) -> dict[str, tuple[str, str]]:
    return {f"{a}_over_{b}": (a, b) for a, b in (_QUAD_RATIOS if kind in QUAD_POL else combinations(_levels(kind), 2))}


def _describe(layer: Layer, names: Sequence[str]) -> Floats:
    linear = [name for name in names if layer.kind in QUAD_POL and name in _LINEAR]
    own = [name for name in names if name not in linear]
    planes = dict(zip(own, descriptors(layer, own), strict=True))
    if linear:
        planes |= zip(linear, descriptors(Layer("C3", layer.c3, layer.valid), linear), strict=True)
    return np.stack([planes[name] for name in names])


class Context(Family):
    """Levels, their ratios and correlations, averaged by a bilateral filter that does not cross edges.

    There is a pass for each of `cutoffs`, each reaching twice as far as the last and guided by the levels so far. A
    cutoff is in units of `noise`, which is fitted: the median squared distance between the levels of nearby pixels.
    """

    cutoffs: Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=6)] = (16.0, 6.0, 3.0)
    noise: PositiveFloat = 1.0

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    @property
    def halo(self) -> int:
        return 1 + bilateral.REACH * (2 ** len(self.cutoffs) - 1)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return _units(kind) | dict.fromkeys(_ratios(kind), Unit.RATIO_DB)

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        distances = []
        for part in parts:
            guide = box_mean(_describe(part, _levels(part.kind)), part.valid, 3)
            distances.append(
                ((guide[..., 2:] - guide[..., :-2]) ** 2).sum(axis=0)[part.valid[:, 2:] & part.valid[:, :-2]]
            )
        found = np.concatenate(distances)
        return self.model_copy(update={"noise": max(float(np.median(found)), 1e-3) if found.size else 1.0})

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        levels = _levels(layer.kind)
        names = [name for name in _units(layer.kind) if name in levels or name in wanted]
        planes = _describe(layer, names)
        guide = box_mean(planes[: len(levels)], layer.valid, 3)
        for number, cutoff in enumerate(self.cutoffs):
            planes = bilateral.edge_aware_mean(planes, guide, layer.valid, 2**number, cutoff * self.noise)
            guide = planes[: len(levels)]
        means = dict(zip(names, planes, strict=True))
        return means | {name: means[a] - means[b] for name, (a, b) in _ratios(layer.kind).items() if name in wanted}
