"""The cross-polar level."""

from collections.abc import Collection, Mapping
from typing import ClassVar

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, QUAD_POL, Family, Unit, decibels
from polcover.scene import Layer


class CrossPol(Family):
    """T33 in dB; of a C2 the second channel, and of a single intensity that intensity.

    It comes from volume scattering, and changes less with incidence angle and wind than the co-polar levels do.
    """

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return {"level": Unit.LEVEL}

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        planes = layer.t3 if layer.kind in QUAD_POL else layer.planes
        return {"level": decibels(planes[-1], layer)}
