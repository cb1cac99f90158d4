"""A server under a long run, a promotion, a killed worker, overload and a stop. All on loopback, and all bounded."""

import os
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.common import split, table, train
from benchmarks.load import Answer, classify_path, flood, megabytes, npy, planes, request, workers
from polcover.api.local import LocalServer, local_server
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from polcover.training.recipe import load_recipe

SCENE, SIDE, CLIENTS, LONGEST = "sanfrancisco", 64, 4, 30
Send = Callable[[], Answer]


def statuses(answers: list[Answer]) -> str:
    return ", ".join(f"{n:,} x {status or 'broken'}" for status, n in Counter(a.status for a in answers).most_common())


def pixels_counted(server: LocalServer) -> int:
    families = text_string_to_metric_families(request(server, "/metrics", keep=True).body.decode())
    return int(sum(s.value for family in families for s in family.samples if s.name == "polcover_pixels_total"))


def during(event: Callable[[], object], send: Send, clients: int = CLIENTS) -> list[Answer]:
    """Keep clients sending from a second before `event` until it returns."""
    done, end = threading.Event(), time.monotonic() + LONGEST

    def keep_sending() -> list[Answer]:
        return [send() for _ in iter(lambda: done.is_set() or time.monotonic() > end, True)]

    with ThreadPoolExecutor(clients) as pool:
        runs = [pool.submit(keep_sending) for _ in range(clients)]
        time.sleep(1)
        event()
        done.set()
    return [answer for run in runs for answer in run.result()]


def long_run(server: LocalServer, send: Send) -> str:
    answers, memory = [], []
    for _ in range(5):
        answers += flood(send, CLIENTS, 2000)
        memory.append(f"{max(map(megabytes, workers(server))):.0f}")
    counted = f"{pixels_counted(server):,} pixels counted of {len(answers) * SIDE**2:,} sent"
    return f"{statuses(answers)}; {counted}; the larger worker after each 2,000: {', '.join(memory)} MB"


def overload(server: LocalServer) -> str:
    """Two workers hold 2 x (2 + 8) tiles."""
    probes: list[Answer] = []

    def probe() -> None:
        for _ in range(50):
            probes.append(request(server, "/readyz"))
            time.sleep(0.1)

    def send(body: bytes = npy(planes(SCENE)[:, :256, :256])) -> Answer:
        answer = request(server, classify_path(SCENE), body)
        time.sleep(float(answer.headers.get("Retry-After", 0)))
        return answer

    answers = during(probe, send, 80)
    refusal = np.median([answer.seconds for answer in answers if answer.status == 503])
    slowest = max(answer.seconds for answer in probes)
    probed = f"probes {statuses(probes)}, slowest {1000 * slowest:.0f} ms"
    return f"{statuses(answers)}; median refusal {1000 * refusal:.0f} ms; {probed}"


def trials(registry: Registry) -> Iterator[tuple[str, str]]:
    with local_server(registry.url, "--workers", "2", "--refresh-seconds", "1", "--drain-seconds", "2") as server:
        send = partial(request, server, classify_path(SCENE), npy(planes(SCENE)[:, 400 : 400 + SIDE, 400 : 400 + SIDE]))
        yield f"10,000 tiles of {SIDE} x {SIDE}", long_run(server, send)

        answers = during(lambda: (registry.promote(SCENE, 2), time.sleep(4)), send)
        versions = Counter(answer.headers.get("X-Polcover-Model", ":none").partition(":")[2] for answer in answers)
        yield (
            "Promotion",
            f"{statuses(answers)}; " + ", ".join(f"{n:,} by version {v}" for v, n in sorted(versions.items())),
        )

        answers = during(lambda: (os.kill(workers(server)[0], signal.SIGKILL), time.sleep(5)), send)
        yield (
            f"A worker killed, {CLIENTS} requests in flight",
            f"{statuses(answers)}; {len(workers(server))} workers afterwards",
        )

        yield "80 clients for 20 places", overload(server)

        def stop() -> None:
            """Like a load balancer, send for a while after the probe starts to fail."""
            server.process.terminate()
            while request(server, "/readyz").status == 200:
                time.sleep(0.05)
            time.sleep(1.5)

        yield "SIGTERM with a drain of 2 s", f"{statuses(during(stop, send))}; exit code {server.process.wait()}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        store, trained = Registry(folder), train(SCENE, split(SCENE, "random")[0], load_recipe("default"))
        for _ in range(2):
            publish(trained, SCENE, store)
        store.promote(SCENE, 1)
        table("Faults", ("Trial", "Result"), trials(store))
