"""Workers that leak, hang or die are replaced. The faults are put into a real server, by a header of the request."""

import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks import uploads
from benchmarks.load import classify_path, megabytes, metric, request, workers
from polcover.api.local import local_server
from tests.support import eventually, speckle

PATH, TILE = classify_path("fields"), uploads.npy(speckle((16, 16)))
FAULTS = """
import ctypes, time
from flask import has_request_context, request
from polcover.runtime.allowance import checkpoint
from polcover.runtime.timing import Stopwatch

leaked, stage = [], Stopwatch.stage

def faulty(self, name):
    fault = request.headers.get("X-Fault") if has_request_context() and name == "novelty" else None
    if fault == "leak":
        leaked.append(b"x" * 100 * 2**20)
    elif fault == "swell":
        held = []
        for _ in range(40):
            held.append(b"x" * 40 * 2**20), time.sleep(0.03), checkpoint()
    elif fault == "hang":
        time.sleep(600)
    elif fault == "block":
        ctypes.PyDLL(None).sleep(600)
    return stage(self, name)

Stopwatch.stage = faulty
"""


@pytest.fixture
def only_worker(registry, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(FAULTS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    options = "--workers=1", "--max-concurrent=1", "--max-memory-mb=500", "--request-seconds=6"
    with local_server(registry, *options) as server:
        yield server


def with_fault(server, fault):
    return request(server, PATH, TILE._replace(more_headers={"X-Fault": fault}), keep=True)


def statuses_until_replaced(server, worker):
    """Of the tiles that two callers send until the worker has gone, and one more each."""

    def send():
        end, statuses = time.monotonic() + 90, set()
        while worker in workers(server):
            assert time.monotonic() < end
            statuses.add(request(server, PATH, TILE).status)
        return statuses | {request(server, PATH, TILE).status}

    with ThreadPoolExecutor(2) as pool:
        return set.union(*(caller.result() for caller in [pool.submit(send), pool.submit(send)]))


def restarts(server):
    return {reason: metric(server, "worker_restarts_total", reason=reason) for reason in ("memory", "deadline", "exit")}


def test_a_worker_that_stays_over_its_share_is_replaced_and_no_tile_fails(only_worker):
    [worker] = workers(only_worker)
    eventually(lambda: metric(only_worker, "worker_memory_bytes") / 2**20 == pytest.approx(megabytes(worker), abs=5))
    assert [with_fault(only_worker, "leak").status for _ in range(4)] == [200] * 4
    assert statuses_until_replaced(only_worker, worker) == {200}
    assert restarts(only_worker) == {"memory": 1, "deadline": 0, "exit": 0}
    assert len(workers(only_worker)) == 1
    eventually(lambda: 0 < metric(only_worker, "worker_memory_bytes") < 500 * 2**20)


def test_a_tile_that_takes_all_the_room_after_all_is_stopped(only_worker):
    [worker] = workers(only_worker)
    answer = with_fault(only_worker, "swell")
    assert (answer.status, "what it has taken so far" in json.loads(answer.body)["detail"]) == (413, True)
    assert megabytes(worker, "VmHWM") < 600
    assert request(only_worker, PATH, TILE).status == 200


def test_a_tile_that_hangs_gets_its_503_and_those_behind_it_their_maps(only_worker):
    [worker] = workers(only_worker)
    with ThreadPoolExecutor(1) as pool:
        hanging = pool.submit(with_fault, only_worker, "hang")
        eventually(lambda: metric(only_worker, "tiles_in_flight") == 1)
        time.sleep(5)  # so that the others' deadlines lie well after its own
        assert statuses_until_replaced(only_worker, worker) == {200}
    answer = hanging.result()
    assert (answer.status, answer.headers["Retry-After"]) == (503, "1")
    assert "request-seconds" in json.loads(answer.body)["detail"]
    assert restarts(only_worker) == {"memory": 0, "deadline": 1, "exit": 0}
    assert metric(only_worker, "requests_total", status="503") == 1


def test_a_worker_that_is_blocked_or_killed_is_replaced(only_worker):
    assert with_fault(only_worker, "block").status == 0
    assert request(only_worker, PATH, TILE).status == 200
    os.kill(*workers(only_worker), signal.SIGKILL)
    eventually(lambda: restarts(only_worker) == {"memory": 0, "deadline": 1, "exit": 1})
