"""Deadlines, clients that hang up, and the memory budget."""

import json
import logging
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client import REGISTRY

from polcover.api import memory
from polcover.api.admission import Admission, Ticket
from polcover.api.local import direct, local_server
from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import OverloadError, TooLargeError
from polcover.inference.model import Model
from tests.support import eventually, npy, refusal, speckle

PATH = "/v1/models/fields/classify?matrix=T3"
SMALL = npy(speckle((8, 8)))


def counted(name, **labels):
    return REGISTRY.get_sample_value(f"polcover_{name}", labels) or 0


def test_tiles_that_run_out_of_time_get_a_503_and_are_not_computed(make_client, monkeypatch):
    client, computed, features = make_client(request_seconds=0.3, max_concurrent=1), [], Model._features
    monkeypatch.setattr(Model, "_features", lambda *own: (features(*own), computed.append(time.sleep(0.6)))[0])
    before = counted("rejected_total", reason="deadline"), counted("pixels_total", model="fields", version="1")
    with ThreadPoolExecutor(4) as pool:
        answers = list(pool.map(lambda _: client.application.test_client().post(PATH, data=SMALL), range(4)))
    assert {(answer.status_code, "request-seconds" in answer.json["detail"]) for answer in answers} == {(503, True)}
    assert len(computed) <= 1
    after = counted("rejected_total", reason="deadline"), counted("pixels_total", model="fields", version="1")
    assert after == (before[0] + 4, before[1])


def sent(server, body):
    connection = socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2])), timeout=60)
    connection.sendall(f"POST {PATH} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n".encode() + body)
    return connection


def test_clients_that_hang_up_count_as_499_but_one_that_only_stops_sending_is_answered(registry):
    large = npy(np.tile(speckle((8, 8)), (90, 90, 1, 1)))
    with local_server(registry, "--workers", "1", "--threads", "0", "--max-concurrent", "1") as server:

        def statuses():
            return [
                entry["status"] for entry in map(json.loads, server.log.read_text().splitlines()) if "status" in entry
            ]

        for _ in range(4):
            sent(server, large).close()
        with sent(server, large) as impatient:
            assert impatient.recv(12) == b"HTTP/1.1 200"
        eventually(lambda: len(statuses()) == 5)
        with sent(server, SMALL) as polite, polite.makefile("rb") as answer:
            polite.shutdown(socket.SHUT_WR)
            assert b"HTTP/1.1 200" in answer.read()
        assert statuses() == [499] * 5 + [200]
        with direct.open(f"{server.url}/metrics") as answer:
            assert 'polcover_pixels_total{model="fields",version="1"} 64.0' in answer.read().decode()


def test_the_budget_follows_the_containers_limit(tmp_path):
    (tmp_path / "memory.max").write_text("max\n")
    assert memory.container_limit(tmp_path) > 2**30
    (tmp_path / "memory.max").write_text(f"{2**29}\n")
    assert memory.container_limit(tmp_path) == 2**29
    assert memory.worker_budget(Settings(max_memory_mb=2000, workers=2)) == 1000 * MEGABYTE - memory.IDLE_BYTES
    assert "too little memory for 4" in refusal("serve", "--workers", "4", "--max-memory-mb", "600")


def test_what_can_never_fit_gets_a_413(make_client, model):
    spare = memory.IDLE_BYTES + memory.MODEL_FACTOR * model.size
    client, body = make_client(max_memory_mb=spare // MEGABYTE + 110), npy(speckle((300, 300)))
    assert client.post(PATH, data=body, buffered=True).status_code == 200
    for data in (npy(speckle((700, 700))), b'{"tile": [' + b"0," * 3 * MEGABYTE):
        answer = client.post(PATH, data=data)
        assert (answer.status_code, "max-memory-mb" in answer.json["detail"]) == (413, True)
    assert client.application.extensions["polcover"].admission.tickets == []


def test_a_tile_waits_for_memory_that_will_come_back_and_no_two_wait_for_each_other():
    admission = Admission(Settings(), lambda: 100)
    first, second = Ticket(admission, lambda: None), Ticket(admission, lambda: None)
    first.reserve(60, "this")
    second.reserve(30, "this")
    with pytest.raises(TooLargeError):
        second.reserve(101, "this")
    waiter = threading.Thread(target=second.reserve, args=(70, "this"))
    waiter.start()
    eventually(lambda: counted("tiles_waiting") == 1)
    with pytest.raises(OverloadError):
        first.reserve(80, "this")
    first.close()
    waiter.join(30)
    assert (second.size, admission.held()) == (70, 70)


def test_an_output_that_is_asked_for_many_times_comes_once(client):
    tile = {"name": "tile", "shape": [9, 1, 1], "datatype": "FP32", "data": [1, 0, 0, 0, 0, 1, 0, 0, 1]}
    message = {"inputs": [tile], "parameters": {"matrix": "T3"}, "outputs": [{"name": "probabilities"}] * 50}
    assert len(client.post("/v2/models/fields/infer", json=message).json["outputs"]) == 1


def test_a_trace_id_is_logged_and_anything_else_is_not(client, caplog):
    trace = "4bf92f3577b34da6a3ce929d0e0e4736"
    with caplog.at_level(logging.INFO, "polcover"):
        for header in (f"00-{trace}-00f067aa0ba902b7-01", f"00-{'0' * 32}-00f067aa0ba902b7-01", "<b>"):
            client.post(PATH, data=SMALL, headers={"traceparent": header})
    assert [record.fields.get("trace_id") for record in caplog.records if hasattr(record, "fields")] == [
        trace,
        None,
        None,
    ]


def test_idle_connections_are_kept_for_as_long_as_asked(registry):
    assert Settings().keep_alive_seconds > 60
    with local_server(registry, "--workers", "1", "--keep-alive-seconds", "1") as server, sent(server, SMALL) as idle:
        idle.settimeout(4)
        assert idle.makefile("rb").read().startswith(b"HTTP/1.1 200")
