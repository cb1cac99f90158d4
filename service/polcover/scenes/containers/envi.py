"""Raw rasters, and the ENVI headers that describe them."""

import math
import re
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from polcover import geo
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.geo.windows import Shape
from polcover.remote import Location
from polcover.remote.confinement import require_allowed
from polcover.scenes.band import Band, File, Lazy
from polcover.scenes.containers.raw import read_part
from polcover.text import read_text

_DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4"}
_FIELD = re.compile(r"^[ \t]*([^=\n;]+?)[ \t]*=[ \t]*(\{.*?\}|[^\n]*)", re.MULTILINE | re.DOTALL)


def raw_plane(path: Location, shape: Shape, dtype: np.dtype[Any], offset: int = 0) -> Lazy:
    """A row-major raster in a file, which is not held open."""
    require_allowed(path)
    size, expected = path.stat().st_size, offset + shape[0] * shape[1] * dtype.itemsize
    if size != expected or min(shape) < 1:
        cure = "it is truncated: copy it again" if size < expected else "check the size and type in its header"
        raise InputError(
            f"{path} has {size:,} bytes, but {shape[0]} x {shape[1]} {dtype.name} values take {expected:,}; {cure}"
        )
    return Lazy(shape, dtype, partial(read_part, path, dtype, offset, shape))


def read_header(path: Location) -> dict[str, str]:
    return {key.lower(): value.strip("{} \t\n") for key, value in _FIELD.findall(read_text(path))}


def header_of(path: Location) -> Location | None:
    """X.img has the header X.hdr or X.img.hdr, in any case."""
    beside = {file.name.lower(): file for file in path.parent.iterdir()}
    return beside.get(f"{path.name.lower()}.hdr") or beside.get(f"{path.stem.lower()}.hdr")


def check_size(path: Location, header_path: Location) -> None:
    """GDAL reads the missing end of a raw file as zeros."""
    header = read_header(header_path)
    with suppress(KeyError, ValueError):
        count = math.prod(int(header[key]) for key in ("lines", "samples", "bands"))
        expected = (
            int(header.get("header offset", 0)) + count * np.dtype(_DATA_TYPES[int(header["data type"])]).itemsize
        )
        if (size := path.stat().st_size) < expected and header.get("file compression", "0") == "0":
            raise InputError(f"{path} has {size:,} bytes, but its header asks for {expected:,}; it is truncated")


def band_from_header(path: Location, header_path: Location, file: File) -> Band:
    header = read_header(header_path)
    try:
        order = ">" if int(header.get("byte order", 0)) else "<"
        dtype = np.dtype(order + _DATA_TYPES[int(header.get("data type", 4))])
        shape = int(header["lines"]), int(header["samples"])
        offset = int(header.get("header offset", 0))
        fills = (float(header["data ignore value"]),) if "data ignore value" in header else ()
    except (KeyError, ValueError):
        raise InputError(
            f"{header_path} is not a usable ENVI header: it needs whole numbers for samples and lines, "
            f"and a data type of {', '.join(map(str, _DATA_TYPES))}"
        ) from None
    return Band(raw_plane(path, shape, dtype, offset), file, fills=fills)


def read_georeference(path: Location, header_path: Location) -> Georeference | None:
    """The raster's place on the map, as GDAL reads it. PolSARpro's stand-in, with origin 0 and pixel 1, is none."""
    fields = read_header(header_path).get("map info", "").split(",")
    try:
        if len(fields) < 7 or [float(field) for field in fields[3:7]] == [0, 0, 1, 1]:
            return None
    except ValueError:
        raise InputError(f"the map info in {header_path} does not hold numbers where it should") from None

    with geo.rasters.as_input_error(str(header_path), f"gives no georeference for {path}"):
        return geo.rasters.envi_georeference(read_text(header_path))
