"""A scene that is still on disk, or in a request, and is read by window."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple, Protocol, Self

import numpy as np

from polcover import matrices
from polcover.arrays import Floats, Mask
from polcover.errors import InputError
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Shape, Window
from polcover.remote import Location
from polcover.scene import Acquisition, Channels, Metadata, Scene, build_scene, valid_pixels
from polcover.scenes.band import Band
from polcover.scenes.options import SceneOptions, Units
from polcover.text import listed
from polcover.warning import Code, MapWarning

_LAYER_NAME = re.compile(r"\w[\w.-]{0,63}")

# Values below this, such as -9999, are fill in any units.
FILL_BELOW = -9000
# Exporters fill plain values with these, often without saying so.
USUAL_FILLS = (-9999.0, -32768.0, -32767.0, -99999.0)
# A window gets a warning if some layers blank over this share of the pixels that others have.
_MUCH = 0.1


class Readable(Protocol):
    """What a `Scene` and a `SceneSource` have in common."""

    @property
    def shape(self) -> Shape: ...
    @property
    def kinds(self) -> dict[str, str]: ...
    @property
    def georeference(self) -> Georeference | None: ...
    @property
    def metadata(self) -> Metadata: ...
    def read(self, window: Window | None = None) -> Scene: ...


class LayerSource(NamedTuple):
    """One layer. `read` gives a window's Hermitian planes in a new array; those of S2 data are C4's.

    Of a layer that holds `intensities_only`, it gives one plane for each channel instead. `units` is what the file
    says of each intensity, and `gain_db` the calibration that its product asks for.

    No-data is NaN. `day` is the date of the acquisition, if it is known, and `series` names the series that it is one
    date of. The layer is made of `bands`, as a mosaic of `pieces`.

    `scale` is the factor that is already applied to the stored values. A matrix is `in_order` if its co-polar
    channel is first by definition, as in an array of a stated kind. One that had it second has been `exchanged`.
    """

    kind: str
    shape: Shape
    read: Callable[[Window], Floats]
    channels: tuple[str, ...] = ()
    intensities_only: bool = False
    units: tuple[Units | None, ...] = ()
    gain_db: float = 0.0
    day: date | None = None
    series: str = ""
    calibration: str = ""
    orbit: str = ""
    scale: float = 1.0
    in_order: bool = False
    exchanged: bool = False
    bands: tuple[Band, ...] = ()
    pieces: "tuple[Piece, ...]" = ()

    @property
    def plane_count(self) -> int:
        """How many planes `read` gives."""
        return len(self.units) if self.intensities_only else 16 if self.kind == "S2" else matrices.ORDER[self.kind] ** 2

    def planes(self, window: Window) -> Floats:
        stored = self.read(window)
        if not self.intensities_only or self.kind == "I":
            return stored
        order = matrices.ORDER[self.kind]
        if order == 3:  # C22 is twice the cross-polar intensity, which may be given as both HV and VH
            stored = np.stack([stored[0], 2 * stored[1:-1].mean(axis=0), stored[-1]])
        planes = np.zeros((order * order, *window.shape), np.float32)
        planes[matrices.diagonal(order)] = stored
        return planes

    def kind_and_planes(self, window: Window) -> tuple[str, Floats]:
        return "C4" if self.kind == "S2" else self.kind, self.planes(window)

    def valid_pixels(self, window: Window) -> Mask:
        """Where the layer has data, once it is in power."""
        return valid_pixels({"": self.kind_and_planes(window)}, None)


class Piece(NamedTuple):
    """A tile, slice or burst of a layer, which is read in its mosaic's pixels, and only inside its `extent`."""

    layer: LayerSource
    extent: Window


def has_data(kind: str, stored: Floats) -> Mask:
    """Of values in any units. Exporters fill with NaN, with zero or with a large negative number."""
    if kind == matrices.VALUES:
        return np.isfinite(stored[0])
    return np.isfinite(stored).all(axis=0) & stored.any(axis=0) & (stored[0] > FILL_BELOW)


def merged_notes(by_layer: Mapping[str, Collection[str]]) -> list[str]:
    """A note that holds for every layer is given once, and any other with its layer's name."""
    notes = (
        note if all(note in other for other in by_layer.values()) else f"{name}: {note}"
        for name, held in by_layer.items()
        for note in held
    )
    return list(dict.fromkeys(notes))


def blanking_warning(present: Mapping[str, Mask]) -> tuple[MapWarning, ...]:
    """A warning that names the layers which leave many pixels unmapped, given where each has data."""
    somewhere = np.logical_or.reduce(list(present.values()))
    lacking: dict[str, Mask] = {}
    for name, pixels in present.items():
        outer = name.partition(".")[0]
        lacking[outer] = (somewhere & ~pixels) | lacking.get(outer, False)
    if np.count_nonzero(np.logical_or.reduce(list(lacking.values()))) <= _MUCH * np.count_nonzero(somewhere):
        return ()
    counts = {name: np.count_nonzero(pixels) for name, pixels in lacking.items()}
    names = [name for name, count in counts.items() if 4 * count >= max(counts.values())]
    text = (
        f"over {_MUCH:.0%} of the pixels are left unmapped because they have no data in {listed(names)}, though they "
        "have in other layers; fill those gaps, or train a model without that layer"
    )
    return (MapWarning(Code.NO_DATA, text),)


@dataclass(frozen=True)
class SceneSource:
    """Named layers of one size, which were assembled from `bands` with these `options`. `masks` are those obeyed."""

    layers: Mapping[str, LayerSource]
    georeference: Georeference | None = None
    nbytes: int = 0  # of the stored arrays, once decompressed
    format: str = ""
    notes: tuple[str, ...] = ()
    files: tuple[Location, ...] = ()
    bands: tuple[Band, ...] = ()
    masks: tuple[Band, ...] = ()
    options: SceneOptions = field(default=SceneOptions())

    def __post_init__(self) -> None:
        for name, layer in self.layers.items():
            if not _LAYER_NAME.fullmatch(name):
                raise InputError(f"the layer name {name[:80]!r} must be up to 64 letters, digits, '_', '.' or '-'")
            if min(layer.shape) < 1:
                raise InputError(f"the scene has no pixels: it is {layer.shape[0]} x {layer.shape[1]}")

    @property
    def shape(self) -> Shape:
        return next(iter(self.layers.values())).shape

    @property
    def kinds(self) -> dict[str, str]:
        """The layers' kinds once they are read."""
        return {name: matrices.working_kind(layer.kind) for name, layer in self.layers.items()}

    @property
    def metadata(self) -> Metadata:
        channels = {
            name: Channels(layer.channels, layer.intensities_only and layer.kind != "I", layer.calibration, layer.orbit)
            for name, layer in self.layers.items()
        }
        dates = {name: Acquisition(layer.day, layer.series) for name, layer in self.layers.items() if layer.day}
        return Metadata(channels, self.notes, dates=dates)

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def by_series(self) -> dict[str, list[LayerSource]]:
        """The dates of each series by its name, and each other layer alone by its own."""
        series: dict[str, list[LayerSource]] = {}
        for name, layer in self.layers.items():
            series.setdefault(layer.series or name, []).append(layer)
        return series

    def read(self, window: Window | None = None) -> Scene:
        return self.read_beside({}, window or Window.whole(self.shape))

    def read_beside(self, present: Mapping[str, Mask], window: Window) -> Scene:
        """`present` says where further layers have data, for the warning if some blank the others."""
        place = self.georeference and self.georeference.moved(window.top, window.left)
        planes = {name: layer.kind_and_planes(window) for name, layer in self.layers.items()}
        metadata = self.metadata
        if len(planes) + len(present) > 1:
            present = {**present, **{name: valid_pixels({name: layer}, None) for name, layer in planes.items()}}
            metadata = metadata._replace(warnings=blanking_warning(present))
        return replace(build_scene(planes, None, place), metadata=metadata)


def grid_of(scene: Readable) -> Grid:
    return Grid(scene.shape, scene.georeference, scene.metadata.looks)
