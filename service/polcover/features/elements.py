"""The matrix itself."""

from collections.abc import Collection, Mapping
from typing import ClassVar

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, Family, Unit
from polcover.matrices import plane_names
from polcover.scene import Layer


class Elements(Family):
    """The real planes of the matrix: T3 for any quad-pol input, else T6, C2 or the intensity."""

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return {name: Unit.SIGNED_POWER if "_" in name else Unit.POWER for name in plane_names(kind)}

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return dict(zip(plane_names(layer.kind), layer.planes, strict=True))
