"""A folder and a real S3 server, SeaweedFS, must keep the same promises."""

import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import polcover
from polcover.errors import RegistryError
from polcover.inference.model import load_model
from polcover.registry import storage
from polcover.registry.references import Reference
from polcover.registry.store import Registry
from polcover.training import trainer
from polcover.training.publishing import publish
from tests.support import npy, refusal, run, scene_of, speckle, train_on

KILLED_HALFWAY = """
import os, signal, sys
from polcover.registry.store import Registry

store = Registry(sys.argv[1])
manifest, write = store.manifest("m", 1).model_copy(update={"version": store.claim("m")}), store.storage.write
store.storage.write = lambda *arguments: (write(*arguments), os.kill(os.getpid(), signal.SIGKILL))
store.publish(manifest, {"model.onnx": b"first", "probe.npz": b"second"})
"""


def classified(client, reference):
    return client.post(f"/v1/models/{reference}/classify?matrix=T3", data=npy(speckle((4, 4))))


@pytest.fixture(params=["folder", "s3"])
def url(request, tmp_path):
    return str(tmp_path) if request.param == "folder" else f"{request.getfixturevalue('bucket')}/registry"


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
    monkeypatch.setattr(storage.Storage, "entries", lambda *_: [])
    assert [Registry(url).claim("m") for _ in range(3)] == [1, 2, 3]


def test_a_trainer_killed_halfway_exposes_nothing(url, trained):
    store = Registry(url)
    publish(trained, "m", store)
    assert subprocess.run([sys.executable, "-c", KILLED_HALFWAY, url], timeout=120).returncode == -9
    assert (store.versions("m"), store.resolve(Reference("m"))) == ([1], 1)
    assert publish(trained, "m", store).version == 3


def test_many_claims_at_once_get_a_number_each(url):
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(lambda store: store.claim("m"), [Registry(url) for _ in range(12)])) == [*range(1, 13)]


def test_a_deleted_version_is_gone_for_good_and_leaves_running_servers(url, trained, make_client):
    store = Registry(url)
    for version in (1, 2, 3):
        publish(trained, "m", store)
        store.promote("m", version, "canary")
    client = make_client(registry=url)
    catalogue = client.application.extensions["polcover"].catalogue
    assert [classified(client, reference).status_code for reference in ("m", "m:2", "m:3")] == [200] * 3
    assert "in use as m:canary" in refusal("models", "delete", "m:3", "--registry", url)
    assert "by its number" in refusal("models", "delete", "m", "--registry", url)

    run("models", "delete", "m:2", "--registry", url)
    assert store.rollback("m", "canary") == 1
    run("models", "delete", "m:3", "--registry", url)
    catalogue.refresh()
    assert (catalogue.loaded(), classified(client, "m").headers["X-Polcover-Model"]) == (["m:1"], "m:1")
    assert (classified(client, "m:3").status_code, classified(client, "m:3").json["detail"]) == (404, "m:3 was deleted")
    assert client.get("/v1/models").json["models"] == [{"name": "m", "versions": [1], "aliases": {"canary": 1}}]
    assert (sorted(store.storage.entries("m/3")), publish(trained, "m", store).version) == ([".claim", ".deleted"], 4)


def test_the_last_version_can_be_deleted_and_a_folder_removed_by_hand_frees_no_number(trained, make_client, tmp_path):
    store = Registry(tmp_path)
    for _ in range(2):
        publish(trained, "m", store)
    catalogue = make_client(registry=str(tmp_path)).application.extensions["polcover"].catalogue
    shutil.rmtree(tmp_path / "m" / "2")
    catalogue.refresh()
    assert catalogue.loaded() == ["m:1"]
    store.delete("m", 1)
    catalogue.refresh()
    assert (catalogue.loaded(), store.names(), store.claim("m")) == ([], [], 3)


def test_a_version_that_is_replaced_under_its_number_is_loaded_again(own_registry, make_client, landscape):
    client = make_client(registry=str(own_registry))
    shutil.rmtree(own_registry / "fields")
    publish(train_on(scene_of(landscape[0]), landscape[1] // 10), "fields", Registry(own_registry))
    client.application.extensions["polcover"].catalogue.refresh()
    assert client.get("/v1/models/fields:1").json["classes"][0]["id"] == 1


def test_a_mistyped_bucket_or_folder_is_not_an_empty_registry(bucket, make_client, tmp_path):
    for url, cause in ((f"{bucket}-typo/models", "bucket"), (str(tmp_path / "typo"), "folder")):
        client = make_client(registry=url)
        answer = client.get("/readyz")
        assert (answer.status_code, f"its {cause}" in answer.json["detail"]) == (503, True)
        assert all(f"polcover_{name} 0.0" in client.get("/metrics").text for name in ("ready", "registry_up"))
    assert "does not exist" in refusal("models", "list", "--registry", f"{bucket}-typo/models")
    for empty in (f"{bucket}/models", str(tmp_path)):
        assert make_client(registry=empty).get("/readyz").status_code == 200
        assert "min-models" in make_client(registry=empty, min_models=1).get("/readyz").json["detail"]


def test_serving_goes_on_when_s3_hangs(bucket, relay, trained, make_client, monkeypatch):
    publish(trained, "m", Registry(bucket))
    client = make_client(registry=bucket)
    relay.hang()
    monkeypatch.setattr(storage, "within", lambda _, call, within=storage.within: within(0.5, call))
    client.application.extensions["polcover"].catalogue.refresh()
    monkeypatch.setattr(storage, "within", lambda *_: pytest.fail("a request asked the registry"))
    assert [classified(client, reference).status_code for reference in ("m", "m:latest", "other")] == [200, 200, 503]
    assert "did not answer within" in classified(client, "other").json["detail"]
    assert (client.get("/v1/models").json["models"][0]["versions"], client.get("/v1/models/m").json["version"]) == (
        [1],
        1,
    )
    assert all(line in client.get("/metrics").text for line in ("polcover_registry_up 0.0", "polcover_ready 1.0"))


def test_a_registry_that_cannot_be_written_is_refused_before_training(landscape, tmp_path, monkeypatch):
    monkeypatch.setattr(trainer, "train", lambda *_: pytest.fail("it trained"))
    (tmp_path / "file").touch()
    with pytest.raises(RegistryError, match="cannot be written to"):
        polcover.train(*landscape, "m", matrix="T3", registry=tmp_path / "file" / "models")


def test_a_model_that_cannot_be_published_is_kept_and_can_be_copied(landscape, trained, tmp_path, monkeypatch):
    def lose_the_registry(*_):
        (tmp_path / "models" / "m").touch()
        return trained

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(trainer, "train", lose_the_registry)
    with pytest.raises(RegistryError, match="model is kept in") as error:
        polcover.train(*landscape, "m", matrix="T3")
    (tmp_path / "models" / "m").unlink()
    assert "Published m:1" in run(*shlex.split(str(error.value).partition("with: polcover ")[2]))
    assert load_model("m").scores == trained.model().scores
