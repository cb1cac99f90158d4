import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from polcover.errors import InputError, NotFoundError, RegistryError
from polcover.inference.model import load_model
from polcover.registry.references import Reference
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import npz


def test_names_aliases_and_rollback(own_registry, trained):
    store = Registry(own_registry)
    assert [publish(trained, "fields", store).version for _ in range(2)] == [2, 3]
    assert store.resolve(Reference("fields")) == 3
    store.promote("fields", 1)
    store.promote("fields", 2)
    store.promote("fields", 3, "canary")
    resolved = [
        store.resolve(Reference("fields", selector)) for selector in ("", "production", "latest", "canary", "1")
    ]
    assert resolved == [2, 2, 3, 3, 1]
    assert store.rollback("fields") == 1
    assert store.aliases("fields") == {"canary": 3, "production": 1}
    with pytest.raises(InputError, match="only ever been version 1"):
        store.rollback("fields")


def test_simultaneous_claims_get_different_numbers(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(lambda _: Registry(tmp_path).claim("m"), range(40))) == list(range(1, 41))


def test_a_version_without_its_manifest_does_not_exist(own_registry, trained):
    store = Registry(own_registry)
    (own_registry / "fields" / str(store.claim("fields")) / "model.onnx").write_bytes(b"half")
    store.claim("other")
    assert (store.names(), store.versions("fields"), store.resolve(Reference("fields"))) == (["fields"], [1], 1)
    assert publish(trained, "fields", store).version == 3


@pytest.mark.parametrize("text", ["..", "../x", "a/b", "a:../b", "", ".hidden", "a b", "s3://x", "a\n", "a:", "x" * 65])
def test_a_name_cannot_leave_the_registry(text):
    with pytest.raises(InputError, match="letters, digits"):
        Reference.parse(text)


@pytest.mark.parametrize(("text", "message"), [("feilds", "did you mean 'fields'"), ("fields:7", "known: 1, latest")])
def test_what_is_missing_is_named(registry, text, message):
    with pytest.raises(NotFoundError, match=message):
        load_model(text, registry)


def test_a_changed_file_fails_its_checksum(own_registry):
    with (own_registry / "fields" / "1" / "model.onnx").open("ab") as file:
        file.write(b"x")
    with pytest.raises(RegistryError, match="checksum"):
        load_model("fields", own_registry)


def test_a_model_that_answers_differently_fails_its_probe(own_registry):
    store = Registry(own_registry)
    manifest = store.manifest("fields", 1)
    probe = dict(np.load(own_registry / "fields" / "1" / "probe.npz"))
    probe["probabilities"] += 0.001
    store.publish(manifest, {"model.onnx": store.read(manifest, "model.onnx"), "probe.npz": npz(**probe)})
    with pytest.raises(RegistryError, match="fails its probe"):
        load_model("fields", own_registry)


def test_a_later_format_asks_for_an_upgrade(own_registry):
    path = own_registry / "fields" / "1" / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    with pytest.raises(RegistryError, match=r"format 99.*upgrade"):
        load_model("fields", own_registry)


def test_a_manifest_with_doubts_for_other_classes_is_refused(own_registry):
    path = own_registry / "fields" / "1" / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["smoothing"]["doubts"] = [0.1] * (len(manifest["classes"]) + 1)
    path.write_text(json.dumps(manifest))
    with pytest.raises(RegistryError, match=r"is damaged.*\d doubts for \d classes"):
        load_model("fields", own_registry)
