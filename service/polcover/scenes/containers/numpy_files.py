"""NumPy's npy and npz. Headers are read first, so that sizes can be checked before values are; nothing is unpickled."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable
from functools import cache, lru_cache, partial
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from polcover.arrays import Array
from polcover.errors import InputError, input_errors
from polcover.remote import Location, is_upload, local_copy
from polcover.runtime import allowance
from polcover.scenes.band import Band, File, Lazy
from polcover.scenes.containers.named_arrays import array_bands
from polcover.scenes.containers.raw import read_part

_DAMAGE = (
    ValueError, TypeError, EOFError, OSError, SyntaxError, TokenError, RuntimeError, OverflowError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip
_LONGEST_MATRIX_TEXT, _MEMBER_BYTES = 8192, 2000


def _short_header(stream: IO[bytes]) -> Any:
    """Of version 1.0. Parsing one takes long beside the rest of a small tile, and a caller's are mostly alike."""
    length = stream.read(2)
    return _parsed_header(length + stream.read(int.from_bytes(length, "little")))


@lru_cache(64)
def _parsed_header(header: bytes) -> Any:
    return npy.read_array_header_1_0(io.BytesIO(header))


def _stored(stream: IO[bytes], size: int, load: Callable[[], Any], what: str, path: Location | None = None) -> Lazy:
    """An npy array that calls `load` for its bytes when it is sliced. Of a file at `path`, it reads just that part."""
    with input_errors(f"{what} is not valid NumPy data", _DAMAGE):
        read_header: Any = _short_header if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(f"{what} holds pickled Python objects, which are never loaded; save plain numbers")
    offset, count = stream.tell(), math.prod(shape)
    if size - offset != count * dtype.itemsize or min(shape, default=0) < 0:
        raise InputError(
            f"{what} is truncated or damaged: shape {shape} of {dtype} takes {count * dtype.itemsize:,} bytes, "
            f"but it has {size - offset:,}"
        )

    def read(key: Any) -> Any:
        allowance.checkpoint()
        with input_errors(f"{what} is not valid NumPy data", _DAMAGE):
            if path and not fortran:
                return read_part(path, dtype, offset, shape, key)
            return np.frombuffer(load(), dtype, count, offset).reshape(shape, order="F" if fortran else "C")[key]

    return Lazy(shape, dtype, read)


def npy_array(path: Location) -> Lazy:
    load = path.read_bytes if is_upload(path) else lambda: np.memmap(local_copy(path), mode="r")
    with path.open("rb") as stream:
        return _stored(stream, path.stat().st_size, load, str(path), path)


def _npz_bands(path: Location, file: File) -> list[Band]:
    arrays, stated = {}, {}
    with input_errors(f"{file.what} is not valid NumPy data", _DAMAGE):
        archive = zipfile.ZipFile(path.open("rb") if is_upload(path) else local_copy(path))
        allowance.expect(kept=sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            allowance.take(_MEMBER_BYTES)
            name = member.filename.removesuffix(".npy")
            on_disk = member.compress_type == zipfile.ZIP_STORED and archive.filename
            load = partial(_mapped, on_disk, member) if on_disk else cache(partial(archive.read, member))
            with archive.open(member) as stream:
                arrays[name] = _stored(stream, member.file_size, load, f"{name[:80]!r} in {file.what}")
        if text := arrays.pop("matrix", None):
            if text.dtype.kind not in "SU" or math.prod(text.shape) != 1 or text.dtype.itemsize > _LONGEST_MATRIX_TEXT:
                raise InputError(f"'matrix' in {file.what} must be one string, such as 'T3'")
            stated[""] = text[...].astype(str).item()
    return array_bands(arrays, file, stated)


def _mapped(path: str, member: zipfile.ZipInfo) -> Array:
    """An uncompressed member where it lies in the file: after a header of 30 bytes, a name and an extra field."""
    data = np.memmap(path, mode="r", offset=member.header_offset)
    return data[30 + int(data[26:30].view("<u2").sum()) :]


def recognises(path: Location) -> bool:
    return path.suffix.lower() in (".npy", ".npz")


def list_bands(path: Location, file: File) -> list[Band]:
    if path.suffix.lower() == ".npz":
        return _npz_bands(path, file)
    return array_bands({"": npy_array(path)}, file)
