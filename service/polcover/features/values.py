"""Plain values as features: a single layer as it is, and a series with its indices."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np
from pydantic import Field

from polcover.arrays import Floats
from polcover.features.base import Family, Unit
from polcover.features.indices import indices_of, is_reflectance
from polcover.features.season import SUMMARIES, across_time
from polcover.matrices import VALUES
from polcover.scene import Layer


class Values(Family):
    """A layer of plain values as it is: a height, a slope, an angle or an index.

    Of series, which `bands` lists with their steps, it gives each step, the percentiles and the mean. Optical bands
    make way for their usual indices, and keep only their mean: from step to step they follow the haze and the sun too.
    """

    raw: bool = True
    bands: dict[str, tuple[str, ...]] = Field(default_factory=dict)

    kinds: ClassVar[tuple[str, ...]] = (VALUES,)
    optional: ClassVar[bool] = True

    @property
    def layers(self) -> Sequence[str]:
        return [step for steps in self.bands.values() for step in steps]

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        if not self.bands:
            return {"value": Unit.NUMBER}
        numbers, indices = range(1, len(self.layers) // len(self.bands) + 1), indices_of(self.bands)
        names = [
            f"{name}_{which}"
            for name in (*self.bands, *indices)
            for which in (["mean"] if indices and is_reflectance(name) else (*numbers, *SUMMARIES))
        ]
        return dict.fromkeys(names, Unit.NUMBER)

    def working_planes(self, kind: str) -> int:
        return super().working_planes(kind) + (len(self.bands) + 3) * len(self.layers) // max(len(self.bands), 1)

    def merge(self, layers: Sequence[Layer]) -> Layer:
        return layers[0].with_planes(np.concatenate([layer.planes for layer in layers])) if self.bands else layers[0]

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        if not self.bands:
            return {"value": layer.planes[0]}
        courses = dict(zip(self.bands, np.split(layer.planes, len(self.bands)), strict=True))
        for index, (first, second) in indices_of(self.bands).items():
            # Dark ground may have a reflectance just under zero, which must not make the index unbounded.
            total = abs(courses[first]) + abs(courses[second])
            courses[index] = (courses[first] - courses[second]) / np.maximum(total, np.float32(1e-30))
        features: dict[str, Floats] = {}
        for name, course in courses.items():
            features |= across_time(name, course, wanted)
        return features
