"""How much work a worker takes on: tiles computing, tiles waiting, and the memory of both."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from polcover.api import metrics
from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import OverloadError, TooLargeError
from polcover.runtime.heap import return_free_memory
from polcover.runtime.parallel import thread_count

# A waiting tile looks this often at its caller and its deadline.
_LOOK_SECONDS = 0.05
# What a smaller tile frees is kept for the next one, which is faster.
_LARGEST_KEPT = 768 * MEGABYTE


class Admission:
    """`room` gives the bytes that the worker's budget leaves for requests, beside the models that are loaded now.

    A tile holds a slot only from when it has fully arrived until its answer is built. So a slow client holds no slot,
    and no more memory than the bytes that it has sent or has yet to fetch.
    """

    def __init__(self, settings: Settings, room: Callable[[], int]) -> None:
        # A tile's own thread computes too, so more tiles than threads would use more cores than the worker was given.
        self.slots = min(settings.max_concurrent, thread_count())
        self.most_tiles = settings.max_concurrent + settings.max_queue
        self.most_buffered = max(settings.max_buffered_mb, settings.max_body_mb) * MEGABYTE
        self.room = room
        self.changed = threading.Condition()
        self.tickets: list[Ticket] = []
        self.queue: list[Ticket] = []

    def held(self) -> int:
        return sum(ticket.size for ticket in self.tickets)

    def buffered(self) -> int:
        return sum(ticket.size for ticket in self.tickets if ticket not in self.queue[: self.slots])

    def require_possible(self, size: int, what: str) -> None:
        if size > (room := self.room()):
            raise TooLargeError(
                f"with {what}, this request needs about {size / MEGABYTE:,.0f} MB, but a worker has "
                f"{max(room, 0) / MEGABYTE:,.0f} for requests (max-memory-mb); send smaller tiles, ask for fewer "
                "outputs, or use a binary format"
            )


class Ticket:
    """One request's claim on the worker. `check` raises once its caller is gone or its time is up."""

    def __init__(self, admission: Admission, check: Callable[[], None]) -> None:
        self._admission, self._check = admission, check
        self.size, self.peak, self._waiting = 0, 0, False
        with admission.changed:
            self._check_queue()
            self._check_buffered(admission.buffered())
            admission.tickets.append(self)

    def receive(self, size: int) -> None:
        """Count more of the body. Bodies on their way leave half of the room for computing."""
        admission = self._admission
        admission.require_possible(self.size + size, "its body")
        with admission.changed:
            self.size += size
            buffered, room = admission.buffered(), admission.room()
            self._check_buffered(buffered)
            if admission.held() > room or buffered > max(room // 2, self.size):
                raise _rejected("memory", "other tiles fill max-memory-mb")

    @contextmanager
    def slot(self) -> Iterator[None]:
        """Wait for a turn to compute, in the order of arrival."""
        admission = self._admission
        with admission.changed:
            self._check_queue()
            admission.queue.append(self)
        try:
            with metrics.IN_FLIGHT.track_inprogress():
                self._wait(lambda: self in admission.queue[: admission.slots])
                yield
        finally:
            self.leave_queue()

    def leave_queue(self, stuck: bool = False) -> None:
        """A tile that is `stuck` keeps its memory, so no other should wait for that."""
        with self._admission.changed:
            self._waiting = stuck
            if self in self._admission.queue:
                self._admission.queue.remove(self)
            self._admission.changed.notify_all()

    def grow(self, size: int, what: str) -> None:
        self.reserve(self.size + size, what)

    def reserve(self, size: int, what: str) -> None:
        """Wait until this request can have `size` bytes in all."""
        admission = self._admission
        admission.require_possible(size, what)

        def granted() -> bool:
            if size <= self.size or admission.held() - self.size + size <= admission.room():
                self.size, self.peak = max(size, self.size), max(size, self.peak)
                return True
            # Only a tile that is computing or leaving gives memory back; those that wait would wait for each other.
            if not any(other.size and not other._waiting for other in admission.tickets if other is not self):
                raise _rejected("memory", "waiting tiles fill max-memory-mb")
            return False

        self._wait(granted)

    def shrink(self, size: int) -> None:
        """Keep only `size` bytes, as for an answer on its way."""
        if self.size - size > _LARGEST_KEPT:
            return_free_memory()
        with self._admission.changed:
            self.size = size
            self._admission.changed.notify_all()

    def close(self) -> None:
        self.shrink(0)
        with self._admission.changed:
            if self in self._admission.tickets:
                self._admission.tickets.remove(self)

    def _check_queue(self) -> None:
        if len(self._admission.queue) >= self._admission.most_tiles:
            raise _rejected("queue", "as many tiles are waiting as max-queue allows")

    def _check_buffered(self, buffered: int) -> None:
        if buffered > self._admission.most_buffered:
            raise _rejected("memory", "bodies and answers on their way fill max-buffered-mb")

    def _wait(self, ready: Callable[[], bool]) -> None:
        changed = self._admission.changed
        with changed:
            if ready():
                return
        with metrics.WAITING.track_inprogress():
            while True:
                self._check()
                with changed:
                    if ready():
                        self._waiting = False
                        return
                    self._waiting = True
                    changed.wait(_LOOK_SECONDS)


def _rejected(reason: str, cause: str) -> OverloadError:
    metrics.REJECTED.labels(reason).inc()
    return OverloadError(f"the server is busy: {cause}; try again shortly")
