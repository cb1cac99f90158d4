"""Following the registry, tokens, overload and stopping."""

import json
import os
import shutil
import signal
import socket
import threading
import time
import urllib.error
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from prometheus_client import REGISTRY

from polcover.api.local import direct, local_server
from polcover.inference.model import Model
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import eventually, npy, post, refusal, speckle

BODY = npy(speckle((8, 8)))


def classify(client, reference="fields", body=BODY, **headers):
    with client.post(f"/v1/models/{reference}/classify?matrix=T3", data=body, headers=headers) as response:
        response.get_data()
        return response


def served(client, reference="fields"):
    client.application.extensions["polcover"].catalogue.refresh()
    return classify(client, reference).headers.get("X-Polcover-Model")


def test_new_versions_promotions_and_rollbacks_are_followed(make_client, own_registry, trained):
    client, store = make_client(registry=str(own_registry)), Registry(own_registry)
    publish(trained, "fields", store)
    assert served(client) == "fields:2"
    store.promote("fields", 1)
    assert (served(client), served(client, "fields:latest")) == ("fields:1", "fields:2")
    store.promote("fields", 2)
    assert served(client, "fields:production") == "fields:2"
    store.rollback("fields")
    assert served(client, "fields:production") == "fields:1"


def test_a_corrupt_version_leaves_the_old_one_serving_even_after_a_restart(make_client, own_registry, trained):
    client = make_client(registry=str(own_registry))
    publish(trained, "fields", Registry(own_registry))
    (own_registry / "fields" / "2" / "model.onnx").write_bytes(b"corrupt")
    failures = REGISTRY.get_sample_value("polcover_model_load_failures_total", {"model": "fields"})
    assert served(client) == served(make_client(registry=str(own_registry))) == "fields:1"
    assert REGISTRY.get_sample_value("polcover_model_load_failures_total", {"model": "fields"}) > failures
    response = classify(client, "fields:2")
    assert (response.status_code, "checksum" in response.json["detail"]) == (503, True)


def test_a_registry_that_vanishes_stops_nothing(make_client, own_registry):
    client = make_client(registry=str(own_registry))
    shutil.rmtree(own_registry)
    assert served(client) == served(client, "fields:1") == "fields:1"
    assert client.get("/readyz").status_code == 200


def test_loaded_models_are_bounded(make_client, own_registry):
    for number in range(2, 6):
        shutil.copytree(own_registry / "fields" / "1", own_registry / "fields" / str(number))
    client = make_client(registry=str(own_registry), max_models=2)
    assert [served(client, f"fields:{number}") for number in (1, 2, 3)] == ["fields:1", "fields:2", "fields:3"]
    assert client.get("/readyz").json["loaded"] == ["fields:3", "fields:5"]


def test_tokens_guard_the_models_but_not_the_probes(make_client, tmp_path):
    file = tmp_path / "tokens"
    file.write_bytes("# ops\r\nfirst\r\n\r\nsecond\r\n".encode("utf-8-sig"))
    client = make_client(token_file=str(file))
    given = ["Bearer first", "bearer second", "Bearer ", "Bearer # ops", "Basic first", "Bearer fïrst"]
    assert [classify(client, Authorization=value).status_code for value in given] == [200, 200, 401, 401, 401, 401]
    assert [client.get(path).status_code for path in ("/v1/models", "/v2/models/fields")] == [401, 401]
    assert {client.get(path).status_code for path in ("/", "/readyz", "/metrics", "/v2/health/ready")} == {200}
    file.write_text("third")
    assert [classify(client, Authorization=f"Bearer {token}").status_code for token in ("first", "third")] == [401, 200]
    file.write_text("\n")
    assert [classify(client, Authorization=f"Bearer {token}").status_code for token in ("", "third")] == [401, 200]
    assert "holds no token" in refusal("serve", "--token-file", file)


def test_a_tokens_name_is_logged_and_counted_and_old_lines_stay_tokens(make_client, tmp_path, caplog):
    (tmp_path / "tokens").write_text("maps: first\nsecond\nodd:third\nan old: one\n")
    client, names = make_client(token_file=str(tmp_path / "tokens")), ("maps", "unnamed")

    def counted():
        return np.array([REGISTRY.get_sample_value("polcover_caller_pixels_total", {"caller": name}) for name in names])

    before, given = counted(), ("first", "maps: first", "second", "odd:third", "an old: one", "third", "one", "maps")
    with caplog.at_level("INFO", "polcover"):
        statuses = [classify(client, Authorization=f"Bearer {token}").status_code for token in given]
    logged = [record.fields for record in caplog.records if record.msg == "request"]
    assert statuses == [200] * 5 + [401] * 3
    assert [fields.get("caller") for fields in logged] == [*["maps"] * 2, *["unnamed"] * 3, *[None] * 3]
    assert (counted() - before).tolist() == [2 * logged[0]["pixels"], 3 * logged[0]["pixels"]]


def test_overload_is_refused_while_probes_answer(make_client, monkeypatch):
    client, release = make_client(max_concurrent=1, max_queue=1), threading.Event()
    original = Model.classify_tile
    monkeypatch.setattr(
        Model, "classify_tile", lambda *args, **options: release.wait(30) and original(*args, **options)
    )
    with ThreadPoolExecutor(2) as pool:
        accepted = [pool.submit(classify, client.application.test_client()) for _ in range(2)]
        eventually(lambda: REGISTRY.get_sample_value("polcover_tiles_in_flight") == 2)
        refused, probe = classify(client), client.get("/readyz")
        release.set()
    assert (refused.status_code, refused.headers["Retry-After"], probe.status_code) == (503, "1", 200)
    assert [future.result().status_code for future in accepted] + [classify(client).status_code] == [200] * 3


def test_unfetched_answers_count_against_memory(make_client):
    client, body = make_client(max_buffered_mb=1, max_body_mb=1), npy(speckle((100, 100)))
    assert {classify(client, body=body).status_code for _ in range(8)} == {200}
    unread = [client.post("/v1/models/fields/classify?matrix=T3", data=body) for _ in range(3)]
    assert [response.status_code for response in unread] == [200, 200, 503]


def test_requests_do_not_mint_metric_labels(client):
    for number in range(3):
        classify(client, f"stranger{number}")
        client.get(f"/stranger{number}")
    assert "stranger" not in client.get("/metrics").text


def test_request_ids_and_timing(client):
    response = classify(client, **{"X-Request-ID": "abc-1"})
    assert response.headers["X-Request-ID"] == "abc-1"
    assert "features;dur=" in response.headers["Server-Timing"]
    assert classify(client, "nothing", **{"X-Request-ID": "<b>"}).json["request_id"].isalnum()


def connect(server, start):
    connection = socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2])), timeout=30)
    connection.sendall(start)
    return connection


HEAD = b"POST /v1/models/fields/classify?matrix=T3 HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % len(BODY)


def test_slow_clients_hold_nothing_and_are_cut_off(registry):
    with local_server(registry, "--workers", "1", "--max-queue", "0", "--request-seconds", "3") as server:
        slow = [connect(server, start) for start in (HEAD[:20], HEAD + BODY[:10]) for _ in range(20)]
        assert post(f"{server.url}/v1/models/fields/classify?matrix=T3", BODY)["labels"].all()
        for connection in slow:
            with connection:
                assert connection.recv(12) == (b"" if connection in slow[:20] else b"HTTP/1.1 408")


def test_a_refused_upload_still_gets_its_answer(registry):
    with (
        local_server(registry, "--workers", "1", "--max-body-mb", "1") as server,
        pytest.raises(urllib.error.HTTPError) as error,
    ):
        post(f"{server.url}/v1/models/fields/classify?matrix=T3", npy(np.zeros((9, 1000, 1000), "f4")))
    assert error.value.code == 413


def status(url):
    try:
        with direct.open(url) as answer:
            return answer.status
    except urllib.error.HTTPError as error:
        return error.code


def test_sigterm_fails_readiness_and_finishes_what_has_begun(registry):
    with (
        local_server(registry, "--workers", "1", "--drain-seconds", "2") as server,
        connect(server, HEAD + BODY[:10]) as begun,
    ):
        os.kill(server.process.pid, signal.SIGTERM)
        eventually(lambda: status(f"{server.url}/readyz") == 503)
        assert post(f"{server.url}/v1/models/fields/classify?matrix=T3", BODY)["labels"].all()
        time.sleep(2.5)
        begun.sendall(BODY[10:])
        assert begun.recv(12) == b"HTTP/1.1 200"
        begun.close()
        assert server.process.wait(30) == 0
        entries = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert [(e["status"], e["model"], e["pixels"]) for e in entries if "request_id" in e] == [(200, "fields:1", 64)] * 2


def test_no_request_loads_or_compiles_a_kernel(registry, landscape, monkeypatch):
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    with local_server(registry, "--workers", "1") as server:
        at_start = server.log.read_text().count("[cache]")
        for query in ("T3", "C3&smoothing=0", "T3&smoothing=1", "T3&smoothing=30&outputs=labels,picture"):
            for tile in (landscape[0], landscape[0][:1, :1], np.asfortranarray(landscape[0], complex)):
                post(f"{server.url}/v1/models/fields/classify?matrix={query}", npy(tile))
        assert server.log.read_text().count("[cache]") == at_start > 0
