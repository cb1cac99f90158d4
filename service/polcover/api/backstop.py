"""What catches the memory that the estimates miss: a worker's real size."""

import gc
import mmap
import time
from enum import IntEnum

from polcover.api.settings import MEGABYTE
from polcover.runtime.heap import resident_bytes, return_free_memory

# A tile may take a worker over its share for a moment.
_PATIENCE_SECONDS = 3.0
# A new worker would be no smaller than this one was at its start, so this one must have grown.
_LEAST_GROWTH = 32 * MEGABYTE


class State(IntEnum):
    """Where a worker is in its life. The last two are the reasons for which it asks to be replaced."""

    STARTING = 0
    SERVING = 1
    MEMORY = 2
    DEADLINE = 3


class SharedState:
    """Made before the fork, so that the worker writes it and the master reads it."""

    def __init__(self) -> None:
        self._byte = mmap.mmap(-1, 1)

    def get(self) -> State:
        return State(self._byte[0])

    def set(self, state: State) -> None:
        self._byte[0] = state

    @property
    def reason(self) -> str:
        """Why the worker is to be replaced, or ""."""
        return self.get().name.lower() if self.get() > State.SERVING else ""


class SizeWatch:
    """`size` is the worker's resident memory at the last look."""

    def __init__(self, share: int) -> None:
        self.size = resident_bytes()
        self._most = max(share, self.size + _LEAST_GROWTH)
        self._over_since: float | None = None

    def stays_over(self) -> bool:
        """Look again. Whether the worker has been over its share for some seconds, with its garbage given back."""
        if resident_bytes() > self._most and self._over_since is None:
            gc.collect()
        if resident_bytes() > self._most:
            return_free_memory()
        self.size, now = resident_bytes(), time.monotonic()
        self._over_since = (self._over_since or now) if self.size > self._most else None
        return now - (self._over_since or now) >= _PATIENCE_SECONDS
