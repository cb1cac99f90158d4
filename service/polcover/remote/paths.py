"""A URL with the methods of a path."""

import shutil
import tempfile
import urllib.parse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial, total_ordering
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from polcover.errors import InputError
from polcover.remote.blocks import BlockFile
from polcover.remote.buckets import check_login, open_bucket
from polcover.remote.confinement import COPIES, Allowed, allowed
from polcover.remote.stores import Entry, Part, Store

_PIECE = 32 * 2**20


class Status(NamedTuple):
    """`st_mtime_ns` is not a time, but like one it changes with the file."""

    st_size: int
    st_mtime_ns: str


@dataclass(eq=False)
class _Known:
    """What has been learned of a store since a URL was parsed. Readers ask the same things many times.

    The keys in `unlinked` are looked for even if their folder's listing lacks them, as an index page may.
    """

    store: Store
    allowed: Allowed | None = field(default_factory=allowed.get)
    entries: dict[str, Entry | None] = field(default_factory=dict)
    listings: dict[str, dict[str, Entry] | None] = field(default_factory=dict)
    unlinked: set[str] = field(default_factory=set)
    copies: "tempfile.TemporaryDirectory[str] | None" = None


_shared: ContextVar[dict[str, _Known] | None] = ContextVar("shared", default=None)


@contextmanager
def shared_listings() -> Iterator[None]:
    """URLs that are parsed within share what they learn, so that a folder is listed once for all of its files.

    It is for opening one scene. A URL that is parsed later knows nothing of them, and sees a file that was replaced.
    """
    token = _shared.set({})
    try:
        yield
    finally:
        _shared.reset(token)


def _known_of(place: str, open_store: Callable[[], Store]) -> _Known:
    if (shared := _shared.get()) is None:
        return _Known(open_store())
    if place not in shared:
        shared[place] = _Known(open_store())
    return shared[place]


@total_ordering
class RemotePath:
    """It has no `__fspath__`, so it cannot be mistaken for a local file. Its text has no password or signature."""

    def __init__(self, known: _Known, key: str) -> None:
        self._known, self._key = known, key
        plain = PurePosixPath(key)
        self.name, self.stem, self.suffix = plain.name, plain.stem, plain.suffix

    @classmethod
    def parse(cls, url: str) -> "RemotePath":
        scheme, _, rest = url.partition("://")
        host, _, key = rest.partition("/")
        if not host:
            raise InputError(f"the URL {url} names no bucket or host")
        check_login(url)
        if places := allowed.get():
            places.require(url)
        if scheme.lower() not in ("http", "https"):
            if "=" in rest.partition("?")[2]:
                raise InputError(f"{url} has a query, such as a signature, which only an http(s):// URL takes")
            bucket = f"{scheme.lower()}://{host}"
            return cls(_known_of(bucket, partial(open_bucket, bucket)), key.strip("/"))
        from polcover.remote.web import WebServer  # urllib3 is slow to import

        try:
            parts = urllib.parse.urlsplit(url)
        except ValueError:
            raise InputError(f"{url} is not a usable URL: check its host, and percent-encode any password") from None
        key = urllib.parse.unquote(parts.path).strip("/")
        # A signature is for one URL, and a login for the URLs that have it.
        known = _known_of(url if parts.query else f"{parts.scheme}://{parts.netloc}", partial(WebServer, parts, key))
        known.unlinked.add(key)
        if not known.entries.get(key):
            known.entries.pop(key, None)
        return cls(known, key)

    @property
    def _url(self) -> str:
        return f"{self._known.store.origin}/{urllib.parse.quote(self._key)}"

    @property
    def _store(self) -> Store:
        """For requests that read."""
        if self._known.allowed:
            self._known.allowed.require(self._url, str(self))
        return self._known.store

    def __str__(self) -> str:
        return f"{self._known.store.origin}/{self._key}".rstrip("/")

    def __repr__(self) -> str:
        return f"RemotePath({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RemotePath) or str(self) != str(other):
            return False
        return self._known.store.query(self._key) == other._known.store.query(other._key)

    def __lt__(self, other: object) -> bool:
        return str(self) < str(other)

    def __hash__(self) -> int:
        return hash(str(self))

    def __truediv__(self, name: str) -> "RemotePath":
        return RemotePath(self._known, f"{self._key}/{name}".strip("/"))

    @property
    def parent(self) -> "RemotePath":
        return RemotePath(self._known, self._key.rpartition("/")[0])

    def with_name(self, name: str) -> "RemotePath":
        return self.parent / name

    def with_suffix(self, suffix: str) -> "RemotePath":
        return self.with_name(self.stem + suffix)

    def resolve(self) -> "RemotePath":
        return self

    def exists(self) -> bool:
        return self._entry() is not None

    def is_dir(self) -> bool:
        return bool((entry := self._entry()) and entry.is_folder)

    def is_file(self) -> bool:
        return bool((entry := self._entry()) and not entry.is_folder)

    def stat(self) -> Status:
        if (entry := self._entry()) and entry.size is None and not entry.is_folder:
            entry = self._known.entries[self._key] = self._store.entry(self._key)
        if not entry:
            raise InputError(f"{self} does not exist")
        return Status(entry.size or 0, entry.version)

    def can_be_listed(self) -> bool:
        if self._key not in self._known.listings:
            is_allowed = not self._known.allowed or self._known.allowed.holds(self._url)
            self._known.listings[self._key] = self._store.listing(self._key) if is_allowed else None
        return self._known.listings[self._key] is not None

    def iterdir(self) -> Iterator["RemotePath"]:
        """Of a folder that cannot be listed, the entries that have been named."""
        names = set(self._known.listings[self._key] or ()) if self.can_be_listed() else set()
        named = (key.rpartition("/") for key, entry in list(self._known.entries.items()) if key and entry)
        return (self / name for name in sorted(names | {name for folder, _, name in named if folder == self._key}))

    def glob(self, pattern: str) -> Iterator["RemotePath"]:
        first, _, rest = pattern.partition("/")
        for entry in self.iterdir() if self.is_dir() else ():
            if fnmatchcase(entry.name, first):
                yield from entry.glob(rest) if rest else [entry]

    def open(self, mode: str = "rb") -> BlockFile:
        """Every read is of the version that was first seen, or fails."""
        entry = Entry(False, *(status := self.stat()))
        fetch = partial(self._store.read, self._key, entry)
        return BlockFile(str(self), (self._known, self._key), status.st_size, fetch)

    def read_bytes(self) -> bytes:
        return self.open().read()

    def fetch(self, span: slice) -> Part | None:
        """A slice of the file as it is now, past the cache and in one request. None if the file does not exist."""
        return self._store.fetch(self._key, span)

    def post(self, body: bytes) -> bytes:
        return self._store.post(self._key, body)

    def take_as_absent(self) -> None:
        self._known.entries[self._key] = None

    def downloaded(self) -> Path:
        """A local copy of the file, or of the folder and all in it, which lasts as long as the process."""
        if not self._known.copies:
            self._known.copies = tempfile.TemporaryDirectory(prefix="polcover-")
            _KEPT.append(self._known.copies)
            COPIES.add(str(Path(self._known.copies.name).resolve()))
        copy = Path(self._known.copies.name, *(part for part in self._key.split("/") if part != ".."))
        copy.parent.mkdir(parents=True, exist_ok=True)
        if self.is_dir():
            copy.mkdir(exist_ok=True)
            for entry in self.iterdir():
                entry.downloaded()
        elif not copy.exists():
            with copy.open("wb") as file:
                shutil.copyfileobj(self.open(), file, _PIECE)
        return copy

    def check_upload(self) -> None:
        self._known.store.check_upload(self._key)

    def upload(self, source: Path) -> None:
        self._known.store.upload(source, self._key)

    def unlink(self, missing_ok: bool = False) -> None:
        if not missing_ok or self.exists():
            self._known.store.remove(self._key)

    def _entry(self) -> Entry | None:
        if self._key not in self._known.entries:
            is_listed = self._key and self._key not in self._known.unlinked
            listing = self._known.listings.get(self.parent._key) if is_listed else None
            self._known.entries[self._key] = listing.get(self.name) if listing else self._store.entry(self._key)
        return self._known.entries[self._key]


_KEPT: "list[tempfile.TemporaryDirectory[str]]" = []
