"""Features across time, for the steps of a series."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Doubles, Floats
from polcover.features.base import ANY_KIND, Family, Unit
from polcover.features.context import describe, described_units, level_names, ratio_pairs
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows, pool_map
from polcover.scene import Layer
from polcover.speckle import bilateral
from polcover.speckle.means import correlate, mean_scale

# Edges are found in the mean levels of this many parts of the season.
_PARTS = 8
_PERCENTILES = {"low": 0.05, "median": 0.5, "high": 0.95}
SUMMARIES = (*_PERCENTILES, "mean")


class Season(Family):
    """Each level and ratio at each step, its departure from the pixel's mean, its change, and its percentiles.

    The steps are first averaged with the weight `blur` for the next pixel, and then within fields, by the bilateral
    filter of `context`. That is guided by the whole season, which shows the edges of fields only a few pixels wide.
    `noise` is fitted. Correlations are included where the series is of whole matrices.
    """

    blur: Annotated[float, Field(ge=0, le=1)] = 0.2
    cutoffs: Annotated[tuple[PositiveFloat, ...], Field(max_length=6)] = (6.0,)
    noise: PositiveFloat = 1.0
    correlations: bool = True
    steps: tuple[str, ...] = ()

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    @property
    def halo(self) -> int:
        return 1 + bilateral.REACH * (2 ** len(self.cutoffs) - 1)

    @property
    def layers(self) -> Sequence[str]:
        return self.steps

    def _descriptors(self, kind: str) -> dict[str, Unit]:
        return {name: unit for name, unit in described_units(kind).items() if self.correlations or unit is Unit.LEVEL}

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        units, numbers = dict[str, Unit](), range(1, max(len(self.steps), 2) + 1)
        for name, unit in (self._descriptors(kind) | dict.fromkeys(ratio_pairs(kind), Unit.RATIO_DB)).items():
            units |= {f"{name}_{which}": unit for which in (*numbers, *SUMMARIES)}
            if unit is not Unit.NUMBER:
                units |= {f"{name}_departure{number}": Unit.RATIO_DB for number in numbers}
                units |= {f"{name}_change{number}": Unit.RATIO_DB for number in numbers[1:]}
        return units

    def working_planes(self, kind: str) -> int:
        return len(self._descriptors(kind)) * len(self.steps) + _PARTS * len(level_names(kind))

    def merge(self, layers: Sequence[Layer]) -> Layer:
        """The blurred descriptors, each for all steps in turn."""
        kind, valid, names = layers[0].kind, layers[0].valid, list(self._descriptors(layers[0].kind))
        planes = np.empty((len(names), len(layers), *valid.shape), np.float32)
        taps = np.array([self.blur, 1, self.blur], np.float32)
        scale = mean_scale(valid, taps)

        def fill(step: int) -> None:
            np.multiply(correlate(describe(layers[step], names), taps, taps), scale, out=planes[:, step])

        pool_map(fill, range(len(layers)))
        return Layer(kind, planes.reshape(-1, *valid.shape), valid)

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        distances = [
            (np.diff(self._guide(part.planes, part.kind)) ** 2).sum(axis=0)[part.valid[:, 1:] & part.valid[:, :-1]]
            for part in parts
        ]
        pooled = np.concatenate(distances)
        return self.model_copy(update={"noise": max(float(np.median(pooled)), 1e-3) if pooled.size else 1.0})

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        planes = layer.planes
        for number, cutoff in enumerate(self.cutoffs):
            guide = self._guide(planes, layer.kind)
            planes = bilateral.edge_aware_mean(planes, guide, layer.valid, 2**number, cutoff * self.noise)
        courses = dict(zip(self._descriptors(layer.kind), self._courses(planes), strict=True))
        courses |= {name: courses[first] - courses[second] for name, (first, second) in ratio_pairs(layer.kind).items()}
        features: dict[str, Floats] = {}
        for part in pool_map(lambda name: across_time(name, courses[name], wanted), courses):
            features |= part
        return features

    def _courses(self, planes: Floats) -> Floats:
        return planes.reshape(-1, len(self.steps), *planes.shape[1:])

    def _guide(self, planes: Floats, kind: str) -> Floats:
        levels = self._courses(planes)[: len(level_names(kind))].swapaxes(0, 1)
        return np.concatenate([_mean(part) for part in np.array_split(levels, min(_PARTS, len(levels)))])


def _mean(steps: Floats) -> Floats:
    """Added in the order of time whatever the tile's shape, which NumPy's own mean does not promise."""
    total = steps[0].copy()
    for step in steps[1:]:
        total += step
    total /= np.float32(len(steps))
    return total


def across_time(name: str, course: Floats, wanted: Collection[str]) -> dict[str, Floats]:
    """The features of one descriptor, from its (steps, H, W) course."""
    features = {f"{name}_mean": (mean := _mean(course))}
    for number, plane in enumerate(course, 1):
        features[f"{name}_{number}"] = plane
        if (key := f"{name}_departure{number}") in wanted:
            features[key] = plane - mean
        if (key := f"{name}_change{number}") in wanted:
            features[key] = plane - course[number - 2]
    if any(f"{name}_{summary}" in wanted for summary in _PERCENTILES):
        ranks = np.array([*_PERCENTILES.values()]) * (len(course) - 1)
        percentiles = np.empty((len(ranks), *mean.shape), np.float32)
        over_rows(_percentile_rows, course.shape, course, ranks, percentiles)
        features |= {f"{name}_{summary}": plane for summary, plane in zip(_PERCENTILES, percentiles, strict=True)}
    return features


@kernel
def _percentile_rows(course: Floats, ranks: Doubles, out: Floats, top: int, bottom: int) -> None:
    """The values at fractional `ranks`, after an insertion sort along time for a row of pixels at once."""
    steps, _, width = course.shape
    ordered, carried = np.empty((steps, width), np.float32), np.empty(width, np.float32)
    for y in range(top, bottom):
        for step in range(steps):
            new = course[step, y]
            for x in range(width):
                carried[x] = new[x]
            for place in range(step):
                row = ordered[place]
                for x in range(width):
                    a, b = row[x], carried[x]
                    row[x], carried[x] = min(a, b), max(a, b)
            row = ordered[step]
            for x in range(width):
                row[x] = carried[x]
        for index, rank in enumerate(ranks):
            lower, upper, fraction = ordered[int(rank)], ordered[int(rank) + 1], np.float32(rank % 1)
            for x in range(width):
                out[index, y, x] = lower[x] + fraction * (upper[x] - lower[x])
