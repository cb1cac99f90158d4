"""The covariance and coherency matrices in polar form."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import Family, Unit, phase
from polcover.matrices import plane_index
from polcover.scene import Layer


class _Polar(Family):
    letter: ClassVar[str]

    @abstractmethod
    def planes(self, layer: Layer) -> Floats: ...

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        moduli = {f"{self.letter}{ij}": Unit.POWER for ij in (11, 22, 33, 12, 13, 23)}
        return moduli | {f"phase{ij}": Unit.DEGREES for ij in (12, 13, 23)} | {"span": Unit.POWER}

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return {name: layer.span if name == "span" else self._element(self.planes(layer), name) for name in wanted}

    def _element(self, planes: Floats, name: str) -> Floats:
        i, j = int(name[-2]) - 1, int(name[-1]) - 1
        first = plane_index(3, i, j)
        if i == j:
            return np.maximum(planes[first], 0)
        return (phase if name.startswith("phase") else np.hypot)(planes[first], planes[first + 1])


class Covariance(_Polar):
    """The moduli and phases of the upper triangle of C3, and the span."""

    letter: ClassVar[str] = "c"
    from_intensities: ClassVar[tuple[str, ...]] = ("c11", "c22", "c33", "span")

    def planes(self, layer: Layer) -> Floats:
        return layer.c3


class Coherency(_Polar):
    """The moduli and phases of the upper triangle of T3, and the span."""

    letter: ClassVar[str] = "t"
    from_intensities: ClassVar[tuple[str, ...]] = ("t33", "span")

    def planes(self, layer: Layer) -> Floats:
        return layer.t3
