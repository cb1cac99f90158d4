"""The time and memory that a piece of work may take, for code that does not know whose work it is doing.

The server grants an allowance to each tile. Elsewhere there is none, and these functions do nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Allowance:
    """`check` raises once the work must stop, and `take` unless so many more bytes can be had.

    Reading the values will keep `kept` bytes until the work ends, and each thread needs `scratch` more for a moment.
    """

    check: Callable[[], None]
    take: Callable[[int], None]
    kept: int = 0
    scratch: int = 0


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def granted(allowance: Allowance) -> Iterator[None]:
    token = _current.set(allowance)
    try:
        yield
    finally:
        _current.reset(token)


def checkpoint() -> None:
    """Call this in any loop whose length the input decides."""
    if allowance := _current.get():
        allowance.check()


def take(nbytes: int) -> None:
    """Call this before opening takes memory, such as that of a record for each band."""
    if allowance := _current.get():
        allowance.check()
        allowance.take(nbytes)


def expect(kept: int = 0, scratch: int = 0) -> None:
    """Say what reading will take later, so that it counts in the estimate."""
    if allowance := _current.get():
        allowance.kept, allowance.scratch = allowance.kept + kept, max(allowance.scratch, scratch)
