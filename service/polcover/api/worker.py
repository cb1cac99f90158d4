"""gunicorn's threaded worker, with a deadline for each request, a watch on its size and a pause before it stops."""

import os
import signal
import socket
import threading
import time
from contextlib import suppress
from typing import Any

from gunicorn.glogging import Logger
from gunicorn.workers.gthread import ThreadWorker

from polcover.api import caller
from polcover.api.backstop import SharedState, SizeWatch, State
from polcover.api.memory import worker_share

_LINGER_SECONDS = 2.0
_WATCH_SECONDS = 0.25
_YIELD_SECONDS, _MOST_YIELDS = 0.0004, 5


class Log(Logger):
    def access(self, *_: Any) -> None:
        """The application logs each request. gunicorn would prepare its own line even where it writes none."""


class Worker(ThreadWorker):
    """Every connection gets a thread of its own, so a slow one delays no other, and is cut at its deadline.

    `replaces` is why the worker before this one went. This one counts that, since a killed worker cannot.
    """

    alive: bool

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._callers: set[caller.Caller] = set()
        self.state, self.replaces, self.has_successor = SharedState(), "", False

    def run(self) -> None:
        from polcover.api import metrics  # not in the master, which must write no metrics of its own

        if self.replaces:
            metrics.WORKER_RESTARTS.labels(self.replaces).inc()
        self._size, self._report_size = SizeWatch(worker_share(self.app.settings)), metrics.WORKER_MEMORY.set
        self._next_watch = 0.0
        super().notify()
        self.state.set(State.SERVING)
        super().run()
        if self._callers:  # Python would wait for their threads
            os._exit(0)

    def wait_for_and_dispatch_events(self, timeout: float) -> None:
        super().wait_for_and_dispatch_events(min(timeout, _WATCH_SECONDS))

    def accept(self, listener: socket.socket) -> None:
        """Workers race for each new connection. A busy one waits a moment, so that the least busy wins."""
        if self._callers and self.cfg.workers > 1:
            time.sleep(_YIELD_SECONDS * min(len(self._callers), _MOST_YIELDS))
        super().accept(listener)

    def handle(self, conn: Any) -> Any:
        client = caller.Caller(self.app.settings.request_seconds, conn.sock)
        token = caller.current.set(client)
        self._callers.add(client)
        try:
            if not (keep := super().handle(conn)):
                _linger(conn.sock)
            return keep
        finally:
            self._callers.remove(client)
            caller.current.reset(token)

    def notify(self) -> None:
        """The main loop calls this at each turn, also while the worker finishes its last requests."""
        if (now := time.monotonic()) < self._next_watch:
            return
        self._next_watch = now + _WATCH_SECONDS / 2
        super().notify()
        callers = self._callers.copy()
        for client in callers:
            client.enforce()
        if stuck := sum(client.is_given_up for client in callers):
            self._retire(State.DEADLINE, "a tile does not stop at its deadline")
            if stuck == self.nr_conns:
                os._exit(0)
        if self.alive and self._size.stays_over():
            self._retire(State.MEMORY, f"its {self._size.size >> 20:,} MB stay over its share of max-memory-mb")
        self._report_size(self._size.size)

    def _retire(self, reason: State, cause: str) -> None:
        """Take no more connections, and finish the others. New ones wait in the listener's queue for another worker."""
        if self.alive:
            self.log.warning("this worker is replaced, since %s", cause)
            self.state.set(reason)
            self.alive = False
            os.kill(self.ppid, signal.SIGCHLD)  # wakes the master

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
