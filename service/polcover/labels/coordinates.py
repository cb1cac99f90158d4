"""A vector layer's geometries in the scene's columns and rows."""

from typing import NamedTuple

import numpy as np
import shapely

from polcover.arrays import Array, Doubles, Ints, Mask
from polcover.errors import InputError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Shape
from polcover.labels.base import OffSceneError
from polcover.labels.geometries import mended
from polcover.labels.long_edges import subdivided
from polcover.labels.placing import is_geographic, reprojected
from polcover.labels.vector_layers import VectorLayer

# Labels that span fewer units than this may be degrees, and are not taken for pixels.
_LEAST_SPAN = 4
# No vertex of a real feature is this many pixels from the scene.
_FARTHEST = 1e9
# Longitudes are wrapped for a scene that reaches past this one.
_NEAR_ANTIMERIDIAN = 170


class _Placed(NamedTuple):
    """Geometries, their (N, 2) vertices with the geometry of each, and those as columns and rows, or NaN."""

    geometries: Array
    points: Doubles
    owners: Ints
    pixels: Doubles
    mended: Mask | bool

    @classmethod
    def nowhere(cls, geometries: Array, mended: Mask | bool = False) -> "_Placed":
        points, owners = shapely.get_coordinates(geometries, return_index=True)
        return cls(geometries, points, owners, np.full(points.shape, np.nan), mended)


def in_pixels(layer: VectorLayer, grid: Grid, notes: list[str], wanted: Mask | None = None) -> tuple[Array, Mask]:
    """The `wanted` features that touch the scene, with None for all others, and those that lie off it.

    Each guess at what the coordinates are is noted, and so are the features that are mended or cannot be placed.
    """
    wanted = np.ones(len(layer.geometries), bool) if wanted is None else wanted
    notes += layer.notes
    placed = _Placed.nowhere(layer.geometries)
    if (finite := np.isfinite(placed.points).all(axis=1)).any() and grid.place and not layer.in_pixels:
        with rasters.as_input_error(str(layer.file), f"has coordinates that do not fit its CRS, {str(layer.crs)[:60]}"):
            placed = _from_map(placed.points[finite], layer, grid, notes)
    elif finite.any():
        placed.pixels[finite] = _from_picture(placed.points[finite], layer, grid.shape, grid.looks, notes)
    drawn, unusable = shapely.get_num_coordinates(layer.geometries) > 0, layer.unreadable.copy()
    unusable[placed.owners[~(abs(placed.pixels) < _FARTHEST).all(axis=1)]] = True
    shapes, usable = np.full(len(wanted), None), wanted & drawn & ~unusable
    shapes[usable] = shapely.set_coordinates(placed.geometries[usable], placed.pixels[usable[placed.owners]])
    left, top, right, bottom = shapely.bounds(shapes).T
    near = (left < grid.shape[1]) & (right >= 0) & (top < grid.shape[0]) & (bottom >= 0)
    shapes[~near] = None
    shapes, invalid = mended(shapes)
    collapsed = shapely.is_empty(shapes)
    shapes[collapsed] = None
    for features, what in (
        (wanted & ~drawn & ~unusable, "Left out of {} for having no shape"),
        (wanted & unusable | collapsed, "Left out of {} for having a shape that cannot be read or placed"),
        ((invalid | placed.mended & near) & ~collapsed, "Mended in {} for having an outline that is not valid"),
    ):
        if features.any():
            count = f"{features.sum():,} of {len(features):,} features"
            notes.append(f"{what.format(repr(layer.name))}: {count} ({layer.named(features)}).")
    return shapes, usable & ~near


def _touches(pixels: Doubles, shape: Shape) -> bool:
    """Whether the box around them meets the scene."""
    pixels = pixels[np.isfinite(pixels).all(axis=1)]
    return bool(len(pixels) and (pixels.min(axis=0) <= shape[::-1]).all() and (pixels.max(axis=0) >= 0).all())


def _from_map(points: Doubles, layer: VectorLayer, grid: Grid, notes: list[str]) -> _Placed:
    """`points` are those of the layer's vertices that are numbers."""
    shape, place = grid.shape, grid.place
    assert place

    def from_crs(crs: str) -> _Placed:
        placed = _Placed.nowhere(*subdivided(layer.geometries, crs, grid))
        on_map = placed.points.copy()
        if (known := np.isfinite(on_map).all(axis=1)).any():
            on_map[known] = reprojected(on_map[known], crs, place.crs)
        if (known := np.isfinite(on_map).all(axis=1)).any():
            if is_geographic(place.crs) and (could_be_degrees or not is_geographic(crs)):
                on_map[known, 0] = _wrapped(on_map[known, 0], placed.owners[known], shape, place)
            placed.pixels[known] = grids.to_pixels(place, on_map[known])
        return placed

    name, could_be_degrees = layer.file.name, bool((abs(points) <= (360, 90)).all(axis=1).mean() > 0.5)
    # GeoJSON counts as longitude and latitude unless it says otherwise, whatever its numbers are.
    crs = layer.crs if could_be_degrees or not is_geographic(layer.crs) else None
    if place.points:
        notes.append("The labels are placed by the scene's control points, which miss in hilly ground.")
    if crs:
        return from_crs(crs)
    lack = f"{name} has no .prj file" if layer.lacks(".prj") else f"{name} names no CRS that fits its coordinates"
    if _touches((placed := from_crs(place.crs)).pixels, shape):
        notes += [f"{lack}, and is read in the scene's, {grids.crs_name(place.crs)}."] if place.crs else []
        return placed
    if could_be_degrees and place.crs and _touches((placed := from_crs(grids.LONGITUDE_LATITUDE)).pixels, shape):
        notes.append(f"{lack}, and is read as longitude and latitude on WGS 84.")
        return placed
    raise OffSceneError(
        f"{lack}, and it lies off the scene both in the scene's CRS, {grids.crs_name(place.crs)}, and as longitude "
        "and latitude; save it with its CRS, as with ogr2ogr -a_srs EPSG:CODE"
    )


def _wrapped(longitudes: Doubles, owners: Ints, shape: Shape, place: Georeference) -> Doubles:
    """Longitudes as the scene counts them, which may be past 180 degrees.

    A feature that would be torn, on the far side of the globe, stays as it is.
    """
    edges = grids.to_map(place, np.array([(0.0, 0.0), shape[::-1]]))[:, 0]
    if abs(edges).max() < _NEAR_ANTIMERIDIAN and abs(longitudes).max() <= 180:
        return longitudes
    wrapped = grids.near_longitude(longitudes, edges.mean())
    _, starts, feature = np.unique(owners, return_index=True, return_inverse=True)
    before, after = (np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts) for x in (longitudes, wrapped))
    # A box round the whole globe is widened, so that it also covers what lies past 180 degrees.
    is_global = ((after == 0) & (before > 0))[feature]
    widened = longitudes + 360 * np.sign(longitudes - (np.minimum.reduceat(longitudes, starts) + 180)[feature])
    return np.select([is_global, (after > 180)[feature]], [widened, longitudes], wrapped)


def _from_picture(points: Doubles, layer: VectorLayer, shape: Shape, looks: Shape, notes: list[str]) -> Doubles:
    """Columns and rows, whatever CRS the file claims: a GIS gives its project's CRS to anything that is drawn."""
    name, pixels = layer.file.name, points.copy()
    if not layer.in_pixels and np.median(points[:, 1]) < 0:
        pixels[:, 1] *= -1
    full_size = np.multiply(shape, looks)[::-1]
    inside = ((pixels >= -1) & (pixels <= full_size + looks[::-1])).all(axis=1)
    if layer.crs and (inside.mean() < 0.5 or np.ptp(points, axis=0).max() < _LEAST_SPAN):
        raise InputError(
            f"{layer.file} is on the map, but the scene has no georeference; geocode it, or label it in a picture"
        )
    if not inside.any() and not _touches(pixels, shape):
        raise InputError(
            f"the scene has no georeference, so {layer.file} must be in its columns and rows, but it lies off its "
            f"{shape[1]} columns and {shape[0]} rows"
        )
    flipped = ", with negative rows as QGIS has them" if (pixels != points).any() else ""
    beyond = looks != (1, 1) and np.mean((pixels > np.add(shape[::-1], 1)).any(axis=1)) > 0.1
    grid = "" if looks == (1, 1) else " before multilooking" if beyond else " after multilooking"
    notes.append(f"{name} is read as the scene's columns and rows{grid}{flipped}.")
    return pixels / looks[::-1] if beyond else pixels
