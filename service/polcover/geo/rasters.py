"""What reading and writing through GDAL have in common."""

import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rasterio
import rasterio.errors
import rasterio.windows
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint

from polcover.errors import InputError
from polcover.geo.georeference import ControlPoint, ControlPoints, Georeference
from polcover.geo.windows import Shape, Window
from polcover.remote import Location, is_upload, local_copy
from polcover.remote.confinement import allowed
from polcover.remote.gdal_limits import rasters_named_by
from polcover.remote.gdal_opener import failures_raised, open_raster

_filters_lock = threading.RLock()


@contextmanager
def unplaced_allowed() -> Iterator[None]:
    """Open a raster without rasterio's warning that it has no georeference, as slant-range scenes do not.

    Python's warning filters belong to the whole process, so one thread at a time changes and restores them.
    """
    with _filters_lock, warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        yield


@contextmanager
def as_input_error(what: str, problem: str = "is not a readable GeoTIFF") -> Iterator[None]:
    try:
        with failures_raised():
            yield
    except (rasterio.errors.RasterioError, CPLE_BaseError, ValueError, KeyError) as error:
        raise InputError(f"{what} {problem}: {str(error.__cause__ or error)[:200]}") from None


def open_with(driver: str, path: Location, what: str, prefix: str = "") -> Any:
    """Never for uploads: drivers such as VRT read the files and URLs that a file names.

    `prefix` is what the driver wants before the path, to choose a subdataset.
    """
    problem = f"is not a readable {'GeoTIFF' if driver == 'GTiff' else f'{driver} raster'}"
    with as_input_error(what, problem), unplaced_allowed():
        if allowed.get():
            _check_named(path, driver, set())
        if prefix:
            return rasterio.open(f"{prefix}{local_copy(path.parent) / path.name}", driver=driver)
        return open_raster(path, driver)


def _check_named(path: Location, driver: str, seen: set[Location]) -> None:
    """Refuse a raster that leads to a place where reading is not allowed."""
    seen.add(path.resolve())
    for other, its_driver in rasters_named_by(path, driver):
        if other.resolve() not in seen:
            _check_named(other, its_driver, seen)
    if driver != "RS2":
        with open_raster(path, driver) as raster:
            _refuse_overview_file(raster, str(path))


def _refuse_overview_file(raster: Any, what: str) -> None:
    if raster.tags(ns="OVERVIEWS"):
        raise InputError(f"{what} names another file for its overviews, and no other file is ever read")


def open_geotiff(path: Location, what: str) -> Any:
    """Open a file or an upload with the GeoTIFF driver alone."""
    return open_in_memory(path.read_bytes(), what) if is_upload(path) else open_with("GTiff", path, what)


def open_in_memory(data: bytes, what: str) -> Any:
    with as_input_error(what), unplaced_allowed():
        memory = rasterio.MemoryFile(data)
        # `memory.open` would keep the raster, and through it the finalizer would keep both for ever.
        raster = rasterio.open(memory.name, driver="GTiff")
        weakref.finalize(raster, memory.close)
        _refuse_overview_file(raster, what)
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


def profile(shape: Shape, georeference: Georeference | None, **settings: Any) -> dict[str, Any]:
    """The arguments that create a GeoTIFF on a scene's grid."""
    if georeference and georeference.points:
        settings |= {"crs": georeference.crs or rasterio.CRS(), "gcps": gdal_points(georeference)}
    elif georeference:
        settings |= {"crs": georeference.crs or None, "transform": rasterio.Affine(*georeference.transform)}
    return {"driver": "GTiff", "bigtiff": "if_safer", "height": shape[0], "width": shape[1]} | settings


def template(
    bands: int, dtype: str, no_data: float | None, place: Georeference | None, describe: Callable[[Any], None]
) -> bytes:
    """A classic little-endian GeoTIFF of one pixel, on which `describe` may set names, tags and colours."""
    layout = {"count": bands, "dtype": dtype, "nodata": no_data, "bigtiff": "no", "endianness": "little"}
    colours = {"photometric": "minisblack"} if bands > 1 else {}  # three bands of bytes are not red, green and blue
    with as_input_error("the output", "cannot be written"), unplaced_allowed(), rasterio.MemoryFile() as memory:
        with memory.open(**profile((1, 1), place, **layout, **colours)) as raster:
            describe(raster)
        return memory.read()


def gdal_window(window: Window) -> Any:
    return rasterio.windows.Window.from_slices(*window.slices)


def envi_georeference(header: str) -> Georeference:
    """GDAL gets a clean copy of the header, since it reads neither every encoding nor every spelling of a file name."""
    copy = rasterio.MemoryFile(header.lstrip().encode(), filename="plane.hdr")
    with (
        copy,
        rasterio.MemoryFile(b"\0\0", dirname=copy.name.split("/")[2], filename="plane.bin") as body,
        rasterio.Env(RAW_CHECK_FILE_SIZE="NO"),
        unplaced_allowed(),
        body.open() as raster,
    ):
        return Georeference(raster.crs.to_wkt() if raster.crs else "", tuple(raster.transform)[:6])
