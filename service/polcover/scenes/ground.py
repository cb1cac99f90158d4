"""Where the slices of a scene lie: the grids that they share, their mosaics and their masks."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polcover import geo, matrices
from polcover.advice import list_advice
from polcover.arrays import Floats, Mask
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.geo.windows import Window
from polcover.scenes.band import Band, grouped
from polcover.scenes.source import LayerSource, Piece, has_data
from polcover.text import listed

# Parts that cover less of their bounding box than this are separate places.
_LEAST_COVER = 0.05
_MOST_SIZE_RATIO = 1.3


class Slice(NamedTuple):
    """A tile, slice or burst of one acquisition, on its own grid."""

    layer: LayerSource
    grid: Grid

    @property
    def title(self) -> str:
        file = self.layer.bands[0].file
        return file.path.name if file.path else file.what


def several_scenes(slices: Sequence[Slice], reason: str) -> InputError:
    paths = [*dict.fromkeys(part.layer.bands[0].file.what for part in slices)]
    return InputError(
        f"there are several scenes, which {reason}; name one of {listed(paths, 4)}. "
        f"If they are dates, put each date into its name, as in 20230601_VV.tif; or {list_advice()}"
    )


def overlap(grids: Mapping[str, Grid], crop: bool, notes: list[str]) -> tuple[Grid, list[Window]]:
    """The grid that all the rasters cover, and its window in each. Without `crop`, their grids must be the same."""
    if len(distinct := set(grids.values())) == 1:
        return (grid := distinct.pop()), [Window.whole(grid.shape)] * len(grids)
    placed = {name: grid.place for name, grid in grids.items() if grid.place}
    (first, place), starts = next(iter(placed.items()), ("", None)), dict.fromkeys(grids, (0, 0))
    for name, other in placed.items():
        assert place
        if (start := geo.grids.offset(other, grids[name].shape, place)) is None or (not crop and start != (0, 0)):
            raise InputError(
                f"{first} and {name} must be co-registered, but their georeferences differ: "
                f"{geo.grids.describe(place)} against {geo.grids.describe(other)}; "
                "resample one onto the other's grid, as with gdalwarp"
            )
        starts[name] = start
    corners = np.array([(*starts[name], *np.add(starts[name], grid.shape)) for name, grid in grids.items()])
    common = Window(*corners[:, :2].max(axis=0).tolist(), *corners[:, 2:].min(axis=0).tolist())
    if (corners != common).any():
        if not crop or len(placed) < len(grids) or (place and place.points):
            sizes = [f"{name} is {grid.shape[0]} x {grid.shape[1]}" for name, grid in grids.items()]
            raise InputError(f"the rasters must be co-registered on one grid, but {listed(sizes)}")
        if min(common.shape) < 1:
            raise InputError(f"{listed([*grids])} do not overlap, so they are not one scene")
        notes.append(f"The extents differ, and are cropped to their overlap of {common.shape[0]} x {common.shape[1]}.")
    if crop and placed and (bare := [name for name in grids if name not in placed]):
        notes.append(f"{listed(bare)} has no georeference, and is taken to lie on the grid of {first}.")
    windows = [common.within(Window(*extent)) for extent in corners.tolist()]
    return Grid(common.shape, place and place.moved(common.top, common.left)), windows


def cropped(layer: LayerSource, outer: Window) -> LayerSource:
    if outer == Window.whole(layer.shape):
        return layer
    return layer._replace(shape=outer.shape, read=lambda window: layer.read(window.moved(outer.top, outer.left)))


def masked(part: Slice, mask: Band) -> Slice | None:
    """The slice with NaN where a mask is not positive, or None if the mask lies elsewhere."""
    values, extent = mask.values, Window.whole(part.grid.shape)

    def read_mask(window: Window) -> Floats:
        return (np.asarray(values[window.slices])[None] > 0).astype(np.float32)

    if values.dtype.kind not in "biuf" or len(values.shape) != 2:
        raise InputError(f"the mask {mask.title} must be numbers or booleans of shape {part.grid.shape}")
    on_slice: Callable[[Window], Floats] = read_mask
    if mask.grid != part.grid and _are_projected(mask.grid, part.grid):
        inside, on_grid = geo.mosaics.placed(mask.grid, part.grid, interpolate=False)
        if not inside:
            return None
        extent, on_slice = inside, on_grid(read_mask, 1)
    elif values.shape != part.grid.shape:
        raise InputError(f"the mask {mask.title} is {values.shape}, but {part.title} is {part.grid.shape}")

    def read(window: Window) -> Floats:
        planes = part.layer.read(window)
        if (common := window.overlap(extent)) and (invalid := on_slice(common) == 0).any():
            np.copyto(planes[:, *common.within(window).slices], np.nan, where=invalid)
        return planes

    return part._replace(layer=part.layer._replace(read=read))


def _are_projected(*grids: Grid) -> bool:
    return all(grid.place and not grid.place.points for grid in grids)


def common_grid(slices: Sequence[Slice], notes: list[str]) -> Grid:
    """The grid that covers them all, on the lattice of the first by name."""
    slices = sorted(slices, key=lambda part: part.title)
    titles = {grid: parts[0].title for grid, parts in grouped(slices, lambda part: part.grid).items()}
    if len(titles) == 1:
        return slices[0].grid
    if not _are_projected(*titles):
        places = {grid.place for grid in titles if grid.place}
        if len({grid.shape for grid in titles}) > 1 or len(places) > 1:
            raise several_scenes(slices, "have neither one size and grid nor each a map projection")
        notes.append("Some parts have no georeference, and are taken to lie on the grid of the others.")
        return Grid(slices[0].grid.shape, places.pop())
    sizes = {grid: geo.grids.pixel_size(grid) for grid in titles}
    fine, *_, coarse = sorted(sizes, key=lambda grid: math.prod(sizes[grid]))
    is_radar = slices[0].layer.kind != matrices.VALUES
    if is_radar and math.prod(sizes[coarse]) > _MOST_SIZE_RATIO**2 * math.prod(sizes[fine]):
        raise InputError(
            f"{titles[fine]} has pixels of {geo.grids.describe_size(sizes[fine])} and {titles[coarse]} of "
            f"{geo.grids.describe_size(sizes[coarse])}; keep one size, or resample them, as with gdalwarp -r average"
        )
    try:
        whole = geo.mosaics.common_grid([part.grid for part in slices])
    except InputError:
        whole = None
    if not whole or sum(math.prod(grid.shape) for grid in titles) < _LEAST_COVER * math.prod(whole.shape):
        raise several_scenes(slices, "lie far apart")
    if warped := [title for grid, title in titles.items() if not geo.mosaics.is_aligned(grid, whole)]:
        assert whole.place
        crs = geo.grids.crs_name(whole.place.crs)
        notes.append(f"These are brought to the scene's grid, in {crs}, by the nearest pixel: {listed(warped, 3)}.")
    notes.append(f"The {len(titles)} parts are joined in a mosaic. Where they overlap, the first with data is used.")
    return whole


class Placer:
    """Brings slices onto one grid. The dates of a tile share its place, which is found once."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._places: dict[Grid, geo.mosaics.Placement] = {}

    def piece(self, part: Slice) -> Piece:
        if part.grid == self._grid or not part.grid.place:
            return Piece(part.layer, Window.whole(part.grid.shape))
        if part.grid not in self._places:
            self._places[part.grid] = geo.mosaics.placed(part.grid, self._grid, interpolate=False)
        (extent, on_grid), layer = self._places[part.grid], part.layer
        assert extent
        return Piece(layer._replace(shape=self._grid.shape, read=on_grid(layer.read, layer.plane_count)), extent)


def mosaic(pieces: Sequence[Piece]) -> LayerSource:
    """Pieces that hold the same, as one layer. Where they overlap, the first that has data is used."""
    first, bands = pieces[0].layer, tuple(band for piece in pieces for band in piece.layer.bands)
    is_whole = len(pieces) == 1 and pieces[0].extent == Window.whole(first.shape)
    return first._replace(read=first.read if is_whole else partial(_read, pieces), pieces=tuple(pieces), bands=bands)


def _read(pieces: Sequence[Piece], window: Window) -> Floats:
    parts = [(piece.layer, part) for piece in pieces if (part := window.overlap(piece.extent))]
    if len(parts) == 1 and parts[0][1] == window:
        return parts[0][0].read(window)
    planes = np.full((pieces[0].layer.plane_count, *window.shape), np.nan, np.float32)
    for layer, part in parts:
        target = planes[:, *part.within(window).slices]
        empty: Mask = ~has_data(layer.kind, target)
        if empty.any():
            np.copyto(target, layer.read(part), where=empty)
    return planes


def resampled(name: str, layer: LayerSource, grid: Grid, target: Grid, notes: list[str]) -> LayerSource:
    """A layer of plain values on the radar's grid."""
    if grid == target:
        return layer
    if not (grid.place and target.place and _are_projected(grid, target)):
        if grid.shape != target.shape or (grid.place and target.place and grid.place.points != target.place.points):
            raise InputError(
                f"{name} is {grid.shape[0]} x {grid.shape[1]} and not on the radar's grid, and can be resampled only "
                "if both have a map projection; geocode them, or give them the same rows and columns"
            )
        if bool(grid.place) != bool(target.place):
            notes.append(f"Only one of {name} and the radar has a georeference, so they are taken to share a grid.")
        return layer
    extent, on_target = geo.mosaics.placed(grid, target, interpolate=True)
    if not extent:
        raise InputError(
            f"{name} does not overlap the radar: it has {geo.grids.describe(grid.place)}, "
            f"and the radar {geo.grids.describe(target.place)}"
        )
    if not geo.mosaics.is_aligned(grid, target):
        sizes = (geo.grids.describe_size(geo.grids.pixel_size(each)) for each in (grid, target))
        notes.append("{} is resampled from pixels of {} to the radar's grid of {}.".format(name, *sizes))
    if (share := math.prod(extent.shape) / math.prod(target.shape)) < 0.995:
        notes.append(f"{name} covers only {share:.0%} of the radar's extent, and the rest is no-data.")
    placed = Piece(layer._replace(shape=target.shape, read=on_target(layer.read, 1)), extent)
    return mosaic([placed])._replace(pieces=layer.pieces)
