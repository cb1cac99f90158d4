"""Zarr stores, read as any other files are. This module needs the `zarr` extra."""

import asyncio
import builtins
import json
import os
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal, NoReturn, TypeVar

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from polcover.errors import DeniedError, InputError
from polcover.remote import Location, can_be_listed
from polcover.remote.paths import RemotePath
from polcover.remote.stores import WHOLE, Entry, Part, replaced

_Result = TypeVar("_Result")

_ROOT_FILES = ("zarr.json", ".zmetadata", ".zgroup")
_REQUESTS_AT_ONCE = 16
# Zarr reads a shard's index and then its chunks in one task, and they must be of one version of the file. That is not
# remembered beyond the task, since a Dask worker keeps a store open from one run to the next.
_shard: ContextVar[tuple[Location, Entry] | None] = ContextVar("shard", default=None)


class ZarrStore(Store):
    """A read-only store. Only a file that does not exist is absent; one that is denied or fails is an error."""

    supports_writes = supports_deletes = False
    supports_partial_writes: Literal[False] = False
    supports_listing = True

    def __init__(self, folder: Location) -> None:
        super().__init__(read_only=True)
        self._folder, self._root_files = folder, _root_files(folder)
        self.zarr_format: Literal[2, 3] = 3 if self._root_files["zarr.json"] else 2
        if root := self._root_files["zarr.json"]:
            self.is_consolidated = bool(json.loads(root).get("consolidated_metadata"))
        else:
            self.is_consolidated = bool(self._root_files[".zmetadata"])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ZarrStore) and self._folder == other._folder

    def __repr__(self) -> str:
        return str(self._folder)

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if key in self._root_files and byte_range is None:
            data = self._root_files[key]
        else:
            data = await self._read(self._folder / key, _span(byte_range))
        return None if data is None else prototype.buffer.from_bytes(data)

    async def _read(self, file: Location, span: slice) -> bytes | None:
        part = await _in_thread(_fetch, file, span)
        if span != WHOLE:
            if (shard := _shard.get()) and shard[0] == file and not (part and _is_same(part.entry, shard[1])):
                raise replaced(str(file))
            _shard.set(part and (file, part.entry))
        if part and span.stop is not None and len(part.data) != span.stop - span.start:
            raise InputError(f"{file} is truncated: it ends before byte {span.stop:,}")
        return part.data if part else None

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, byte_range) for key, byte_range in key_ranges))

    async def exists(self, key: str) -> bool:
        return await _in_thread((self._folder / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """Only the folders, since Zarr lists a group to find its arrays."""
        for name in await _in_thread(_folders_in, self._folder / prefix):
            yield name

    def _unsupported(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError("this store only reads arrays")

    set = set_partial_values = delete = list = list_prefix = _unsupported


def _root_files(folder: Location) -> dict[str, bytes | None]:
    """The files that tell a store's format. Some are always absent, and without leave to list, S3 denies those."""
    files = {name: folder / name for name in _ROOT_FILES}
    fetches = {name: _threads(os.getpid()).submit(_fetch, file, WHOLE) for name, file in files.items()}
    denials = {name: error for name, fetch in fetches.items() if isinstance(error := fetch.exception(), DeniedError)}
    parts = {name: None if name in denials else fetch.result() for name, fetch in fetches.items()}
    if not any(parts.values()):
        absent = InputError(f"{folder} does not exist, or is not a Zarr store: it has neither zarr.json nor .zgroup")
        raise next(iter(denials.values()), absent)
    for name, file in files.items():
        if not parts[name] and isinstance(file, RemotePath):
            file.take_as_absent()
    return {name: part.data if part else None for name, part in parts.items()}


def _folders_in(folder: Location) -> list[str]:
    if not can_be_listed(folder):
        raise InputError(
            f"{folder} cannot be listed, and has no consolidated metadata; add that with zarr.consolidate_metadata"
        )
    return sorted(entry.name for entry in folder.iterdir() if entry.is_dir())


def _span(byte_range: ByteRequest | None) -> slice:
    if byte_range is None:
        return WHOLE
    if isinstance(byte_range, RangeByteRequest):
        return slice(byte_range.start, byte_range.end)
    return slice(byte_range.offset if isinstance(byte_range, OffsetByteRequest) else -byte_range.suffix, None)


def _fetch(path: Location, span: slice) -> Part | None:
    if isinstance(path, RemotePath):
        return path.fetch(span)
    try:
        with path.open("rb") as file:
            start, end, _ = span.indices(size := file.seek(0, os.SEEK_END))
            file.seek(start)
            return Part(file.read(end - start), Entry(False, size))
    except (FileNotFoundError, NotADirectoryError):
        return None


def _is_same(one: Entry, other: Entry) -> bool:
    """An answer may leave the version untold."""
    return one.size == other.size and (one.version == other.version or not (one.version and other.version))


async def _in_thread(call: Callable[..., _Result], *arguments: Any) -> _Result:
    return await asyncio.wrap_future(_threads(os.getpid()).submit(call, *arguments))


@cache
def _threads(_process: int) -> ThreadPoolExecutor:
    """Zarr's own threads are few, and decode the chunks. Threads do not outlive a fork."""
    return ThreadPoolExecutor(_REQUESTS_AT_ONCE, "polcover-zarr")
