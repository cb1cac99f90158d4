"""gunicorn's threaded worker, with a deadline for each request and a pause before it stops."""

import socket
import threading
import time
from contextlib import suppress
from typing import Any

from gunicorn.workers.gthread import ThreadWorker

_LINGER_SECONDS = 2.0
_YIELD_SECONDS, _MOST_YIELDS = 0.0004, 5


class Worker(ThreadWorker):
    """Every connection gets a thread of its own, so a slow one delays no other, and is cut at its deadline."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._deadlines: dict[socket.socket, float] = {}

    def accept(self, listener: socket.socket) -> None:
        """Workers race for each new connection. A busy one waits a moment, so that the least busy wins."""
        if self._deadlines and self.cfg.workers > 1:
            time.sleep(_YIELD_SECONDS * min(len(self._deadlines), _MOST_YIELDS))
        super().accept(listener)

    def handle(self, conn: Any) -> Any:
        self._deadlines[conn.sock] = time.monotonic() + self.app.settings.request_seconds
        try:
            if not (keep := super().handle(conn)):
                _linger(conn.sock)
            return keep
        finally:
            del self._deadlines[conn.sock]

    def notify(self) -> None:
        """The main loop calls this at least once a second."""
        super().notify()
        for connection, deadline in self._deadlines.copy().items():
            if time.monotonic() > deadline:
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)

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
