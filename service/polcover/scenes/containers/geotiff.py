"""GeoTIFF files and uploads."""

import io
import struct
from functools import partial
from pathlib import Path
from typing import IO

from polcover.geo import rasters
from polcover.remote import Location
from polcover.scenes.containers import dimap, gdal_bands
from polcover.scenes.containers.bands import BandSet
from polcover.scenes.dates import Period

SUFFIXES = (".tif", ".tiff")
_SNAP_TAG = 65000


def read_bands(source: Location | bytes, what: str, period: Period | None = None) -> BandSet:
    """SNAP keeps its bands' names, units and no-data in a tag of its own."""
    raster = rasters.open_geotiff(source, what)
    reopen = partial(rasters.open_geotiff, source, what) if isinstance(source, Path | bytes) else None
    stored = gdal_bands.stored_bands(raster, what, period, reopen, isinstance(source, bytes))
    found = gdal_bands.band_set(raster, stored, what)
    with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file:
        text = text_tag(file, _SNAP_TAG)
    if not text or b"Dimap_Document" not in text:
        return found
    infos = dimap.band_infos(dimap.parse(text, f"SNAP's tag in {what}"), what)
    written = infos if len(infos) == len(stored) else [info for info in infos if not info.virtual]
    if len(written) != len(found.bands):
        return found._replace(notes=(f"SNAP's tag lists {len(written)} bands of {len(stored)}, and is not used.",))
    tagged = (info if info.no_data is not None else info._replace(no_data=raster.nodata) for info in written)
    return found._replace(bands=[info.band(values) for info, values in zip(tagged, stored, strict=False)])


_LONGEST = 64 * 2**20
_MOST_ENTRIES = 4096
_ASCII = 2


def text_tag(file: IO[bytes], number: int) -> bytes | None:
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
