"""The thread pool that runs kernels over strips of rows."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import TypeVar

from polcover.errors import InputError
from polcover.runtime.allowance import checkpoint

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_STRIP_PIXELS = 32_768
_in_pool = threading.local()


def _cgroup_quota(root: Path) -> float:
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = " ".join((root / name).read_text() for name in files).split()
            return int(quota) / int(period) if int(quota) > 0 else math.inf
        except (OSError, ValueError):
            continue
    return math.inf


def available_cpus(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that this process may use: its affinity, capped by the container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, _cgroup_quota(cgroup)))


def thread_count() -> int:
    """The pool's size: `POLCOVER_THREADS`, or every available core if that is unset or 0."""
    setting = os.environ.get("POLCOVER_THREADS", "").strip() or "0"
    if not setting.isdecimal():
        raise InputError(f"POLCOVER_THREADS must be a whole number, or 0 for one a core, not {setting!r}")
    return int(setting) or available_cpus()


@cache
def _pool() -> ThreadPoolExecutor | None:
    threads = thread_count()
    if threads == 1:
        return None
    return ThreadPoolExecutor(threads, "polcover", initializer=lambda: setattr(_in_pool, "value", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def pool_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """Apply `function` to each item on the pool. Inside a pool task it runs in place, so tasks may nest."""

    def task(item: _Item) -> _Result:
        checkpoint()
        return function(item)

    work, pool = list(items), _pool()
    if pool is None or len(work) < 2 or getattr(_in_pool, "value", False):
        return [task(item) for item in work]
    context = copy_context()  # which holds the work's allowance
    return list(pool.map(lambda item: context.copy().run(task, item), work))


@contextmanager
def in_place(when: bool = True) -> Iterator[None]:
    """Keep this thread's tasks off the pool, as for work that is too small to be worth handing over."""
    before = getattr(_in_pool, "value", False)
    _in_pool.value = before or when
    try:
        yield
    finally:
        _in_pool.value = before


def over_rows(function: Callable[..., object], shape: tuple[int, ...], *arguments: object) -> None:
    """Call `function(*arguments, first_row, end_row)` for strips that cover an image of `shape` (..., H, W)."""
    height, width = shape[-2:]
    rows = max(1, _STRIP_PIXELS // max(width, 1))
    pool_map(lambda top: function(*arguments, top, min(top + rows, height)), range(0, height, rows))
