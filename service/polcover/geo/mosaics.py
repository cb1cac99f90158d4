"""One grid for many rasters, and any raster's pixels on it.

What needs resampling is warped in blocks that are fixed on the grid, so a pixel does not depend on the window.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
import rasterio.warp
from rasterio.enums import Resampling

from polcover.arrays import Array, Floats, Ints
from polcover.errors import InputError
from polcover.geo import grids
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.rasters import as_input_error, unplaced_allowed
from polcover.geo.windows import Window, tiles
from polcover.runtime import allowance

Reader = Callable[[Window], Floats]
Placement = tuple[Window | None, Callable[[Reader, int], Reader]]

_BLOCK, _MOST_READ_PIXELS = 256, 2**21
# The nearest pixels of a larger window are not kept.
_LARGEST_KEPT_WINDOW = 2**18
_POINTS_A_SIDE = 9
# Beyond this, in pixels, a raster lies where the grid's projection means nothing.
_FARTHEST = 2**30
_ANY_CRS = "EPSG:3857"


def common_grid(parts: Sequence[Grid]) -> Grid:
    """The grid that covers all the rasters, in the CRS of most of them and on the lattice of the first of those."""
    places = [_place(part) for part in parts]
    crs = Counter(place.crs for place in places).most_common(1)[0][0]
    lattice = next(place for place in places if place.crs == crs)
    extents = np.array([footprint(part, lattice) for part in dict.fromkeys(parts)])
    whole = Window(*extents[:, :2].min(axis=0).tolist(), *extents[:, 2:].max(axis=0).tolist())
    return Grid(whole.shape, lattice.moved(whole.top, whole.left))


def footprint(part: Grid, place: Georeference) -> Window:
    """The rows and columns of `place` that a raster covers. They may be negative."""
    if start := grids.offset(_near(_place(part), place), part.shape, place):
        return Window.whole(part.shape).moved(*start)
    ticks = np.linspace(0, 1, _POINTS_A_SIDE)
    samples = np.stack(np.meshgrid(ticks * part.shape[1], ticks * part.shape[0]), axis=-1).reshape(-1, 2)
    with as_input_error("a raster", f"cannot be brought into {grids.crs_name(place.crs)}"):
        points = grids.reprojected(grids.to_map(_place(part), samples), _place(part).crs, place.crs)
    if grids.is_geographic(place.crs):
        points[:, 0] = grids.near_longitude(points[:, 0], points[0, 0])
        middle = points[:, 0].mean()
        points[:, 0] += grids.near_longitude(middle, place.transform[2]) - middle
    pixels = grids.to_pixels(place, points)
    if not (abs(pixels) < _FARTHEST).all():
        raise InputError(f"a raster lies too far off to be brought into {grids.crs_name(place.crs)}")
    (left, top), (right, bottom) = np.floor(pixels.min(axis=0)), np.ceil(pixels.max(axis=0))
    return Window(int(top), int(left), int(bottom), int(right))


def is_aligned(part: Grid, target: Grid) -> bool:
    """Whether a raster's pixels are pixels of the target, so that nothing needs resampling."""
    return grids.offset(_near(_place(part), _place(target)), part.shape, _place(target)) is not None


def placed(part: Grid, target: Grid, interpolate: bool) -> Placement:
    """The window of `target` that a raster covers, and what turns a reader of its N planes into one of that window.

    Backscatter takes the nearest pixel, which keeps its speckle and suits any units. Plain values `interpolate`.
    """
    extent = footprint(part, _place(target))
    inside = extent.overlap(Window.whole(target.shape))
    if is_aligned(part, target):
        return inside, lambda read, _: lambda window: read(window.within(extent))
    part = part._replace(place=_near(_place(part), _place(target)))
    if not interpolate:
        return inside, lambda read, planes: partial(_read_nearest, read, planes, part, target)
    fineness = _fineness(part, target)
    # The pixels under a block are decoded, and copied twice by GDAL.
    allowance.expect(scratch=int(20 * min(_block_side(part, target) ** 2 * fineness, math.prod(part.shape))))
    method = Resampling.average if fineness > 1.5 else Resampling.bilinear
    return inside, lambda read, planes: partial(_warped, read, planes, part, target, method)


def _place(grid: Grid) -> Georeference:
    assert grid.place
    return grid.place


def _near(place: Georeference, other: Georeference) -> Georeference:
    """A georeference in longitude and latitude, on the other's side of the antimeridian."""
    if place.points or not (grids.is_geographic(place.crs) and grids.is_geographic(other.crs)):
        return place
    a, b, c, d, e, f = place.transform
    return Georeference(place.crs, (a, b, float(grids.near_longitude(np.array(c), other.transform[2])), d, e, f))


def _fineness(part: Grid, target: Grid) -> float:
    """How many of a raster's pixels lie in one of the target's."""
    return math.prod(grids.pixel_size(target)) / max(math.prod(grids.pixel_size(part)), 1e-30)


def _block_side(part: Grid, target: Grid) -> int:
    """Blocks are smaller where the raster is much finer, since all its pixels under one are read at once."""
    side, fineness = _BLOCK, _fineness(part, target)
    while side > 1 and side**2 * fineness > _MOST_READ_PIXELS:
        side //= 2
    return side


def _warped(read: Reader, planes: int, part: Grid, target: Grid, method: Resampling, window: Window) -> Array:
    """The result is NaN where the raster has no data, and in double precision for the nearest pixel's number."""
    side = _BLOCK if method == Resampling.nearest else _block_side(part, target)
    first = Window(window.top // side * side, window.left // side * side, window.bottom, window.right)
    result = np.full((planes, *window.shape), np.nan, np.float64 if method == Resampling.nearest else np.float32)
    for corner in tiles(first.shape, side):
        allowance.checkpoint()
        block = Window(0, 0, side, side).moved(first.top + corner.top, first.left + corner.left)
        place = _place(target).moved(block.top, block.left)
        needed = footprint(Grid(block.shape, place), _place(part)).grown(2, part.shape)
        if min(needed.shape) < 1 or not (wanted := block.overlap(window)):
            continue
        source, values = _place(part).moved(needed.top, needed.left), np.empty((planes, *block.shape), result.dtype)
        stored = read(needed)
        with as_input_error("a raster", "cannot be resampled"), unplaced_allowed():
            rasterio.warp.reproject(
                stored,
                values,
                src_transform=rasterio.Affine(*source.transform),
                src_crs=source.crs or place.crs or _ANY_CRS,
                src_nodata=np.nan,
                dst_transform=rasterio.Affine(*place.transform),
                dst_crs=place.crs or source.crs or _ANY_CRS,
                dst_nodata=np.nan,
                resampling=method,
                XSCALE=1,
                YSCALE=1,
            )
        result[:, *wanted.within(window).slices] = values[:, *wanted.within(block).slices]
    return result


@lru_cache(maxsize=16)
def _nearest_pixels(part: Grid, target: Grid, window: Window) -> tuple[Window, Ints] | None:
    """The raster's window that is needed, and each pixel's flat index in it, or -1. All its dates share these."""

    def numbers(needed: Window) -> Array:
        rows, columns = np.ogrid[needed.slices]
        return (rows * part.shape[1] + columns)[None].astype(np.float64)

    nearest = _warped(numbers, 1, part, target, Resampling.nearest, window)[0]
    if not (inside := np.isfinite(nearest)).any():
        return None
    rows, columns = np.divmod(nearest[inside].astype(np.int64), part.shape[1])
    needed = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
    indexes = np.full(window.shape, -1, np.int32)
    indexes[inside] = (rows - needed.top) * needed.shape[1] + columns - needed.left
    return needed, indexes


def _read_nearest(read: Reader, planes: int, part: Grid, target: Grid, window: Window) -> Floats:
    find = _nearest_pixels if math.prod(window.shape) <= _LARGEST_KEPT_WINDOW else _nearest_pixels.__wrapped__
    if not (nearest := find(part, target, window)):
        return np.full((planes, *window.shape), np.nan, np.float32)
    needed, indexes = nearest
    values = read(needed).reshape(planes, -1).take(indexes, axis=1)
    np.copyto(values, np.nan, where=indexes < 0)
    return values
