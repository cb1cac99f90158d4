"""Numba kernels that cost a command nothing until one is called, and little then.

Importing Numba and preparing it to compile takes about a second, which is as long as most commands need for their work.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])

_lock = threading.RLock()


def kernel(function: _Function) -> _Function:
    """Compile on first use, without the GIL, and keep the machine code on disk where a folder is writable."""
    return cast(_Function, _Deferred(function, cached=True, nogil=True))


def inline(function: _Function) -> _Function:
    """Compile a helper into the kernels that call it."""
    return cast(_Function, _Deferred(function, cached=False, forceinline=True))


class _Deferred:
    def __init__(self, function: Callable[..., Any], cached: bool, **options: Any) -> None:
        self._function, self._cached, self._options = function, cached, options
        self._dispatcher: Any = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> Any:
        return (self._dispatcher or self._made())(*arguments)

    @property
    def _numba_type_(self) -> Any:
        """How Numba sees this when another kernel calls it."""
        return self._made()._numba_type_

    def _made(self) -> Any:
        with _lock:
            if not self._dispatcher:
                import numba

                dispatcher = numba.njit(error_model="numpy", **self._options)(self._function)
                if self._cached:
                    with suppress(RuntimeError):  # no folder is writable
                        dispatcher._cache = _cache_class()(self._function)
                self._dispatcher = dispatcher
        return self._dispatcher


@cache
def _cache_class() -> type:
    from numba.core.caching import FunctionCache
    from numba.core.runtime.nrt import rtsys

    class Cache(FunctionCache):
        def load_overload(self, sig: Any, target_context: Any) -> Any:
            """Numba would first import all that it can compile, and parts of SciPy. Machine code needs neither."""
            with suppress(Exception):
                rtsys.initialize(target_context)
                return self._load_overload(sig, target_context)
            return super().load_overload(sig, target_context)

    return Cache
