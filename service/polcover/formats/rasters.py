"""What reading and writing through GDAL have in common."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
import rasterio.errors
import rasterio.windows

from polcover.errors import InputError
from polcover.scene import Georeference
from polcover.windows import Shape, Window

# Slant-range scenes have no georeference, and that is no cause for a warning.
warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)


@contextmanager
def open_geotiff(path: Path) -> Iterator[Any]:
    try:
        with rasterio.open(path, driver="GTiff") as raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} is not a readable GeoTIFF: {error.__cause__ or error}") from None


def georeference_of(raster: Any) -> Georeference | None:
    if raster.transform.is_identity and not raster.crs:
        return None
    return Georeference(raster.crs.to_wkt() if raster.crs else "", tuple(raster.transform)[:6])


def profile(shape: Shape, georeference: Georeference | None, **settings: Any) -> dict[str, Any]:
    """The arguments that create a GeoTIFF on a scene's grid."""
    place = (
        {"crs": georeference.crs or None, "transform": rasterio.Affine(*georeference.transform)} if georeference else {}
    )
    return {"driver": "GTiff", "height": shape[0], "width": shape[1], "bigtiff": "if_safer"} | place | settings


def gdal_window(window: Window) -> Any:
    return rasterio.windows.Window.from_slices(*window.slices)
