"""GeoTIFF, VRT and ENVI files."""

from typing import Any

from polcover.geo import rasters
from polcover.remote import Location
from polcover.scenes.band import Band, File
from polcover.scenes.containers import envi, gdal_bands, geotiff
from polcover.scenes.options import SceneOptions
from polcover.scenes.products import channel_files

_RAW_SUFFIXES = ("", ".img", ".dat", ".bin", ".bsq", ".bil", ".bip", ".raw", ".envi")


def _driver(path: Location) -> str | None:
    suffix = path.suffix.lower()
    if not path.is_file() or path.name.startswith("."):
        return None
    if suffix in (*geotiff.SUFFIXES, ".vrt"):
        return "VRT" if suffix == ".vrt" else "GTiff"
    return "ENVI" if suffix in _RAW_SUFFIXES and envi.header_of(path) else None


def _raster(path: Location) -> Location:
    """The raster of an ENVI header, and any other path as it is."""
    beside = sorted(path.parent.iterdir()) if path.suffix.lower() == ".hdr" else ()
    return next((file for file in beside if _driver(file) and envi.header_of(file) == path), path)


def recognises(path: Location) -> bool:
    return _driver(_raster(path)) is not None


def open_raster(path: Location) -> Any:
    path = _raster(path)
    if _driver(path) == "ENVI" and (header := envi.header_of(path)):
        envi.check_size(path, header)
    return rasters.open_with(str(_driver(path)), path, str(path))


def list_bands(path: Location, file: File, _: SceneOptions) -> list[Band]:
    file.format = str(_driver(path := _raster(path))).replace("GTiff", "GeoTIFF")
    bands = (
        geotiff.list_bands(path, file) if file.format == "GeoTIFF" else gdal_bands.list_bands(open_raster(path), file)
    )
    channel_files.describe(bands, path.stem)
    return bands
