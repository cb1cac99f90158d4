"""Calls that give up after a time, whatever hangs beneath them: a socket, a library's retries or a lost mount."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_Result = TypeVar("_Result")

# A call that was given up keeps its thread until it ends, so their number is limited.
_THREADS = threading.BoundedSemaphore(64)


def within(seconds: float, call: Callable[[], _Result]) -> _Result:
    """The result of `call`, or TimeoutError."""
    outcome: Future[_Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)
        finally:
            _THREADS.release()

    if _THREADS.acquire(timeout=seconds):
        threading.Thread(target=run, name="polcover-registry", daemon=True).start()
        if wait([outcome], seconds).done:
            return outcome.result()
    raise TimeoutError(f"it did not answer within {seconds:.0f} seconds")
