"""What every speckle filter offers."""

from polcover.options import Options
from polcover.scene import Layer


class Filter(Options):
    """The filter that changes nothing, and the base of the others."""

    name: str = "none"

    @property
    def halo(self) -> int:
        """How many pixels away a pixel can affect the result."""
        return 0

    def apply(self, layer: Layer) -> Layer:
        return layer
