"""What the three shortcuts that lean on other programs' internals are worth. One that gains under 10% should go."""

import os
import socket
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from benchmarks.common import DATA, planes, seconds, table
from benchmarks.load import classify_path, request
from benchmarks.released import CURRENT
from benchmarks.uploads import npy
from polcover.api.local import LocalServer

SCENE = "flevoland"
# Each shortcut, and code that turns it off when Python starts.
WITHOUT = {
    "allocator": "import polcover.runtime.heap as heap; heap.reuse_memory = lambda: None",
    "cache": "import polcover.runtime.compiler as compiler\n"
    "compiler._cache_class = lambda: __import__('numba').core.caching.FunctionCache",
    # Without the probe, a closed connection cannot be told from one that has only finished sending.
    "probe": "import polcover.api.caller as caller; caller.Caller.hung_up = lambda self: False",
}


@contextmanager
def at_start(code: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, PYTHONPATH=folder):
        Path(folder, "sitecustomize.py").write_text(code)
        yield


def whole_scene() -> float:
    path, body = classify_path(CURRENT.model("default", SCENE)), npy(planes(SCENE))
    with CURRENT.server("--workers", "1") as server:
        return seconds(lambda: request(server, path, body), 9)


def command() -> float:
    with tempfile.TemporaryDirectory() as folder:
        options = "--features", "cloude", "--out", f"{folder}/features.h5"
        return seconds(lambda: CURRENT.run("features", DATA / SCENE / "T3", *options), 3)


def behind_callers_that_left() -> float:
    path, body = classify_path(CURRENT.model("default", SCENE)), npy(planes(SCENE)[:, :512, :512])

    def wait(server: LocalServer) -> float:
        for _ in range(4):
            with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as caller:
                caller.sendall(
                    f"POST {path} HTTP/1.1\r\nHost: a\r\nContent-Length: {len(body.data)}\r\n\r\n".encode() + body.data
                )
        waited = request(server, path, body).seconds
        time.sleep(0.3)
        return waited

    with CURRENT.server("--workers", "1") as server:
        return statistics.median(wait(server) for _ in range(5))


CASES: dict[str, tuple[str, str, Callable[[], float]]] = {
    "allocator": ("Keeping freed memory (`mallopt`)", "A whole scene over HTTP", whole_scene),
    "cache": ("Loading kernels without Numba's compiler", "`polcover features`", command),
    "probe": (
        "Probing a caller with `100 Continue`",
        "A tile behind four whose callers left",
        behind_callers_that_left,
    ),
}


def rows() -> Iterator[tuple[str, ...]]:
    for key, (shortcut, job, measure) in CASES.items():
        with at_start(WITHOUT[key]):
            slow = measure()
        fast = measure()
        yield shortcut, job, f"{fast:.2f}", f"{slow:.2f}", f"{slow / fast - 1:+.0%}"


if __name__ == "__main__":
    table("Shortcuts", ("Shortcut", "Job", "With, s", "Without, s", "Difference"), rows())
