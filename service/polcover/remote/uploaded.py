"""A folder in memory, with the methods of a path. Nothing outside it can be reached through one."""

import io
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import PurePosixPath
from typing import NamedTuple, Self

from polcover.errors import InputError
from polcover.remote.paths import Status

Parts = tuple[str, ...]


class Content(NamedTuple):
    """A file's bytes, and the `suffix` that they call for, whatever its name says."""

    data: bytes
    suffix: str = ""


@dataclass(frozen=True, order=True)
class UploadedPath:
    """It has no `__fspath__`, so no library can take it for a local file."""

    parts: Parts
    _files: Mapping[Parts, Content] = field(compare=False, repr=False)
    _folders: Mapping[Parts, Mapping[str, None]] = field(compare=False, repr=False)

    @classmethod
    def holding(cls, files: Mapping[Parts, Content]) -> Self:
        folders: dict[Parts, dict[str, None]] = defaultdict(dict)
        for parts in files:
            for depth, name in enumerate(parts):
                folders[parts[:depth]][name] = None
        return cls((), files, dict(folders))

    def __str__(self) -> str:
        return "/".join(self.parts[1:] or self.parts) or "the upload"

    def __truediv__(self, name: str) -> Self:
        parts = self.parts
        for part in name.split("/"):
            parts = parts[:-1] if part == ".." else parts if part in ("", ".") else (*parts, part)
        return type(self)(parts, self._files, self._folders)

    @property
    def name(self) -> str:
        return self.parts[-1] if self.parts else ""

    @property
    def stem(self) -> str:
        return PurePosixPath(self.name).stem

    @property
    def suffix(self) -> str:
        return (self.is_file() and self._files[self.parts].suffix) or PurePosixPath(self.name).suffix

    @property
    def parent(self) -> Self:
        return self / ".."

    def with_name(self, name: str) -> Self:
        return self.parent / name

    def with_suffix(self, suffix: str) -> Self:
        return self.with_name(self.stem + suffix)

    def resolve(self) -> Self:
        return self

    def exists(self) -> bool:
        return self.is_file() or self.is_dir()

    def is_dir(self) -> bool:
        return self.parts in self._folders

    def is_file(self) -> bool:
        return self.parts in self._files

    def stat(self) -> Status:
        return Status(len(self.read_bytes()), "")

    def iterdir(self) -> Iterator[Self]:
        return (self / name for name in self._folders.get(self.parts, ()))

    def glob(self, pattern: str) -> Iterator[Self]:
        return (entry for entry in self.iterdir() if fnmatchcase(entry.name, pattern))

    def open(self, mode: str = "rb") -> io.BytesIO:
        return io.BytesIO(self.read_bytes())

    def read_bytes(self) -> bytes:
        if not self.is_file():
            raise InputError(f"{self} is not among the files that were sent")
        return self._files[self.parts].data

    def unlink(self, missing_ok: bool = False) -> None:
        raise InputError(f"cannot remove {self}")
