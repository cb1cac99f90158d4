"""Reading parts of remote files, through one cache of blocks."""

import io
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import Any

from polcover.errors import RemoteError

# Small, so that little more is fetched than is asked for. Neighbouring blocks are fetched in one request.
_BLOCK = 16 * 1024
_CACHED_BLOCKS = 128 * 2**20 // _BLOCK
_BLOCKS_A_REQUEST, _REQUESTS_AT_ONCE = 512, 8

_cache: OrderedDict[tuple[Hashable, int], bytes] = OrderedDict()
_lock = threading.Lock()


class BlockFile(io.RawIOBase):
    """A read-only file of `size` bytes, of which `fetch(start, end)` gives any part. Its cache key is `identity`."""

    def __init__(self, name: str, identity: Hashable, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self.name, self._identity, self._size, self._fetch = name, identity, size, fetch
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._size)[whence]) < 0:
            raise OSError(f"cannot seek before the start of {self.name}")
        self._position = position
        return position

    def read(self, size: int | None = -1) -> bytes:
        [data] = self.get_byte_ranges([self._position], [self._size if size is None or size < 0 else size])
        self._position += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def get_byte_ranges(self, offsets: Iterable[int], sizes: Iterable[int]) -> list[bytes]:
        """Several parts at once. GDAL asks for a window's tiles by this name."""
        spans = [(start, min(start + size, self._size)) for start, size in zip(offsets, sizes, strict=True)]
        needed = [range(start // _BLOCK, -(-end // _BLOCK)) if start < end else range(0) for start, end in spans]
        blocks = self._blocks(sorted({index for indices in needed for index in indices}))
        return [
            b"".join(blocks[index] for index in indices)[start % _BLOCK : start % _BLOCK + end - start]
            for (start, end), indices in zip(spans, needed, strict=True)
        ]

    def _blocks(self, indices: list[int]) -> dict[int, bytes]:
        with _lock:
            found = {index: _cache[self._identity, index] for index in indices if (self._identity, index) in _cache}
        missing = enumerate(index for index in indices if index not in found)
        groups = groupby(missing, lambda pair: (pair[1] - pair[0], pair[1] // _BLOCKS_A_REQUEST))
        runs = [[index for _, index in group] for _, group in groups]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for run, data in zip(runs, (pool.map if runs[1:] else map)(self._run, runs), strict=True):
                found |= {index: data[at * _BLOCK : (at + 1) * _BLOCK] for at, index in enumerate(run)}
        with _lock:
            for index in indices[-_CACHED_BLOCKS:]:
                _cache[self._identity, index] = found[index]
                _cache.move_to_end((self._identity, index))
            while len(_cache) > _CACHED_BLOCKS:
                _cache.popitem(last=False)
        return found

    def _run(self, indices: list[int]) -> bytes:
        start, end = indices[0] * _BLOCK, min((indices[-1] + 1) * _BLOCK, self._size)
        if len(data := self._fetch(start, end)) != end - start:
            raise RemoteError(f"{self.name} gave {len(data):,} bytes in place of {end - start:,}; has it changed?")
        return data
