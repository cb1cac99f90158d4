"""Comparing grids, and going between pixels and the map."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
import rasterio.warp
from rasterio.crs import CRS
from rasterio.transform import GCPTransformer

from polcover.arrays import Doubles
from polcover.errors import InputError
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.rasters import as_input_error, gdal_points
from polcover.geo.windows import Shape

LONGITUDE_LATITUDE = "EPSG:4326"
_TOLERANCE = 0.1  # pixels
_METRES_A_DEGREE = 111_195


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


def _spline(place: Georeference) -> GCPTransformer:
    return GCPTransformer(gdal_points(place), tps=True)


def reprojected(points: Doubles, source: str, target: str) -> Doubles:
    """(N, 2) x and y in another CRS. A side without a CRS is taken to share the other's."""
    if not (source and target) or source == target:
        return points
    return np.stack(rasterio.warp.transform(source, target, points[:, 0], points[:, 1]), axis=1)


def wkt(crs: int | str) -> str:
    """The WKT of an EPSG code, or of any text that names a CRS."""
    return CRS.from_user_input(crs).to_wkt()


def parsed_crs(text: str) -> str:
    """The WKT of a CRS that a file gives as WKT, EPSG:N or PROJ's terms. No text is taken as a file or a URL."""
    if re.fullmatch(r"(\s*\+(?!init|\w*grids|file)\w+(=[-\w.,]+)?(?!\S))+\s*", text):
        return CRS.from_proj4(text).to_wkt()
    return (CRS.from_epsg(int(text[5:])) if text.startswith("EPSG:") else CRS.from_wkt(text)).to_wkt()


def crs_text(crs: str) -> str:
    """An authority's code where there is one."""
    return CRS.from_user_input(crs).to_string()


def crs_name(crs: str) -> str:
    return crs_text(crs)[:60] if crs else "no CRS"


@lru_cache(maxsize=64)
def is_geographic(crs: str) -> bool:
    return bool(crs) and CRS.from_user_input(crs).is_geographic


def near_longitude(longitudes: Doubles, near: Doubles | float = 0.0) -> Doubles:
    """The same meridians, within 180 degrees of `near`. Those that are so already stay exactly as they are."""
    return longitudes - 360 * np.rint((longitudes - near) / 360)


def pixel_size(grid: Grid) -> tuple[float, float]:
    """The height and width on the ground of a georeferenced raster's middle pixel, in metres if it has a CRS."""
    assert grid.place
    affine, middle = Georeference(*grid.place), np.array(grid.shape[::-1]) / 2
    points = to_map(affine, middle + np.array([[0, 0], [0, 1], [1, 0]]))
    if affine.crs and not is_geographic(affine.crs):
        with suppress(InputError), as_input_error("a grid"):  # a local CRS has no way to longitudes
            points = reprojected(points, affine.crs, LONGITUDE_LATITUDE)
            affine = affine._replace(crs=LONGITUDE_LATITUDE)
    steps = points[1:] - points[0]
    if is_geographic(affine.crs):
        steps = near_longitude(steps) * (np.cos(np.radians(points[0, 1])), 1) * _METRES_A_DEGREE
    height, width = np.hypot(*steps.T).tolist()
    return height, width


def describe_size(pixel: tuple[float, float]) -> str:
    """A pixel's height and width in metres, to two figures."""
    return " x ".join(dict.fromkeys(f"{float(f'{side:.2g}'):g}" for side in pixel)) + " m"


def offset(place: Georeference, shape: Shape, other: Georeference) -> Shape | None:
    """The row and column of `other` at which a raster starts, or None if their pixels do not lie on one lattice.

    Two spellings of a CRS count as the same if they put the raster's corners in the same place.
    """
    if place.points or other.points:
        same = len(place.points) == len(other.points) and np.allclose(place.points, other.points, rtol=0, atol=1e-6)
        return (0, 0) if same else None
    corners = np.array([[0, 0], [shape[1], 0], [0, shape[0]], shape[::-1]], np.float64)
    try:
        with as_input_error("a grid"):
            shifts = to_pixels(other, reprojected(to_map(place, corners), place.crs, other.crs)) - corners
    except InputError:
        return None
    if not np.isfinite(shifts).all() or (abs(shifts - np.rint(shifts[0])) > _TOLERANCE).any():
        return None
    return round(shifts[0, 1]), round(shifts[0, 0])


def describe(place: Georeference) -> str:
    if place.points:
        return f"{len(place.points)} control points, {crs_name(place.crs)}"
    a, _, c, _, e, f = place.transform
    return f"corner ({c:.10g}, {f:.10g}), pixel ({a:.6g}, {e:.6g}), {crs_name(place.crs)}"
