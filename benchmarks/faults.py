"""A server under a promotion, a killed worker, overload, a stop, deadlines, a hanging bucket and its memory limit,
and then the trials of `benchmarks.memory`. All on loopback, and all bounded.
"""

import os
import signal
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import s3fs

from benchmarks import memory
from benchmarks.common import cautious_default, planes, split, table, train
from benchmarks.load import Answer, classify_path, flood, megabytes, metric, request, statuses, workers
from benchmarks.uploads import npy
from polcover.api.codecs import JSON, NPZ
from polcover.api.local import LocalServer, local_server
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests import servers

SCENE, SIDE, CLIENTS, LONGEST = "sanfrancisco", 64, 4, 30
Send = Callable[[], Answer]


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


def overload(server: LocalServer) -> str:
    """Two workers hold 2 x (2 + 8) tiles."""
    probes: list[Answer] = []
    body = npy(planes(SCENE)[:, :256, :256])

    def probe() -> None:
        for _ in range(50):
            probes.append(request(server, "/readyz"))
            time.sleep(0.1)

    def send() -> Answer:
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


def out_of_time(registry: Registry) -> str:
    body = npy(np.tile(planes(SCENE), (1, 2, 2)))
    with local_server(registry.url, "--workers", "1", "--request-seconds", "2") as server:
        answers = flood(lambda: request(server, classify_path(SCENE), body), 8, 8)
        tiles = metric(server, "pixels_total") / planes(SCENE)[0].size / 4
    return f"{statuses(answers)}, the last after {max(a.seconds for a in answers):.1f} s; {tiles:.0f} counted as done"


def at_the_memory_limit(registry: Registry) -> str:
    """The Deployment's settings, with the largest tiles that they admit, as JSON answers and as npz."""
    wide, answers, peak = np.tile(planes("flevoland"), (1, 4, 3)), [], 0.0
    kinds = [(side, name, accept) for side in (2304, 1536) for name in ("flevoland", "many") for accept in (JSON, NPZ)]
    bodies = {side: npy(wide[:, :side, :side]) for side, _, _ in kinds}
    with local_server(registry.url, *memory.deployment_options()) as server, ThreadPoolExecutor(len(kinds)) as pool:
        sending = [
            pool.submit(request, server, classify_path(name), bodies[side], accept=accept)
            for side, name, accept in 3 * kinds
        ]
        while not all(future.done() for future in sending):
            peak = max(peak, sum(map(megabytes, [server.process.pid, *workers(server)])))
            time.sleep(0.02)
        answers = [future.result() for future in sending]
        each = ", ".join(f"{megabytes(worker, 'VmHWM'):,.0f}" for worker in workers(server))
    return f"{statuses(answers)}; peak {peak:,.0f} MB of 5,120, and {each} MB in the workers"


def hanging_bucket(registry: Registry, folder: Path) -> str:
    with servers.seaweedfs(folder) as port, servers.Relay(port) as relay:
        os.environ.update(servers.s3_variables(relay.port))
        s3 = s3fs.S3FileSystem(skip_instance_cache=True)
        s3.mkdir("models")
        s3.put(f"{registry.url}/{SCENE}", f"models/{SCENE}", recursive=True)
        with local_server("s3://models", "--workers", "1") as server:
            relay.hang()
            start, answers = time.monotonic(), []
            while (
                b"\npolcover_registry_up 1" in request(server, "/metrics", keep=True).body
                and time.monotonic() < start + LONGEST
            ):
                answers.append(request(server, "/v1/models"))
                time.sleep(0.1)
            noticed = time.monotonic() - start
    slowest = 1000 * max(answer.seconds for answer in answers)
    return f"`GET /v1/models` {statuses(answers)}, slowest {slowest:.0f} ms; `registry_up` fell after {noticed:.0f} s"


def further_trials(registry: Registry, folder: Path) -> Iterator[tuple[str, str]]:
    yield "8 large tiles with `--request-seconds 2`", out_of_time(registry)
    yield "S3 hangs", hanging_bucket(registry, folder)
    labels = split("flevoland", "random")[0]
    many = (labels + 15 * (np.arange(labels.shape[1]) % 3)) * (labels > 0)
    for name, own in (("flevoland", labels), ("many", many)):
        publish(train("flevoland", own.astype(np.uint8), cautious_default()), name, registry)
    yield "24 tiles of up to 2304 x 2304 and 45 classes", at_the_memory_limit(registry)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as bucket:
        store, trained = Registry(folder), train(SCENE, split(SCENE, "random")[0], cautious_default())
        for _ in range(2):
            publish(trained, SCENE, store)
        store.promote(SCENE, 1)
        table("Faults", ("Trial", "Result"), chain(trials(store), further_trials(store, Path(bucket))))
    memory.main()
