"""What a bucket or a web server can be asked."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

from polcover.errors import InputError, RemoteError

# How long a socket may be silent.
PATIENCE_SECONDS = 15.0
WHOLE = slice(0, None)


class Entry(NamedTuple):
    """A file or folder. `version` changes with a file's contents. A listing may leave it and `size` unknown."""

    is_folder: bool
    size: int | None = None
    version: str = ""


class Part(NamedTuple):
    """Bytes of a file, and the file as it was when they were read."""

    data: bytes
    entry: Entry


class Store(ABC):
    """One bucket or host, whose URL without secrets is `origin`. A key is a path in it, without slashes at its ends."""

    origin: str

    @abstractmethod
    def entry(self, key: str) -> Entry | None: ...

    @abstractmethod
    def listing(self, key: str) -> dict[str, Entry] | None:
        """A folder's entries by name, or None if it may not be listed."""

    @abstractmethod
    def read(self, key: str, entry: Entry, start: int, end: int) -> bytes:
        """A part of the file, which must still be the one that `entry` describes."""

    def fetch(self, key: str, span: slice) -> Part | None:
        """A slice of the file as it is now, or None if it does not exist. A store may do that in one request."""
        if not (entry := self.entry(key)) or entry.is_folder:
            return None
        start, end, _ = span.indices(entry.size or 0)
        return Part(self.read(key, entry, start, end) if start < end else b"", entry)

    def post(self, key: str, body: bytes) -> bytes:
        """The answer to a JSON request, such as for the next page of a search."""
        raise InputError(f"{self.origin}/{key} is no web address, so nothing can be posted to it")

    def query(self, key: str) -> str:
        """What follows the key in its URL. It may be a secret, and it may be all that tells two files apart."""
        return ""

    def check_upload(self, key: str) -> None:
        raise InputError(f"cannot write {self.origin}/{key}: outputs go to a local file or a bucket, not over HTTP")

    def upload(self, source: Path, key: str) -> None:
        self.check_upload(key)

    def remove(self, key: str) -> None:
        raise InputError(f"cannot remove {self.origin}/{key}")

    def _replaced(self, key: str) -> RemoteError:
        return replaced(f"{self.origin}/{key}")


def replaced(file: str) -> RemoteError:
    return RemoteError(f"{file} was replaced while it was being read; start again, to read only the new version")


def range_header(span: slice) -> str | None:
    """HTTP's words for a slice: from a start to an end, from a start on, or the last bytes. None for the whole file."""
    if span.start < 0:
        return f"bytes={span.start}"
    return None if span == WHOLE else f"bytes={span.start}-{'' if span.stop is None else span.stop - 1}"


def bare_tag(etag: str) -> str:
    """An ETag without the quotes and the mark of weakness, which differ between answers about one file."""
    return etag.removeprefix("W/").strip('"')
