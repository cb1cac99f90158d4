"""Numba kernels that cost a command nothing until one is called, and little then.

Importing Numba and preparing it to compile takes about a second, which is as long as most commands need for their work.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])
_lock = threading.RLock()


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL, and keep the machine code on disk where a folder is writable."""

    def make(numba: Any) -> Any:
        dispatcher = numba.njit(error_model="numpy", nogil=True)(function)
        with suppress(RuntimeError):  # no folder is writable
            dispatcher._cache = _cache_class()(function)
        return dispatcher

    return cast(_Function, _Deferred(function, make))


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it."""
    return cast(
        _Function, _Deferred(function, lambda numba: numba.njit(error_model="numpy", forceinline=True)(function))
    )


@cache
def loaded(module: str) -> ModuleType:
    """A module of kernels that imports Numba itself, and so is imported only when one of them is needed."""
    return import_module(module)


class _Deferred:
    def __init__(self, function: Callable[..., Any], make: Callable[[Any], Any]) -> None:
        self._make = make
        self._compiled: Any = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self._made())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees this when another kernel calls it."""
        return self._made()._numba_type_

    def _made(self) -> Any:
        with _lock:
            if not self._compiled:
                import numba

                self._compiled = self._make(numba)
        return self._compiled


@cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache
    from numba.core.runtime.nrt import rtsys

    class Cache(FunctionCache):
        """A kernel that cannot be loaded is compiled again, and one that cannot be saved still runs."""

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            # Numba's own method first imports all that it can compile, and parts of SciPy. Machine code needs
            # neither. `make bench-shortcuts` measures what this saves.
            with suppress(Exception):
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            with suppress(Exception):
                return super().load_overload(sig, target_context)
            with suppress(OSError):
                self.flush()
            return None

        def save_overload(self, sig: Any, data: Any) -> None:
            try:
                super().save_overload(sig, data)
            except Exception as error:
                _warn_once(self.cache_path, getattr(error, "strerror", None) or type(error).__name__)

    return Cache


@cache
def _warn_once(folder: str, cause: str) -> None:
    logging.getLogger("polcover").warning(
        "cannot write the kernel cache in %s (%s), so kernels are compiled at each start; free some space, "
        "or set NUMBA_CACHE_DIR",
        folder,
        cause,
    )
