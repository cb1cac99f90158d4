"""How much work a worker takes on. What does not fit is refused at once, so that the caller can try elsewhere."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from polcover.api import metrics
from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import OverloadError
from polcover.parallel import thread_count


class Admission:
    """A tile holds a slot only from when it has fully arrived until its answer is built.

    So a slow client holds no slot, and no more memory than the bytes that it has sent or has yet to fetch.
    """

    def __init__(self, settings: Settings) -> None:
        # A tile's own thread computes too, so more tiles than threads would use more cores than the worker was given.
        self._slots = threading.Semaphore(min(settings.max_concurrent, thread_count()))
        self._most_tiles = settings.max_concurrent + settings.max_queue
        self._most_bytes = max(settings.max_buffered_mb, settings.max_body_mb) * MEGABYTE
        self._tiles = self._bytes = 0
        self._lock = threading.Lock()

    def check(self) -> None:
        if self._tiles >= self._most_tiles:
            raise _rejected("queue", "as many tiles are waiting as max-queue allows")
        if self._bytes > self._most_bytes:
            raise _rejected("memory", "bodies and answers on their way fill max-buffered-mb")

    def hold(self, size: int) -> None:
        """Count bytes on their way in or out. A negative size gives them back."""
        with self._lock:
            self._bytes += size

    def check_memory(self) -> None:
        if self._bytes > self._most_bytes:
            self.check()

    @contextmanager
    def slot(self) -> Iterator[None]:
        with self._lock:
            self.check()
            self._tiles += 1
        try:
            with metrics.IN_FLIGHT.track_inprogress(), self._slots:
                yield
        finally:
            with self._lock:
                self._tiles -= 1


def _rejected(reason: str, cause: str) -> OverloadError:
    metrics.REJECTED.labels(reason).inc()
    return OverloadError(f"the server is busy: {cause}; try again shortly")
