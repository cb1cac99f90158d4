"""Requests to a server on loopback, and what its workers use."""

import http.client
import json
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.uploads import Body
from polcover.api.local import LocalServer


class Answer(NamedTuple):
    """`status` is 0 if the connection broke."""

    status: int
    seconds: float
    headers: dict[str, str]
    body: bytes = b""


def request(
    server: LocalServer, path: str, body: Body | None = None, keep: bool = False, accept: str = "*/*"
) -> Answer:
    """One request on a new connection."""
    start = time.perf_counter()
    with closing(http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=120)) as connection:
        try:
            headers = {"Accept": accept} | (body.headers if body else {})
            connection.request("POST" if body else "GET", path, body and body.data, headers)
            answer = connection.getresponse()
            data = answer.read()
        except (OSError, http.client.HTTPException):
            return Answer(0, time.perf_counter() - start, {})
    return Answer(answer.status, time.perf_counter() - start, dict(answer.headers), data if keep else b"")


def statuses(answers: Iterable[Answer]) -> str:
    return ", ".join(f"{n:,} x {status or 'broken'}" for status, n in Counter(a.status for a in answers).most_common())


def metric(server: LocalServer, name: str, **labels: str) -> float:
    """The sum of a metric's samples that have these labels."""
    families = text_string_to_metric_families(request(server, "/metrics", keep=True).body.decode())
    samples = (sample for family in families for sample in family.samples if sample.name == f"polcover_{name}")
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def classify_path(model: str) -> str:
    return f"/v1/models/{model}/classify?matrix=T3"


def flood(send: Callable[[], Answer], clients: int, count: int) -> list[Answer]:
    """`count` requests, `clients` at a time."""
    with ThreadPoolExecutor(clients) as pool:
        return list(pool.map(lambda _: send(), range(count)))


def workers(server: LocalServer) -> list[int]:
    pid = server.process.pid
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def megabytes(pid: int, field: str = "VmRSS") -> float:
    """A process's resident memory; its peak is VmHWM."""
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{field}:")[1].split()[0]) / 1024


class Cost(NamedTuple):
    """What a request took of its worker, and what was reserved for it, in megabytes."""

    answer: Answer
    taken: float
    estimate: float


def cost(server: LocalServer, path: str, body: Body, accept: str = "*/*") -> Cost:
    """Of a request to a server that has no other. A worker that has kept freed memory seems to take less."""
    idle = {worker: megabytes(worker) for worker in workers(server)}
    for worker in idle:
        Path(f"/proc/{worker}/clear_refs").write_text("5")  # starts its peak anew
    answer = request(server, path, body, keep=True, accept=accept)
    entries = map(json.loads, server.log.read_text().splitlines())
    [entry] = (entry for entry in entries if entry.get("request_id") == answer.headers["X-Request-ID"])
    return Cost(answer, megabytes(entry["pid"], "VmHWM") - idle[entry["pid"]], entry["reserved_mb"])
