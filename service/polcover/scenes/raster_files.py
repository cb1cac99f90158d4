"""GeoTIFF, VRT and ENVI files."""

import struct
from functools import partial
from typing import IO, Any

from polcover.geo import rasters
from polcover.remote import Location
from polcover.remote.paths import RemotePath
from polcover.scenes.band import Band, File
from polcover.scenes.containers import dimap, envi, gdal_bands
from polcover.scenes.products import channel_files
from polcover.scenes.products.sentinel1 import refuse_raw_image

_RAW_SUFFIXES = ("", ".img", ".dat", ".bin", ".bsq", ".bil", ".bip", ".raw", ".envi")
_SNAP_TAG, _ASCII, _LONGEST_TAG, _MOST_TAGS = 65000, 2, 64 * 2**20, 4096


def _driver(path: Location) -> str | None:
    suffix = path.suffix.lower()
    if not path.is_file() or path.name.startswith("."):
        return None
    if suffix in (".tif", ".tiff", ".vrt"):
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


def list_bands(path: Location, file: File) -> list[Band]:
    file.format = str(_driver(path := _raster(path))).replace("GTiff", "GeoTIFF")
    bands = geotiff_bands(path, file) if file.format == "GeoTIFF" else gdal_bands.list_bands(open_raster(path), file)
    channel_files.describe(bands, path.stem)
    return bands


def geotiff_bands(path: Location, file: File) -> list[Band]:
    """SNAP keeps its bands' names, units and no-data in a tag of its own."""
    reopen = partial(rasters.open_geotiff, path, str(path))
    bands = gdal_bands.list_bands(raster := reopen(), file, None if isinstance(path, RemotePath) else reopen)
    refuse_raw_image(bands[: raster.count], path.stem, raster.get_tag_item("TIFFTAG_SOFTWARE") or "")
    with path.open("rb") as stream:
        text = _text_tag(stream, _SNAP_TAG)
    if text and b"Dimap_Document" in text:
        entries = dimap.band_entries(dimap.parse(text, f"SNAP's tag in {path}"), raster.count)
        if len(entries) != raster.count:
            file.notes.append(f"SNAP's tag lists {len(entries)} bands of {raster.count}, and is not used.")
        for band, entry in zip(bands, entries if len(entries) == raster.count else (), strict=False):
            dimap.describe(band, entry)
    return bands


def _text_tag(file: IO[bytes], number: int) -> bytes | None:
    """A tag of the first directory of a TIFF or BigTIFF. None if it is absent, tiny or damaged."""

    def unpack(form: str) -> tuple[int, ...]:
        return struct.unpack(order + form, file.read(struct.calcsize(order + form)))

    order = "<" if file.read(2) == b"II" else ">"
    try:
        big = unpack("H") == (43,)
        file.seek(unpack("4xQ" if big else "I")[0])
        for _ in range(min(unpack("Q" if big else "H")[0], _MOST_TAGS)):
            tag, kind, length, start = unpack("HHQQ" if big else "HHII")
            if tag == number and kind == _ASCII and 8 < length <= _LONGEST_TAG:
                file.seek(start)
                return file.read(length).rstrip(b"\0")
    except (struct.error, OverflowError, OSError, ValueError):
        return None
    return None
