"""Edges that are straight in a file's CRS, and so long that they are curves on the scene."""

import math

import numpy as np
import shapely
from rasterio.crs import CRS

from polcover.arrays import Array, Mask
from polcover.geo import grids
from polcover.geo.georeference import Grid
from polcover.labels.geometries import mended
from polcover.labels.placing import is_geographic, reprojected

_EARTH_RADIUS, _METRES_A_DEGREE = 6_371_000, 111_195
# In pixels: how far a piece of an edge may bend, and its greatest length between control points.
_SAG, _BETWEEN_CONTROL_POINTS = 0.02, 32
# The scene's outline is sampled at this many points a side, this share of its size outside it.
_NODES, _MARGIN = 17, 0.05
# In metres. A projection may have no place for the outline of a larger scene.
_LARGEST_SCENE = 3e6
_MOST_PIECES = 100_000
# In degrees. A smaller feature with longitudes near both 180 and -180 lies across the antimeridian.
_LARGEST_ACROSS = 60


def subdivided(geometries: Array, crs: str, grid: Grid) -> tuple[Array, Mask]:
    """Large features cut to the scene's surroundings, with vertices enough to be reprojected; and which were mended.

    A feature that has no part near the scene becomes empty.
    """
    assert grid.place
    invalid, in_degrees = np.zeros(len(geometries), bool), is_geographic(crs)
    is_alike = crs == grid.place.crs or (in_degrees and is_geographic(grid.place.crs))
    if not (crs and grid.place.crs) or (is_alike and not grid.place.points):
        return geometries, invalid
    pixel = min(grids.pixel_size(grid))
    metres = math.sqrt(8 * _EARTH_RADIUS * _SAG * pixel)
    metres = min(metres, _BETWEEN_CONTROL_POINTS * pixel) if grid.place.points else metres
    system = CRS.from_user_input(crs)
    step = metres / (_METRES_A_DEGREE if in_degrees else system.linear_units_factor[1] if system.is_projected else 1)
    bounds = shapely.bounds(geometries)
    on_earth = (abs(bounds) <= ((540, 90, 540, 90) if in_degrees else 1e8)).all(axis=1)
    large = on_earth & ((bounds[:, 2:] - bounds[:, :2]).max(axis=1) > step)
    if not (step > 0 and large.any()):
        return geometries, invalid
    parts, invalid[large] = mended(_untorn(geometries[large]) if in_degrees else geometries[large])
    collapsed = shapely.is_empty(parts)
    if in_degrees or pixel * max(grid.shape) < _LARGEST_SCENE:
        parts = _near_scene(parts, crs, grid)
    geometries = geometries.copy()
    parts = shapely.segmentize(parts, np.maximum(step, shapely.length(parts) / _MOST_PIECES))
    geometries[large] = np.where(collapsed, geometries[large], parts)
    return geometries, invalid


def _untorn(geometries: Array) -> Array:
    """Features that lie across the antimeridian, with longitudes that run on past 180 degrees."""
    west, south, east, north = shapely.bounds(geometries).T
    for index in np.flatnonzero((east - west > 180) & (east - west < 360) & (north - south < _LARGEST_ACROSS)):
        points = shapely.get_coordinates(geometries[index])
        points[:, 0] %= 360
        if np.ptp(points[:, 0]) < _LARGEST_ACROSS:
            geometries[index] = shapely.set_coordinates(geometries[index], points)
    return geometries


def _near_scene(geometries: Array, crs: str, grid: Grid) -> Array:
    assert grid.place
    sides = [np.linspace(-_MARGIN * size - 2, (1 + _MARGIN) * size + 2, _NODES) for size in grid.shape[::-1]]
    nodes = grids.to_map(grid.place, np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2))
    if not np.isfinite(nodes := reprojected(nodes, grid.place.crs, crs)).all():
        return geometries
    if not is_geographic(crs):
        return shapely.intersection(geometries, shapely.box(*nodes.min(axis=0), *nodes.max(axis=0)))
    nodes[:, 0] = grids.near_longitude(nodes[:, 0], nodes[len(nodes) // 2, 0])
    (west, south), (east, north) = nodes.min(axis=0), nodes.max(axis=0)
    if east - west > 180:  # the scene holds a pole, or much of the globe
        return shapely.intersection(
            geometries, shapely.box(-540, -90 if north < 0 else south, 540, 90 if south > 0 else north)
        )
    turns = 360 * np.arange(-1, 2)
    return shapely.intersection(
        geometries, shapely.multipolygons(shapely.box(west + turns, south, east + turns, north))
    )
