"""The other end of a request: how long it may take, and whether it is still there."""

import select
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar

from polcover.errors import AbandonedError, ExpiredError

# An answer that is ready, or a refusal, gets at least this long to leave, and a late tile to notice that it is.
GRACE_SECONDS = 2.0
_RESET_MILLISECONDS = 20
# Each look at the connection hands the interpreter to another thread, which would slow a small tile down.
_LOOK_SECONDS = 0.005
_LATER_LOOK_SECONDS = 0.05


class Caller:
    """The worker makes one for each request. Without a `connection`, only its time can run out.

    `give_up` frees the slot of a tile whose thread does not stop, and returns its answer; of any other request, b"".
    """

    def __init__(self, seconds: float, connection: socket.socket | None = None) -> None:
        self._seconds, self._connection = seconds, connection
        self._deadline = time.monotonic() + seconds
        self._cut_at, self._receiving, self._probed = self._deadline + GRACE_SECONDS, True, False
        self._next_look, self._thread = time.monotonic() + _LOOK_SECONDS, threading.get_ident()
        self.give_up: Callable[[], bytes] | None = None
        self.is_given_up = False

    @property
    def expired(self) -> bool:
        return time.monotonic() > self._deadline

    def received(self) -> None:
        """From here until the answer, the application watches the time, so that it can say why it gives up."""
        self._receiving, self._cut_at = False, float("inf")

    def answering(self) -> None:
        self.give_up = None
        self._receiving, self._cut_at = False, max(self._deadline, time.monotonic() + GRACE_SECONDS)

    def enforce(self) -> None:
        """Stop a caller that is too slow in sending or in fetching, and answer one whose tile overruns its deadline.

        One that is still sending can be answered too.
        """
        if self._connection and self.expired:
            with suppress(OSError):
                is_late = not self._receiving and time.monotonic() > self._deadline + GRACE_SECONDS
                if is_late and (give_up := self.give_up) and (answer := give_up()):
                    self.give_up, self.is_given_up, self._cut_at = None, True, 0.0
                    self._connection.send(answer, socket.MSG_DONTWAIT)
                if time.monotonic() > self._cut_at:
                    self._connection.shutdown(socket.SHUT_RDWR)
                elif self._receiving:
                    self._connection.shutdown(socket.SHUT_RD)

    def check(self) -> None:
        """Raise unless the work is still of use. Only the request's own thread looks at the connection."""
        if (now := time.monotonic()) > self._next_look and threading.get_ident() == self._thread:
            if self.hung_up():
                raise AbandonedError("the client hung up before its answer")
            self._next_look = now + _LATER_LOOK_SECONDS
        if self.expired:
            raise self.too_late()

    def too_late(self) -> ExpiredError:
        return ExpiredError(
            f"the tile was not done within {self._seconds:g} seconds (request-seconds); "
            "try again shortly, or send smaller tiles"
        )

    def hung_up(self) -> bool:
        """A client may close only its sending side, and still wait. An interim answer makes any other one reset."""
        if not self._connection:
            return False
        try:
            if self._connection.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT):
                return False
            if not self._probed:
                self._connection.sendall(b"HTTP/1.1 100 Continue\r\n\r\n")
        except BlockingIOError:
            return False
        except OSError:
            return True
        poller = select.poll()
        poller.register(self._connection, select.POLLHUP | select.POLLERR)
        patience, self._probed = 0 if self._probed else _RESET_MILLISECONDS, True
        return bool(poller.poll(patience))


current: ContextVar[Caller | None] = ContextVar("caller", default=None)
