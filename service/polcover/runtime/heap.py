"""Settings of the whole process, above all how glibc's allocator treats large arrays, and the process's real size."""

import ctypes
import gc
import mmap
import os
import sys
import warnings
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


def tune_process() -> None:
    """For a process that is polcover's own, before it imports the libraries."""
    # Importing makes many objects and no garbage, and at the end there is nothing worth collecting.
    gc.set_threshold(100_000)
    # The package has its own pool. Starting OpenBLAS's as well takes longer than many commands use it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # looking for them reads every installed package
    os.environ.setdefault("GDAL_CACHEMAX", "128")  # megabytes, in place of a twentieth of the machine's memory
    warnings.filterwarnings("ignore", module="rasterio", message=".*(geotransform|identity matrix)")
    reuse_memory()


def return_free_memory() -> None:
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def resident_bytes(process: int | str = "self", mapped_files: bool = True) -> int:
    """0 on a system without /proc."""
    with suppress(OSError):
        resident, shared = map(int, Path(f"/proc/{process}/statm").read_bytes().split()[1:3])
        return (resident if mapped_files else resident - shared) * mmap.PAGESIZE
    return 0
