"""The matrix averaged over the field that a pixel lies in."""

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from itertools import combinations, groupby
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Floats, Mask
from polcover.features.base import ANY_KIND, QUAD_POL, Family, Unit
from polcover.features.descriptors import descriptor_units, descriptors
from polcover.features.mean_decompositions import Decomposition, decompose, decomposition_units, matrix_kind
from polcover.matrices import plane_names
from polcover.runtime.parallel import pool_map
from polcover.scene import Layer
from polcover.speckle import bilateral
from polcover.speckle.means import box_mean

# Quad-pol data is also described in the linear basis, where crops differ most.
_LINEAR = {"C11": Unit.LEVEL, "C33": Unit.LEVEL, "C13_real": Unit.NUMBER, "C13_imag": Unit.NUMBER}
_QUAD_RATIOS = (("T22", "T11"), ("T33", "T11"), ("T33", "T22"), ("C11", "C33"), ("T33", "C11"))
# In dB. It keeps the texture of flat ground finite.
_LEAST_DEVIATION = 0.01


@cache
def described_units(kind: str) -> Mapping[str, Unit]:
    """The descriptors, with the levels first."""
    units = descriptor_units(kind) | (_LINEAR if kind in QUAD_POL else {})
    return dict(sorted(units.items(), key=lambda entry: entry[1] is not Unit.LEVEL))


@cache
def level_names(kind: str) -> tuple[str, ...]:
    return tuple(name for name, unit in described_units(kind).items() if unit is Unit.LEVEL)


@cache
def ratio_pairs(kind: str) -> Mapping[str, tuple[str, str]]:
    return {
        f"{a}_over_{b}": (a, b) for a, b in (_QUAD_RATIOS if kind in QUAD_POL else combinations(level_names(kind), 2))
    }


def describe(layer: Layer, names: Sequence[str]) -> Floats:
    stacked, start = np.empty((len(names), *layer.valid.shape), np.float32), 0
    linear = Layer("C3", layer.c3, layer.valid) if layer.kind in QUAD_POL and _LINEAR.keys() & names else None
    for source, run in groupby(names, lambda name: linear if linear and name in _LINEAR else layer):
        own = list(run)
        descriptors(source, own, stacked[start : (start := start + len(own))])
    return stacked


class Context(Family):
    """Levels, their ratios and correlations, averaged by a bilateral filter that does not cross edges.

    There is a pass for each of `cutoffs`, each reaching twice as far as the last and guided by the levels so far. A
    cutoff is in units of `noise`, which is fitted: the median squared distance between the levels of nearby pixels.

    `texture` adds the logarithm of each level's mean distance from its first pass, averaged within the same edges.
    `decompositions` are those of the averaged matrix, on the layers that they suit.
    """

    cutoffs: Annotated[tuple[PositiveFloat, ...], Field(min_length=1, max_length=6)] = (16.0, 6.0, 3.0)
    noise: PositiveFloat = 1.0
    texture: bool = False
    decompositions: tuple[Decomposition, ...] = ()

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    @property
    def halo(self) -> int:
        return 1 + bilateral.REACH * (2 ** len(self.cutoffs) - 1 + self.texture)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        ratios = dict.fromkeys(ratio_pairs(kind), Unit.RATIO_DB)
        textures = {f"texture_{name}": Unit.NUMBER for name in level_names(kind) if self.texture}
        return {**described_units(kind), **ratios, **textures, **decomposition_units(self.decompositions, kind)}

    def needing_phase(self, kind: str) -> Collection[str]:
        return decomposition_units(self.decompositions, kind)

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        distances = []
        for part in parts:
            guide = box_mean(describe(part, level_names(part.kind)), part.valid, 3)
            distances.append(
                ((guide[..., 2:] - guide[..., :-2]) ** 2).sum(axis=0)[part.valid[:, 2:] & part.valid[:, :-2]]
            )
        found = np.concatenate(distances)
        return self.model_copy(update={"noise": max(float(np.median(found)), 1e-3) if found.size else 1.0})

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        kind, levels = layer.kind, level_names(layer.kind)
        decomposed = [name for name in decomposition_units(self.decompositions, kind) if name in wanted]
        needed = {*levels, *wanted, *(plane_names(matrix_kind(kind)) if decomposed else ())}
        names = [name for name in described_units(kind) if name in needed]
        textured = [name for name in levels if f"texture_{name}" in wanted]
        means, deviations = self._average(
            describe(layer, names), layer.valid, len(levels), list(map(names.index, textured))
        )
        features = dict(zip(names, means, strict=True))
        ratios = {name: pair for name, pair in ratio_pairs(kind).items() if name in wanted}
        differences = pool_map(lambda pair: features[pair[0]] - features[pair[1]], ratios.values())
        textures = pool_map(lambda deviation: np.log(deviation + np.float32(_LEAST_DEVIATION)), deviations)
        features |= zip([*ratios, *(f"texture_{name}" for name in textured)], differences + textures, strict=True)
        return features | (decompose(features, kind, layer.valid, decomposed) if decomposed else {})

    def _average(self, planes: Floats, valid: Mask, levels: int, textured: Sequence[int]) -> tuple[Floats, Floats]:
        """The means of `planes`, whose first `levels` guide them, and the mean deviations of the `textured`."""
        count, guide = len(planes), box_mean(planes[:levels], valid, 3)
        for number, cutoff in enumerate(self.cutoffs):
            average = partial(
                bilateral.edge_aware_mean, guide=guide, valid=valid, spacing=2**number, cutoff=cutoff * self.noise
            )
            means = np.empty((count + len(textured), *valid.shape), np.float32)
            average(planes, out=means[: len(planes)])
            if number == 0 and textured:
                deviations = np.empty_like(means[count:])
                for deviation, plane in zip(deviations, textured, strict=True):
                    np.abs(planes[plane] - means[plane], out=deviation)
                average(deviations, out=means[count:])
            planes, guide = means, means[:levels]
        return planes[:count], planes[count:]
