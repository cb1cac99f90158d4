"""What reading and writing through GDAL have in common."""

import os
import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rasterio.errors
import rasterio.windows
from rasterio._err import CPLE_BaseError

from polcover.errors import InputError
from polcover.scene import Georeference
from polcover.windows import Shape, Window

_CACHE_BYTES = 128 * 2**20

# Slant-range scenes have no georeference, and that is no cause for a warning.
warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)


@contextmanager
def damage_named(what: str, problem: str = "is not a readable GeoTIFF") -> Iterator[None]:
    try:
        yield
    except (rasterio.errors.RasterioError, CPLE_BaseError, ValueError, KeyError) as error:
        raise InputError(f"{what} {problem}: {str(error.__cause__ or error)[:200]}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """GDAL's block cache would otherwise grow to a twentieth of the machine's memory."""
    with damage_named(str(path), "cannot be written"), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
        yield


def open_geotiff(source: Path | bytes, what: str) -> Any:
    """Open with the GeoTIFF driver alone: other drivers, such as VRT, read the files and URLs that they name."""
    if "GDAL_CACHEMAX" not in os.environ:
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", _CACHE_BYTES)
    with damage_named(what):
        if isinstance(source, Path):
            return rasterio.open(source, driver="GTiff")
        memory = rasterio.MemoryFile(source)
        raster = memory.open(driver="GTiff")
        weakref.finalize(raster, memory.close)
        if raster.tags(ns="OVERVIEWS"):
            raise InputError(f"{what} names another file for its overviews, and no other file is ever read")
        return raster


def georeference_of(raster: Any) -> Georeference | None:
    if raster.transform.is_identity and not raster.crs:
        return None
    return Georeference(raster.crs.to_wkt() if raster.crs else "", tuple(raster.transform)[:6])


def placement(georeference: Georeference | None) -> dict[str, Any]:
    return (
        {"crs": georeference.crs or None, "transform": rasterio.Affine(*georeference.transform)} if georeference else {}
    )


def profile(shape: Shape, georeference: Georeference | None, **settings: Any) -> dict[str, Any]:
    """The arguments that create a GeoTIFF on a scene's grid."""
    size = {"height": shape[0], "width": shape[1]}
    return {"driver": "GTiff", "bigtiff": "if_safer"} | size | placement(georeference) | settings


def gdal_window(window: Window) -> Any:
    return rasterio.windows.Window.from_slices(*window.slices)
