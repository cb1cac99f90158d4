"""Comparing grids, putting several rasters on one, and going between pixels and the map.

rasterio is imported where it is used, since a scene without a georeference never needs it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Array, Doubles
from polcover.errors import InputError
from polcover.formats.containers.bands import BandSet
from polcover.formats.containers.tiles import Sliceable
from polcover.formats.source import SceneSource, merged_notes
from polcover.georeference import Georeference
from polcover.windows import Shape, Window

_TOLERANCE = 0.1  # pixels


class Grid(NamedTuple):
    shape: Shape
    place: Georeference | None


def to_map(place: Georeference, pixels: Doubles) -> Doubles:
    """(N, 2) columns and rows as x and y. Between control points this is a thin-plate spline."""
    if not place.points:
        a, b, c, d, e, f = place.transform
        return pixels @ np.array([[a, d], [b, e]]) + (c, f)
    with _spline(place) as spline:
        return np.stack(spline.xy(pixels[:, 1], pixels[:, 0], offset="ul"), axis=1)


def to_pixels(place: Georeference, points: Doubles) -> Doubles:
    """(N, 2) x and y as columns and rows."""
    if not place.points:
        a, b, c, d, e, f = place.transform
        return (points - (c, f)) @ np.linalg.pinv([[a, d], [b, e]])
    with _spline(place) as spline:
        return np.stack(spline.rowcol(points[:, 0], points[:, 1], op=np.positive)[::-1], axis=1)


def _spline(place: Georeference) -> Any:
    from rasterio.transform import GCPTransformer

    from polcover.formats.rasters import gdal_points

    return GCPTransformer(gdal_points(place), tps=True)


def reprojected(points: Doubles, source: str, target: str) -> Doubles:
    """(N, 2) x and y in another CRS. A side without a CRS is taken to share the other's."""
    if not (source and target) or source == target:
        return points
    from rasterio.warp import transform

    return np.stack(transform(source, target, points[:, 0], points[:, 1]), axis=1)


def crs_text(crs: str) -> str:
    """An authority's code where there is one."""
    from rasterio.crs import CRS

    return CRS.from_user_input(crs).to_string()


def crs_name(crs: str) -> str:
    return crs_text(crs)[:60] if crs else "no CRS"


def offset(place: Georeference, shape: Shape, other: Georeference) -> Shape | None:
    """The row and column of `other` at which a raster starts, or None if their pixels do not lie on one lattice.

    Two spellings of a CRS count as the same if they put the raster's corners in the same place.
    """
    from polcover.formats.rasters import damage_named

    if place.points or other.points:
        same = len(place.points) == len(other.points) and np.allclose(place.points, other.points, rtol=0, atol=1e-6)
        return (0, 0) if same else None
    corners = np.array([[0, 0], [shape[1], 0], [0, shape[0]], shape[::-1]], np.float64)
    try:
        with damage_named("a grid"):
            shifts = to_pixels(other, reprojected(to_map(place, corners), place.crs, other.crs)) - corners
    except InputError:
        return None
    if not np.isfinite(shifts).all() or (abs(shifts - np.rint(shifts[0])) > _TOLERANCE).any():
        return None
    return round(shifts[0, 1]), round(shifts[0, 0])


def overlap(grids: Mapping[str, Grid], crop: bool) -> tuple[list[Window], Georeference | None, list[str]]:
    """The window of each raster that all of them cover, its georeference, and notes."""
    placed = {name: grid for name, grid in grids.items() if grid.place}
    first, place = next(((name, grid.place) for name, grid in placed.items()), ("", None))
    starts = dict.fromkeys(grids, (0, 0))
    for name, (shape, own) in placed.items():
        assert own and place
        if (start := offset(own, shape, place)) is None or (not crop and start != (0, 0)):
            raise InputError(
                f"{first} and {name} must be co-registered, but their georeferences differ: {describe(place)} against "
                f"{describe(own)}; resample one onto the other's grid, as with gdalwarp"
            )
        starts[name] = start
    corners = np.array([(*starts[name], *np.add(starts[name], grid.shape)) for name, grid in grids.items()])
    common = Window(*corners[:, :2].max(axis=0).tolist(), *corners[:, 2:].min(axis=0).tolist())
    notes = []
    if (corners != common).any():
        if not crop or len(placed) < len(grids) or (place and place.points):
            sizes = ", ".join(f"{name} is {grid.shape[0]} x {grid.shape[1]}" for name, grid in grids.items())
            raise InputError(f"the rasters must be co-registered on one grid, but {sizes}")
        if min(common.shape) < 1:
            raise InputError(f"{', '.join(grids)} do not overlap, so they are not one scene")
        notes.append(f"The extents differ, and are cropped to their overlap of {common.shape[0]} x {common.shape[1]}.")
    if crop and placed and (bare := [name for name in grids if name not in placed]):
        notes.append(f"{', '.join(bare)} has no georeference, and is taken to lie on the grid of {first}.")
    windows = [common.within(Window(*own)) for own in corners.tolist()]
    return windows, place and place.moved(common.top, common.left), notes


def describe(place: Georeference) -> str:
    if place.points:
        return f"{len(place.points)} control points, {crs_name(place.crs)}"
    a, _, c, _, e, f = place.transform
    return f"corner ({c:.10g}, {f:.10g}), pixel ({a:.6g}, {e:.6g}), {crs_name(place.crs)}"


def _read_within(read: Any, outer: Window, window: Window) -> Array:
    top, left = outer.top + window.top, outer.left + window.left
    return read(Window(top, left, top + window.shape[0], left + window.shape[1]))


@dataclass(frozen=True)
class _Cropped:
    whole: Sliceable
    window: Window

    @property
    def shape(self) -> Shape:
        return self.window.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.whole.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return _read_within(lambda window: self.whole[window.slices], self.window, Window.of_slices(*key))


def joined_bands(parts: Sequence[BandSet], what: str, crop: bool) -> BandSet:
    """The bands of several files on their common grid. Without `crop`, their grids must be the same."""
    grids = {part.what: Grid(_shape(part), part.georeference) for part in parts}
    if len(grids) < len(parts):
        raise InputError(f"{what} names one file more than once")
    windows, place, notes = overlap(grids, crop)
    pairs = list(zip(parts, windows, strict=True))
    return BandSet(
        what,
        [band._replace(values=_Cropped(band.values, window)) for part, window in pairs for band in part.bands],
        place,
        tuple(partial(_read_within, mask, window) for part, window in pairs for mask in part.masks),
        gain_db=parts[0].gain_db,
        notes=tuple(dict.fromkeys([*(note for part in parts for note in part.notes), *notes])),
        files=tuple(file for part in parts for file in part.files),
    )


def _shape(part: BandSet) -> Shape:
    height, width = part.bands[0].values.shape
    return height, width


def joined_layers(parts: Mapping[str, SceneSource]) -> SceneSource:
    """Scenes of one layer each as the named layers of one, cropped to their overlap."""
    windows, place, notes = overlap({name: Grid(part.shape, part.georeference) for name, part in parts.items()}, True)
    layers, masks = {}, []
    for (name, part), window in zip(parts.items(), windows, strict=True):
        if len(part.layers) > 1:
            raise InputError(f"the layer {name} is given a file that holds several: {', '.join(part.layers)}")
        [layer] = part.layers.values()
        layers[name] = layer._replace(shape=window.shape, read=partial(_read_within, layer.read, window))
        masks += [partial(_read_within, mask, window) for mask in part.masks]
    return replace(
        SceneSource(layers, tuple(masks), place, sum(part.nbytes for part in parts.values())),
        format=", ".join(dict.fromkeys(part.format for part in parts.values())),
        notes=(*merged_notes({name: part.notes for name, part in parts.items()}), *notes),
        files=tuple(file for part in parts.values() for file in part.files),
    )
