"""How glibc's allocator treats large arrays, and the process's real size. Elsewhere these do nothing."""

import ctypes
import mmap
import sys
from contextlib import suppress
from pathlib import Path

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
# Larger arrays get pages of their own, since the gaps that they leave would make the heap grow.
_LARGEST_IN_HEAP, _KEPT_BYTES = 32 * 2**20, 256 * 2**20


def reuse_memory() -> None:
    """Keep freed arrays for the next tile, in one heap for all threads. This is for a whole process to decide.

    Fresh pages cost more than much of the work that is done on them. With a heap for each thread, memory would grow.
    """
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            for option, value in (
                (_M_ARENA_MAX, 1),
                (_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP),
                (_M_TRIM_THRESHOLD, _KEPT_BYTES),
            ):
                ctypes.CDLL(None).mallopt(option, value)


def return_free_memory() -> None:
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def resident_bytes() -> int:
    """0 on a system without /proc."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_bytes().split()[1]) * mmap.PAGESIZE
    return 0
