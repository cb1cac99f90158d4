"""NumPy's npy and npz. Headers are read first, so that sizes can be checked before values are; nothing is unpickled."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.remote import Location, local_copy
from polcover.runtime import allowance
from polcover.scenes.containers.bands import BAND_BYTES
from polcover.scenes.containers.raw import read_part
from polcover.scenes.named_arrays import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource

_DAMAGE = (
    ValueError, TypeError, EOFError, OSError, SyntaxError, TokenError, RuntimeError, OverflowError,
    zipfile.BadZipFile, zlib.error,
)  # fmt: skip
_LONGEST_MATRIX_TEXT = 8192


@contextmanager
def _as_input_error(what: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise InputError(f"{what} is not valid NumPy data: {str(error)[:200]}") from None


def _short_header(stream: IO[bytes]) -> Any:
    """Of version 1.0. Parsing one takes long beside the rest of a small tile, and a caller's are mostly alike."""
    length = stream.read(2)
    return _parsed_header(length + stream.read(int.from_bytes(length, "little")))


@lru_cache(64)
def _parsed_header(header: bytes) -> Any:
    return npy.read_array_header_1_0(io.BytesIO(header))


class _Stored:
    """An npy array that calls `load` for its bytes only when it is sliced."""

    def __init__(self, stream: IO[bytes], size: int, load: Callable[[], Any], what: str) -> None:
        with _as_input_error(what):
            read: Any = _short_header if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            self.shape, self._fortran, self.dtype = read(stream)
        if self.dtype.hasobject:
            raise InputError(f"{what} holds pickled Python objects, which are never loaded; save plain numbers")
        self._offset, self._load, self._what = stream.tell(), load, what
        self.nbytes = math.prod(self.shape) * self.dtype.itemsize
        if size - self._offset != self.nbytes or min(self.shape, default=0) < 0:
            raise InputError(
                f"{what} is truncated or damaged: shape {self.shape} of {self.dtype} takes {self.nbytes:,} bytes, "
                f"but it has {size - self._offset:,}"
            )

    def __getitem__(self, key: Any) -> Any:
        allowance.checkpoint()
        with _as_input_error(self._what):
            flat = np.frombuffer(self._load(), self.dtype, math.prod(self.shape), self._offset)
            return flat.reshape(self.shape, order="F" if self._fortran else "C")[key]


class _InFile(_Stored):
    def __init__(self, stream: IO[bytes], path: Location) -> None:
        super().__init__(stream, path.stat().st_size, lambda: np.memmap(local_copy(path), mode="r"), str(path))
        self._path = path

    def __getitem__(self, key: Any) -> Any:
        if self._fortran:
            return super().__getitem__(key)
        with _as_input_error(self._what):
            return read_part(self._path, self.dtype, self._offset, self.shape, key)


def npy_scene(files: Mapping[str, bytes], options: SceneOptions) -> SceneSource:
    """A scene from the contents of npy files, by array name."""
    arrays = {
        name: _Stored(io.BytesIO(data), len(data), partial(bytes, data), f"the npy {name[:80]!r}")
        for name, data in files.items()
    }
    return scene_from_arrays(arrays, options)


def npz_scene(file: IO[bytes] | Path, options: SceneOptions, what: str = "the npz body") -> SceneSource:
    arrays = {}
    with _as_input_error(what):
        archive = zipfile.ZipFile(file)
        allowance.expect(kept=sum(member.file_size for member in archive.infolist()))
        for member in archive.infolist():
            allowance.take(BAND_BYTES)
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                plain = isinstance(file, Path) and member.compress_type == zipfile.ZIP_STORED
                load = partial(_mapped, str(file), member) if plain else cache(partial(archive.read, member))
                arrays[name] = _Stored(stream, member.file_size, load, f"{name[:80]!r} in {what}")
    stated = {}
    if text := arrays.pop("matrix", None):
        if text.dtype.kind not in "SU" or math.prod(text.shape) != 1 or text.nbytes > _LONGEST_MATRIX_TEXT:
            raise InputError(f"'matrix' in {what} must be one string, such as 'T3'")
        with _as_input_error(what):
            stated[""] = text[...].astype(str).item()
    return scene_from_arrays(arrays, options, stated)


def _mapped(path: str, member: zipfile.ZipInfo) -> Array:
    """An uncompressed member where it lies in the file: after a header of 30 bytes, a name and an extra field."""
    data = np.memmap(path, mode="r", offset=member.header_offset)
    return data[30 + int(data[26:30].view("<u2").sum()) :]


def recognises(path: Location) -> bool:
    return path.suffix.lower() in (".npy", ".npz")


def open_scene(path: Location, options: SceneOptions) -> SceneSource:
    if path.suffix.lower() == ".npz":
        return npz_scene(local_copy(path), options, str(path))
    with path.open("rb") as stream:
        return scene_from_arrays({"tile": _InFile(stream, path)}, options)
