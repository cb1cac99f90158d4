"""Planes that are stored together, and are therefore read together.

A pixel-interleaved GeoTIFF decodes all its bands to give one, and a cube decodes all the dates of a chunk. A series is
read date after date through one window, so each thread keeps the planes that it will ask for next. An upload is read
whole in any case, so its planes are decoded once and kept.
"""

import math
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from polcover.arrays import Array
from polcover.geo.windows import Shape, Window
from polcover.runtime import allowance
from polcover.scenes.band import Lazy

_BYTES_A_THREAD = 256 * 2**20
_MOST_BATCHES_A_THREAD = 16


class _Batch(NamedTuple):
    window: Window
    planes: dict[int, Array]
    nbytes: int


class _Kept(threading.local):
    def __init__(self) -> None:
        self.batches: WeakKeyDictionary[BatchReader, _Batch] = WeakKeyDictionary()


_kept = _Kept()


def forget_batches() -> None:
    """Free this thread's planes, once it is done with a window."""
    _kept.batches.clear()


class BatchReader:
    """`read(indexes, window)` gives (N, H, W) planes, of which `together` in a row are stored together.

    Only those that were reserved are read with another. Those of an upload, which has a `whole` shape, just once.
    """

    def __init__(
        self, read: Callable[[Sequence[int], Window], Array], together: int, itemsize: int, whole: Shape | None = None
    ) -> None:
        self._read, self._together, self._itemsize, self._whole = read, together, itemsize, whole
        self._groups: dict[int, list[int]] = {}
        self._places: dict[int, tuple[list[int], int]] = {}
        self._decoded: dict[int, Array] = {}
        self._lock = threading.Lock()

    def lazy(self, index: int, shape: Shape, dtype: np.dtype[Any]) -> Lazy:
        return Lazy(shape, dtype, lambda key: self.plane(index, Window.of_slices(*key)))

    def reserve(self, index: int) -> None:
        if index not in self._places:
            group = self._groups.setdefault(index // self._together, [])
            self._places[index] = group, len(group)
            group.append(index)
            allowance.expect(kept=math.prod(self._whole or (0,)) * self._itemsize)

    def plane(self, index: int, window: Window) -> Array:
        """The caller must not change the result."""
        allowance.checkpoint()
        group, at = self._places.get(index, ([index], 0))
        if self._whole:
            with self._lock:
                if index not in self._decoded:
                    self._decoded.update(zip(group, self._read(group, Window.whole(self._whole)), strict=True))
            return self._decoded[index][window.slices]
        if len(group) == 1:
            return self._read([index], window)[0]
        batches = _kept.batches
        if self not in batches or batches[self].window != window or index not in batches[self].planes:
            for reader in [self, *list(batches)[: -_MOST_BATCHES_A_THREAD + 1]]:
                batches.pop(reader, None)
            room = max(_BYTES_A_THREAD - sum(batch.nbytes for batch in batches.values()), _BYTES_A_THREAD // 4)
            count = max(room // max(math.prod(window.shape) * self._itemsize, 1), 1)
            # A date's planes may be asked for in any order, so a few before this one are read too.
            indexes = group if len(group) <= count else group[max(at - count // 16, 0) :][:count]
            planes = self._read(indexes, window)
            batches[self] = _Batch(window, dict(zip(indexes, planes, strict=True)), planes.nbytes)
        return batches[self].planes[index]
