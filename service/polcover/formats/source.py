"""A scene that is still on disk, or in a request, and is read by window."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from polcover.arrays import Floats, Mask
from polcover.errors import InputError
from polcover.matrices import working_kind
from polcover.scene import Georeference, Scene, build_scene
from polcover.windows import Shape, Window

_LAYER_NAME = re.compile(r"\w[\w.-]{0,63}")


class Readable(Protocol):
    """What a `Scene` and a `SceneSource` have in common."""

    @property
    def shape(self) -> Shape: ...
    @property
    def kinds(self) -> dict[str, str]: ...
    @property
    def georeference(self) -> Georeference | None: ...
    def read(self, window: Window | None = None) -> Scene: ...


class LayerSource(NamedTuple):
    """One layer. `read` gives a window's Hermitian planes in a new array; those of S2 data are C4's."""

    kind: str
    shape: Shape
    read: Callable[[Window], Floats]


@dataclass(frozen=True)
class SceneSource:
    """Named layers of one size, with the masks that mark their valid pixels."""

    layers: Mapping[str, LayerSource]
    masks: tuple[Callable[[Window], Mask], ...] = ()
    georeference: Georeference | None = None
    nbytes: int = 0  # of the stored arrays, once decompressed
    format: str = ""

    def __post_init__(self) -> None:
        for name, layer in self.layers.items():
            if not _LAYER_NAME.fullmatch(name):
                raise InputError(f"the layer name {name[:80]!r} must be up to 64 letters, digits, '_', '.' or '-'")
            if min(layer.shape) < 1:
                raise InputError(f"the scene has no pixels: it is {layer.shape[0]} x {layer.shape[1]}")
        if len({layer.shape for layer in self.layers.values()}) > 1:
            sizes = ", ".join(f"{name} is {layer.shape[0]} x {layer.shape[1]}" for name, layer in self.layers.items())
            raise InputError(f"layers must be co-registered on one grid, but {sizes}")

    @property
    def shape(self) -> Shape:
        return next(iter(self.layers.values())).shape

    @property
    def kinds(self) -> dict[str, str]:
        """The layers' kinds once they are read."""
        return {name: working_kind(layer.kind) for name, layer in self.layers.items()}

    def read(self, window: Window | None = None) -> Scene:
        window = window or Window.whole(self.shape)
        mask = None
        for read_mask in self.masks:
            mask = read_mask(window) if mask is None else mask & read_mask(window)
        layers = {
            name: ("C4" if layer.kind == "S2" else layer.kind, layer.read(window))
            for name, layer in self.layers.items()
        }
        return build_scene(layers, mask, self.georeference and self.georeference.moved(window.top, window.left))
