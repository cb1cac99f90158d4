"""A folder and an S3 server must keep the same promises."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import boto3
import pytest
from moto.server import ThreadedMotoServer

from polcover.api.local import free_port
from polcover.errors import RegistryError
from polcover.inference.model import load_model
from polcover.registry.references import Reference
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import npy, speckle

BUCKETS = count()

KILLED_HALFWAY = """
import os, signal, sys
from polcover.registry.store import Registry

store, write = Registry(sys.argv[1]), Registry._write
Registry._write = lambda *arguments: (write(*arguments), os.kill(os.getpid(), signal.SIGKILL))
manifest = store.manifest("m", 1).model_copy(update={"version": store.claim("m")})
store.publish(manifest, {"model.onnx": b"first", "probe.npz": b"second"})
"""


@pytest.fixture
def s3(monkeypatch):
    port = free_port()
    variables = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "DEFAULT_REGION": "us-east-1"}
    for name, value in (
        variables | {"ENDPOINT_URL": f"http://127.0.0.1:{port}", "EC2_METADATA_DISABLED": "true"}
    ).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    server = ThreadedMotoServer("127.0.0.1", port, verbose=False)
    server.start()
    bucket = f"models-{next(BUCKETS)}"
    boto3.client("s3").create_bucket(Bucket=bucket)
    yield f"s3://{bucket}/registry", server
    server.stop()


@pytest.fixture(params=["folder", "s3"])
def url(request, tmp_path):
    return str(tmp_path) if request.param == "folder" else request.getfixturevalue("s3")[0]


def test_trainers_at_once_lose_nothing(url, trained):
    with ThreadPoolExecutor(3) as pool:
        versions = list(pool.map(lambda _: publish(trained, "m", Registry(url)).version, range(3)))
    assert sorted(versions) == Registry(url).versions("m") == [1, 2, 3]
    assert [load_model(f"m:{version}", url).manifest.version for version in versions] == versions
    for version in (2, 1):
        Registry(url).promote("m", version)
    assert (Registry(url).rollback("m"), Registry(url).aliases("m"), Registry(url).names()) == (
        2,
        {"production": 2},
        ["m"],
    )


def test_a_number_is_claimed_once_even_from_a_stale_listing(url, monkeypatch):
    monkeypatch.setattr(Registry, "_list", lambda *_: [])
    assert [Registry(url).claim("m") for _ in range(3)] == [1, 2, 3]


def test_a_trainer_killed_halfway_exposes_nothing(url, trained):
    store = Registry(url)
    publish(trained, "m", store)
    assert subprocess.run([sys.executable, "-c", KILLED_HALFWAY, url], timeout=120).returncode == -9
    assert (store.versions("m"), store.resolve(Reference("m"))) == ([1], 1)
    assert publish(trained, "m", store).version == 3


def test_serving_goes_on_when_s3_is_unreachable(s3, trained, make_client):
    url, server = s3
    publish(trained, "m", Registry(url))
    client = make_client(registry=url)
    server.stop()
    with pytest.raises(RegistryError, match="cannot use the registry"):
        Registry(url).names()
    client.application.extensions["polcover"].catalogue.refresh()
    assert client.post("/v1/models/m/classify?matrix=T3", data=npy(speckle((4, 4)))).status_code == 200
    assert client.get("/v1/models/m").json["version"] == 1
    assert "polcover_registry_up 0.0" in client.get("/metrics").text
