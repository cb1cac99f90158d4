"""What reading and writing through GDAL have in common."""

import os
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rasterio.errors
import rasterio.windows
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint

from polcover.errors import InputError
from polcover.formats.gdal_opener import RemoteRaster, failures_raised
from polcover.georeference import ControlPoint, ControlPoints, Georeference
from polcover.remote import RemotePath
from polcover.windows import Shape, Window

_CACHE_BYTES = 128 * 2**20

# Slant-range scenes have no georeference, and that is no cause for a warning.
warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)


@contextmanager
def damage_named(what: str, problem: str = "is not a readable GeoTIFF") -> Iterator[None]:
    try:
        with failures_raised():
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError, ValueError, KeyError) as error:
        raise InputError(f"{what} {problem}: {str(error.__cause__ or error)[:200]}") from None


def _limit_cache() -> None:
    """GDAL's block cache would otherwise grow to a twentieth of the machine's memory."""
    if "GDAL_CACHEMAX" not in os.environ:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)


def open_with(driver: str, path: Path, what: str, prefix: str = "") -> Any:
    """For the user's own files only: drivers such as VRT read the files and URLs that a file names.

    `prefix` is what the driver wants before the path, to choose a subdataset.
    """
    _limit_cache()
    with damage_named(what, f"is not a readable {'GeoTIFF' if driver == 'GTiff' else f'{driver} raster'}"):
        if not isinstance(path, RemotePath):
            return rasterio.open(f"{prefix}{path}" if prefix else path, driver=driver)
        if prefix:
            return rasterio.open(f"{prefix}{path.parent.downloaded() / path.name}", driver=driver)
        return RemoteRaster(path, driver)


def open_geotiff(source: Path | bytes, what: str) -> Any:
    """Open a file or an upload with the GeoTIFF driver alone."""
    if not isinstance(source, bytes):
        return open_with("GTiff", source, what)
    _limit_cache()
    with damage_named(what):
        memory = rasterio.MemoryFile(source)
        raster = memory.open(driver="GTiff")
        weakref.finalize(raster, memory.close)
        if raster.tags(ns="OVERVIEWS"):
            raise InputError(f"{what} names another file for its overviews, and no other file is ever read")
        return raster


def georeference_of(raster: Any) -> Georeference | None:
    """A transform with origin 0 and pixel 1 is a stand-in, whatever CRS it comes with."""
    a, b, c, d, e, f = tuple(raster.transform)[:6]
    if (a, b, c, d, abs(e), f) != (1, 0, 0, 0, 1, 0):
        return Georeference(raster.crs.to_wkt() if raster.crs else "", (a, b, c, d, e, f))
    points, crs = raster.gcps
    return ControlPoints.fit(
        crs.to_wkt() if crs else "", (ControlPoint(p.row, p.col, p.x, p.y, p.z or 0) for p in points)
    )


def gdal_points(georeference: Georeference) -> list[GroundControlPoint]:
    return [GroundControlPoint(*point, id=str(number)) for number, point in enumerate(georeference.points, 1)]


def placement(georeference: Georeference | None) -> dict[str, Any]:
    if not georeference:
        return {}
    if georeference.points:
        return {"crs": georeference.crs or rasterio.CRS(), "gcps": gdal_points(georeference)}
    return {"crs": georeference.crs or None, "transform": rasterio.Affine(*georeference.transform)}


def profile(shape: Shape, georeference: Georeference | None, **settings: Any) -> dict[str, Any]:
    """The arguments that create a GeoTIFF on a scene's grid."""
    size = {"height": shape[0], "width": shape[1]}
    return {"driver": "GTiff", "bigtiff": "if_safer"} | size | placement(georeference) | settings


def template(
    bands: int, dtype: str, no_data: float | None, place: Georeference | None, describe: Callable[[Any], None]
) -> bytes:
    """A classic little-endian GeoTIFF of one pixel, on which `describe` may set names, tags and colours."""
    layout = {"count": bands, "dtype": dtype, "nodata": no_data, "bigtiff": "no", "endianness": "little"}
    colours = {"photometric": "minisblack"} if bands > 1 else {}  # three bands of bytes are not red, green and blue
    with damage_named("the output", "cannot be written"), rasterio.MemoryFile() as memory:
        with memory.open(**profile((1, 1), place, **layout, **colours)) as raster:
            describe(raster)
        return memory.read()


def gdal_window(window: Window) -> Any:
    return rasterio.windows.Window.from_slices(*window.slices)
