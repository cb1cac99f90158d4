"""Files in buckets and on web servers. Only commands and the Python functions use them; the service fetches nothing."""

import os
import re
import urllib.parse
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Protocol, Self

from polcover.errors import InputError
from polcover.remote.paths import RemotePath
from polcover.remote.uploaded import UploadedPath

# GDAL's zip:// names a local file.
_URL = re.compile(r"(?!zip:|file:)[a-z][a-z0-9]+://", re.IGNORECASE)


class Location(Protocol):
    """What a `Path`, a `RemotePath` and an `UploadedPath` can all do. To open one by name, take a `local_copy`."""

    @property
    def name(self) -> str: ...
    @property
    def stem(self) -> str: ...
    @property
    def suffix(self) -> str: ...
    @property
    def parent(self) -> Self: ...
    def __truediv__(self, name: str, /) -> Self: ...
    def __lt__(self, other: Any, /) -> bool: ...
    def __hash__(self) -> int: ...
    def with_name(self, name: str) -> Self: ...
    def with_suffix(self, suffix: str) -> Self: ...
    def resolve(self) -> Self: ...
    def exists(self) -> bool: ...
    def is_dir(self) -> bool: ...
    def is_file(self) -> bool: ...
    def stat(self) -> Any: ...
    def iterdir(self) -> Iterable[Self]: ...
    def glob(self, pattern: str) -> Iterable[Self]: ...
    def open(self, mode: str) -> Any: ...
    def read_bytes(self) -> bytes: ...
    def unlink(self, missing_ok: bool = False) -> None: ...


def is_url(text: str) -> bool:
    return _URL.match(text) is not None


def located(name: str | os.PathLike[str]) -> Location:
    """A `Path`, or for a URL a `RemotePath`."""
    text = os.fspath(name)
    return RemotePath.parse(text) if is_url(text) else Path(text.removeprefix("file://"))


def linked(href: str, source: Location) -> Location:
    """The file that a document names. A remote one cannot name a local file, nor an upload any but its own."""
    if is_url(href) and is_upload(source):
        raise InputError(f"{source} names {href[:200]}, but it can name only the files that were sent with it")
    if is_url(href):
        return located(href)
    if not isinstance(source, RemotePath):
        path = source.parent / href.removeprefix("file://")
        return path if path.exists() else source.parent / urllib.parse.unquote(href.removeprefix("file://"))
    if href.startswith("file:"):
        raise InputError(f"{source} names the local file {href[:200]}, which a remote document may not")
    if "?" in href:
        return located(urllib.parse.urljoin(str(source), href))
    target = source.parent
    while href.startswith("/") and target != target.parent:
        target = target.parent
    for part in filter(None, urllib.parse.unquote(href).split("/")):
        target = target.parent if part == ".." else target if part == "." else target / part
    return target


def is_remote_store(path: Location) -> bool:
    """A Zarr store at a URL is known by its suffix, since a web server may deny having the folder itself."""
    return isinstance(path, RemotePath) and path.suffix.lower() == ".zarr"


def is_upload(path: Location) -> bool:
    return isinstance(path, UploadedPath)


def refuse_upload(path: Location) -> None:
    """For formats that are opened by name, and could lead to other files."""
    if is_upload(path):
        raise InputError(f"{path} is in a format that cannot be uploaded; send GeoTIFF, netCDF-4, HDF5 or NumPy files")


def local_copy(path: Location) -> Path:
    """The path itself, or a download of the file or folder that lasts as long as the process."""
    refuse_upload(path)
    return path.downloaded() if isinstance(path, RemotePath) else Path(str(path))


def can_be_listed(folder: Location) -> bool:
    return not isinstance(folder, RemotePath) or folder.can_be_listed()
