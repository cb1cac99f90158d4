"""A limit on where a job may read. It holds for paths and URLs that are opened within `confined`, then and later."""

import os
import re
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from polcover.errors import ForbiddenError

# The temporary folders that hold this process's downloads and unpacked archives.
COPIES: set[str] = set()
_URL = re.compile(r"([a-z][a-z0-9]+)://(?:[^/?#]*@)?([^/?#]+)([^?#]*)", re.IGNORECASE)
_USUAL_PORTS = {"http": ":80", "https": ":443"}


class Allowed(NamedTuple):
    """All that lies under one of the `prefixes`, and under none of the `excluded`. Both go by whole names."""

    prefixes: tuple[str, ...]
    excluded: tuple[str, ...] = ()

    def holds(self, place: str) -> bool:
        parts = _parts(place)
        # Some servers drop what follows a semicolon, and some take a backslash for a slash.
        if "\\" in place.partition("?")[0] or any("\\" in part or part.partition(";")[0] == ".." for part in parts):
            return False
        prefixes, excluded = ([_parts(prefix) for prefix in group] for group in self)
        is_copy = parts[0] == "/" and not COPIES.isdisjoint(map(str, Path(*parts).parents))
        return is_copy or (_is_under(parts, prefixes) and not _is_under(parts, excluded))

    def require(self, place: str, what: str = "") -> None:
        if not self.holds(place):
            cure = "lies outside the places that jobs may read" if self.prefixes else "may not be read"
            raise ForbiddenError(f"{what or place[:300]} {cure}; the server's --allow names them")


def _parts(place: str) -> tuple[str, ...]:
    """The names on the way to a place: those of a path once its links are followed, or of a URL from its origin."""
    if not (url := _URL.match(place)):
        return Path(os.path.realpath(place.replace("\0", ""))).parts
    scheme, host = url[1].lower(), url[2].lower().removesuffix(_USUAL_PORTS.get(url[1].lower(), ""))
    return f"{scheme}://{host}", *(part for part in urllib.parse.unquote(url[3]).split("/") if part not in ("", "."))


def _is_under(parts: tuple[str, ...], prefixes: list[tuple[str, ...]]) -> bool:
    return any(parts[: len(prefix)] == prefix for prefix in prefixes)


allowed: ContextVar[Allowed | None] = ContextVar("allowed", default=None)


@contextmanager
def confined(places: Allowed | None) -> Iterator[None]:
    token = allowed.set(places)
    try:
        yield
    finally:
        allowed.reset(token)


def require_allowed(path: object, within: frozenset[Path] = frozenset()) -> None:
    """Of a local folder, that is all in it, and of a file its side files too. A remote path checks its own requests."""
    if not (places := allowed.get()) or not isinstance(path, Path):
        return
    places.require(str(path))
    if path.is_dir() and (folder := path.resolve()) not in within:
        for entry in os.scandir(path):
            if entry.is_symlink() or entry.is_dir():
                require_allowed(Path(entry), within | {folder})
    elif not within and path.is_file():
        for name in os.listdir(path.parent):  # noqa: PTH208 (far faster in a large folder)
            if name.lower().startswith(f"{path.stem.lower()}."):
                require_allowed(path.with_name(name), frozenset([path]))
