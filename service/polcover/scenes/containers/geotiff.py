"""GeoTIFF files and uploads."""

import struct
from functools import partial
from typing import IO

from polcover.geo import rasters
from polcover.remote import Location
from polcover.remote.paths import RemotePath
from polcover.scenes.band import Band, File
from polcover.scenes.containers import dimap, gdal_bands
from polcover.scenes.products.sentinel1 import refuse_raw_image

SUFFIXES = (".tif", ".tiff")
_SNAP_TAG = 65000
_LONGEST = 64 * 2**20
_MOST_ENTRIES = 4096
_ASCII = 2


def list_bands(path: Location, file: File) -> list[Band]:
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
        for _ in range(min(unpack("Q" if big else "H")[0], _MOST_ENTRIES)):
            tag, kind, length, start = unpack("HHQQ" if big else "HHII")
            if tag == number and kind == _ASCII and 8 < length <= _LONGEST:
                file.seek(start)
                return file.read(length).rstrip(b"\0")
    except (struct.error, OverflowError, OSError, ValueError):
        return None
    return None
