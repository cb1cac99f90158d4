"""How glibc's allocator treats large arrays. On any other C library these do nothing."""

import ctypes
import sys
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8
_KEPT_BYTES = 512 * 2**20


def reuse_memory() -> None:
    """Keep freed arrays for the next tile, in one heap for all threads. This is for a whole process to decide.

    Fresh pages cost more than much of the work that is done on them. With a heap for each thread, memory would grow.
    """
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_MAX, 0), (_M_TRIM_THRESHOLD, _KEPT_BYTES)):
                ctypes.CDLL(None).mallopt(option, value)


def return_free_memory() -> None:
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
