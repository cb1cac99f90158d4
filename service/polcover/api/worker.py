"""gunicorn's threaded worker, with a deadline for each request and a pause before it stops."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

from gunicorn.glogging import Logger
from gunicorn.workers.gthread import ThreadWorker

from polcover.api import caller

_LINGER_SECONDS = 2.0
_YIELD_SECONDS, _MOST_YIELDS = 0.0004, 5


class Log(Logger):
    def access(self, *_: Any) -> None:
        """The application logs each request. gunicorn would prepare its own line even where it writes none."""


class Worker(ThreadWorker):
    """Every connection gets a thread of its own, so a slow one delays no other, and is cut at its deadline."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._callers: set[caller.Caller] = set()

    def accept(self, listener: socket.socket) -> None:
        """Workers race for each new connection. A busy one waits a moment, so that the least busy wins."""
        if self._callers and self.cfg.workers > 1:
            time.sleep(_YIELD_SECONDS * min(len(self._callers), _MOST_YIELDS))
        super().accept(listener)

    def handle(self, conn: Any) -> Any:
        own = caller.Caller(self.app.settings.request_seconds, conn.sock)
        caller.current.set(own)
        self._callers.add(own)
        try:
            if not (keep := super().handle(conn)):
                _linger(conn.sock)
            return keep
        finally:
            self._callers.remove(own)

    def notify(self) -> None:
        """The main loop calls this at least once a second."""
        super().notify()
        for own in self._callers.copy():
            own.enforce()

    def handle_exit(self, sig: int, frame: Any) -> None:
        """On SIGTERM, fail the readiness probe but go on serving until the load balancer has had time to notice."""
        self.app.draining.set()
        timer = threading.Timer(self.app.settings.drain_seconds, super().handle_exit, (sig, frame))
        timer.daemon = True
        timer.start()


def _linger(connection: socket.socket) -> None:
    """Let the client finish and close. gunicorn would wait for that in the loop that accepts connections."""
    with suppress(OSError):
        connection.shutdown(socket.SHUT_WR)
        end = time.monotonic() + _LINGER_SECONDS
        connection.settimeout(_LINGER_SECONDS)
        while time.monotonic() < end and connection.recv(1 << 20):
            pass
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RD)
