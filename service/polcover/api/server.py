"""The application under gunicorn."""

import gc
import math
import os
import shutil
import signal
import socket
import tempfile
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any

from gunicorn.app.base import BaseApplication
from gunicorn.arbiter import Arbiter

from polcover.api import logs
from polcover.api.backstop import State
from polcover.api.caller import GRACE_SECONDS
from polcover.api.memory import IDLE_BYTES, worker_budget
from polcover.api.settings import MEGABYTE, Settings
from polcover.api.tokens import Tokens
from polcover.errors import InputError
from polcover.registry.store import Registry
from polcover.runtime.heap import reuse_memory
from polcover.runtime.parallel import available_cpus

# A worker takes no requests until its models are warm, or this long has passed.
_STARTUP_SECONDS = 90
_CONNECTIONS = 512
# A busy machine may leave a sound worker silent for a few seconds.
_LEAST_SILENCE_SECONDS = 10
_MOST_WORKERS = 4
_LEAST_BYTES, _USEFUL_BYTES = 32 * MEGABYTE, 512 * MEGABYTE


class _Master(Arbiter):
    """A worker's successor starts at once, while that worker finishes the requests that it has."""

    num_workers: int

    def __init__(self, server: "_Server") -> None:
        super().__init__(server)
        self.vacancies: deque[str] = deque()
        self._longest_silence = max(server.settings.request_seconds + GRACE_SECONDS, _LEAST_SILENCE_SECONDS)

    def murder_workers(self) -> None:
        """A library that holds the interpreter's lock stops the worker's own watch. All its callers are then late."""
        super().murder_workers()
        for pid, worker in list(self.WORKERS.items()):
            is_silent = time.monotonic() - worker.tmp.last_update() > self._longest_silence
            if is_silent and worker.state.get() != State.STARTING:
                self.log.warning("worker %s is replaced, since it has been silent for longer than a deadline", pid)
                worker.state.set(State.DEADLINE)
                self.kill_worker(pid, signal.SIGKILL)

    def manage_workers(self) -> None:
        leaving = [worker for worker in self.WORKERS.values() if worker.state.reason]
        for worker in leaving:
            self.note_vacancy(worker)
        self.num_workers += len(leaving)
        try:
            super().manage_workers()
        finally:
            self.num_workers -= len(leaving)

    def note_vacancy(self, worker: Any) -> None:
        if not worker.has_successor:
            worker.has_successor = True
            self.vacancies.append(worker.state.reason or "exit")


class _Server(BaseApplication):
    def __init__(self, settings: Settings, listener: int) -> None:
        self.settings, self.draining, self._listener = settings, threading.Event(), listener
        super().__init__()

    def load_config(self) -> None:
        options = {
            "bind": f"fd://{self._listener}",
            "workers": self.settings.workers,
            "worker_class": "polcover.api.worker.Worker",
            "logger_class": "polcover.api.worker.Log",
            "threads": _CONNECTIONS,
            "worker_connections": _CONNECTIONS + 256,  # the rest may be idle
            "keepalive": self.settings.keep_alive_seconds,
            "graceful_timeout": math.ceil(self.settings.drain_seconds + self.settings.request_seconds),
            "logconfig_dict": logs.configuration(),
            "timeout": _STARTUP_SECONDS + 30,
            "control_socket_disable": True,
            "pre_fork": _fill_vacancy,
            "child_exit": _forget_worker,
        }
        for name, value in options.items():
            self.cfg.set(name, value)

    def load(self) -> Any:
        """This runs in each worker, after the fork: an onnxruntime session from before one can hang."""
        from polcover.api.app import create_app
        from polcover.api.catalogue import Catalogue
        from polcover.api.codecs import warm_geotiffs

        warm_geotiffs()
        catalogue = Catalogue(self.settings, self.draining)
        catalogue.watch()
        catalogue.first_refresh.wait(_STARTUP_SECONDS)
        return create_app(self.settings, catalogue)


def _fill_vacancy(master: _Master, worker: Any) -> None:
    worker.replaces = master.vacancies.popleft() if master.vacancies else ""


def _forget_worker(master: _Master, worker: Any) -> None:
    from prometheus_client import multiprocess

    staying = sum(not other.state.reason for other in master.WORKERS.values())
    if staying < master.num_workers:  # or else it was told to go, and leaves no vacancy
        master.note_vacancy(worker)
    multiprocess.mark_process_dead(worker.pid)


def listen(host: str, port: int) -> int:
    """Bind here, so that a port in use is one message at once rather than gunicorn's retries."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=2048).detach()
    except OSError as error:
        raise InputError(f"cannot listen on {host}:{port}: {error.strerror}") from None


def _with_workers(settings: Settings) -> Settings:
    """By default there is a worker a core, but no more than leave each some memory to work in."""
    for workers in [settings.workers] if settings.workers else range(min(available_cpus(), _MOST_WORKERS), 0, -1):
        chosen = settings.model_copy(update={"workers": workers})
        if worker_budget(chosen) >= _USEFUL_BYTES:
            return chosen
    if worker_budget(chosen) < _LEAST_BYTES:
        needed = chosen.workers * (IDLE_BYTES + _LEAST_BYTES) // MEGABYTE
        raise InputError(
            f"there is too little memory for {chosen.workers} worker(s), which need {needed} MB or more; "
            "raise the container's limit or --max-memory-mb, or lower --workers"
        )
    return chosen


def serve(settings: Settings) -> None:
    """Run until SIGTERM or SIGINT."""
    # A bad registry URL or token file is refused here, before any worker starts.
    Registry(settings.registry)
    if settings.token_file:
        Tokens(Path(settings.token_file))
    settings = _with_workers(settings)
    reuse_memory()
    gc.set_threshold(700)  # Python's own: a server runs for long, and a cycle may hold on to a tile
    os.environ["POLCOVER_THREADS"] = str(settings.threads)
    listener, master = listen(settings.host, settings.port), os.getpid()
    # prometheus-client reads this variable when it is imported, which only workers do.
    folder = os.environ["PROMETHEUS_MULTIPROC_DIR"] = tempfile.mkdtemp(prefix="polcover-metrics-")
    try:
        _Master(_Server(settings, listener)).run()
    finally:
        if os.getpid() == master:
            shutil.rmtree(folder, ignore_errors=True)
