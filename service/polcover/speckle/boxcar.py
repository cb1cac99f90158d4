"""The boxcar filter."""

from polcover.options import WindowSize
from polcover.scene import Layer
from polcover.speckle.base import Filter
from polcover.speckle.means import box_mean


class Boxcar(Filter):
    """The mean matrix of the valid pixels in a square window."""

    name: str = "boxcar"
    window: WindowSize = 5

    @property
    def halo(self) -> int:
        return self.window // 2

    def apply(self, layer: Layer) -> Layer:
        return layer.with_planes(box_mean(layer.planes, layer.valid, self.window))
