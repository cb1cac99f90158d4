"""Remote files for GDAL. It reads them through polcover, so that one set of credentials and timeouts serves all."""

import contextvars
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import rasterio
from rasterio.abc import MultiByteRangeResourceContainer

from polcover.remote import Location, refuse_upload
from polcover.remote.blocks import BlockFile
from polcover.remote.paths import RemotePath

# GDAL gets names below this one, which stands for the bucket or host.
_ROOT = "remote"
_failure = threading.local()


@contextmanager
def failures_raised() -> Iterator[None]:
    """An exception cannot pass through GDAL, which might take a read that failed for an absent part. So it is kept."""
    _failure.error = None
    try:
        yield
    finally:
        error, _failure.error = _failure.error, None
        if error:
            raise error


class _File:
    def __init__(self, file: BlockFile) -> None:
        self.seek, self.tell, self.close, self._file = file.seek, file.tell, file.close, file

    def __enter__(self) -> "_File":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def read(self, size: int = -1) -> bytes:
        try:
            return self._file.read(size)
        except Exception as error:
            _failure.error = error
            return b""

    def get_byte_ranges(self, offsets: list[int], sizes: list[int]) -> list[bytes]:
        try:
            return self._file.get_byte_ranges(offsets, sizes)
        except Exception as error:
            _failure.error = error
            return [bytes(size) for size in sizes]


class RemoteRaster:
    """A rasterio dataset that any thread may read. rasterio keeps its openers in the context that opened the file."""

    def __init__(self, path: RemotePath, driver: str) -> None:
        self._opener, self._driver = _Opener(path), driver
        self._open()

    def _open(self) -> None:
        self._context, opener = contextvars.copy_context(), self._opener
        self._raster = self._context.run(rasterio.open, opener.name, driver=self._driver, opener=opener)
        self._is_spoilt = False
        self.close = weakref.finalize(self, self._context.copy().run, self._raster.close)

    def locations(self) -> tuple[Location, ...]:
        named = (self._opener.find(name[name.find(f"/{_ROOT}/") :]) for name in self.files)
        return tuple(filter(None, named))

    def __getattr__(self, name: str) -> Any:
        found = self._context.copy().run(getattr, self._raster, name)
        return partial(self._call, name) if callable(found) else found

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        """GDAL keeps the zeros that stood in for a part that could not be fetched, so the raster is opened anew."""
        if self._is_spoilt:
            self.close()
            self._open()
        try:
            return self._context.copy().run(getattr(self._raster, method), *arguments, **options)
        finally:
            self._is_spoilt = bool(getattr(_failure, "error", None))

    def __enter__(self) -> "RemoteRaster":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Opener(MultiByteRangeResourceContainer):
    """`name` is the raster's for GDAL. Files beside it exist only if its folder's listing has them."""

    def __init__(self, path: RemotePath) -> None:
        self._path, self.name = path, f"{_ROOT}/{path.name}"

    def find(self, name: str) -> RemotePath | None:
        first, *parts = name.strip("/").split("/")
        path = self._path.parent
        for part in parts:
            if part != ".." and path / part not in path.iterdir():
                return None
            path = path.parent if part == ".." else path / part
        return path if first == _ROOT else None

    def open(self, path: str, mode: str = "r", **_: Any) -> _File:
        if not (found := self.find(path)) or not found.is_file():
            raise FileNotFoundError(path)
        return _File(found.open())

    def isfile(self, path: str) -> bool:
        return bool((found := self.find(path)) and found.is_file())

    def isdir(self, path: str) -> bool:
        return bool((found := self.find(path)) and (found == self._path.parent or found.is_dir()))

    def ls(self, path: str) -> list[str]:
        return [entry.name for entry in found.iterdir()] if (found := self.find(path)) else []

    def mtime(self, path: str) -> int:
        return 0

    def size(self, path: str) -> int:
        return found.stat().st_size if (found := self.find(path)) and self.isfile(path) else 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


def open_raster(path: Location, driver: str) -> Any:
    refuse_upload(path)
    return RemoteRaster(path, driver) if isinstance(path, RemotePath) else rasterio.open(path, driver=driver)


def files_of(raster: Any) -> tuple[Location, ...]:
    """The files that a raster is read from, such as the sources of a VRT."""
    if isinstance(raster, RemoteRaster):
        return raster.locations()
    return tuple(Path(name) for name in raster.files if not name.startswith("/vsi"))
