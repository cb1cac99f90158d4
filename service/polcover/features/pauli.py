"""The Pauli decomposition."""

from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import Family, Unit
from polcover.matrices import diagonal
from polcover.scene import Layer

_PLANES = dict(zip(("surface", "double", "volume"), diagonal(3), strict=True))


class Pauli(Family):
    """The powers |HH + VV|^2 / 2, |HH - VV|^2 / 2 and 2 |HV|^2."""

    from_intensities: ClassVar[tuple[str, ...]] = ("volume",)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(_PLANES, Unit.POWER)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return {name: np.maximum(layer.t3[_PLANES[name]], 0) for name in wanted}
