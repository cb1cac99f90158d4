"""Local means and deviations at several scales."""

from collections.abc import Collection, Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, Family, Unit
from polcover.features.descriptors import descriptor_units, descriptors
from polcover.options import WindowSize
from polcover.scene import Layer
from polcover.speckle.means import box_mean


class Local(Family):
    """Window means and deviations of the matrix's levels, and with `correlations` window means of those too."""

    windows: Annotated[tuple[WindowSize, ...], Field(min_length=1)] = (7, 15, 31)
    correlations: bool = True

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    @property
    def halo(self) -> int:
        return max(self.windows) // 2

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        units = {name: unit for name, unit in descriptor_units(kind).items() if self.correlations or unit is Unit.LEVEL}
        named: dict[str, Unit] = {}
        for size in self.windows:
            named |= {f"mean{size}_{name}": unit for name, unit in units.items()}
            if size > 1:
                named |= {f"std{size}_{name}": Unit.RATIO_DB for name, unit in units.items() if unit is Unit.LEVEL}
        return named

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        names = sorted({feature.split("_", 1)[1] for feature in wanted})
        planes = dict(zip(names, descriptors(layer, names), strict=True))
        features: dict[str, Floats] = {}
        for size in self.windows:
            spread = [name for name in names if f"std{size}_{name}" in wanted]
            averaged = [name for name in names if f"mean{size}_{name}" in wanted or name in spread]
            if not averaged:
                continue
            stack = np.stack([planes[name] for name in averaged] + [planes[name] ** 2 for name in spread])
            means = box_mean(stack, layer.valid, size)
            features |= {f"mean{size}_{name}": mean for name, mean in zip(averaged, means, strict=False)}
            for name, square in zip(spread, means[len(averaged) :], strict=True):
                features[f"std{size}_{name}"] = np.sqrt(np.maximum(square - features[f"mean{size}_{name}"] ** 2, 0))
        return features
