"""A real server on loopback, for the demo, tests and benchmarks."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from polcover.errors import PolcoverError

_PATIENCE_SECONDS = 180

# Loopback is never reached through a proxy, whatever the environment says.
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class LocalServer(NamedTuple):
    url: str
    process: subprocess.Popen[bytes]
    log: Path


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def local_server(
    registry: str | Path, *options: str, until: str = "/readyz", role: str = "serve"
) -> Iterator[LocalServer]:
    """Start the command `role` with these options alone, wait until the path `until` answers, and stop it later."""
    port = free_port()
    command = [sys.executable, "-m", "polcover", role, "--registry", str(registry), "--port", str(port), *options]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("POLCOVER_")}
    with tempfile.NamedTemporaryFile(prefix="polcover-", suffix=".log") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        server = LocalServer(f"http://127.0.0.1:{port}", process, Path(log.name))
        try:
            _wait(server, until)
            yield server
        finally:
            process.terminate()
            process.wait()


def _wait(server: LocalServer, path: str) -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while server.process.poll() is None and time.monotonic() < deadline:
        try:
            with direct.open(server.url + path, timeout=_PATIENCE_SECONDS):
                return
        except OSError:
            time.sleep(0.05)
    raise PolcoverError(f"the server did not become ready:\n{server.log.read_text()[-2000:]}")
