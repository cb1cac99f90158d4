"""The Open Inference Protocol by Triton's own client, and /v1 against its OpenAPI description."""

import subprocess

import numpy as np
import pytest
import tritonclient.http as triton
from tritonclient.utils import InferenceServerException

from polcover.matrices import to_planes
from tests.support import scene_of, tool


@pytest.fixture(scope="module")
def triton_client(server):
    with triton.InferenceServerClient(server.url.removeprefix("http://")) as client:
        yield client


def tensor(array, binary=True):
    return [triton.InferInput("tile", list(array.shape), "FP32").set_data_from_numpy(array, binary)]


def test_health_and_metadata(triton_client):
    assert triton_client.is_server_live()
    assert triton_client.is_server_ready()
    assert [triton_client.is_model_ready(*name) for name in (["fields"], ["fields", "1"], ["other"])] == [
        True,
        True,
        False,
    ]
    assert triton_client.get_server_metadata()["extensions"] == ["binary_tensor_data"]
    assert triton_client.get_model_metadata("fields")["inputs"] == [
        {"name": "tile", "datatype": "FP32", "shape": [9, -1, -1]}
    ]


@pytest.mark.parametrize(("binary", "compression"), [(True, None), (False, None), (True, "gzip"), (True, "deflate")])
def test_inference(triton_client, model, landscape, binary, compression):
    tile = landscape[0][:20, :30]
    outputs = [triton.InferRequestedOutput("probabilities", binary), triton.InferRequestedOutput("labels", not binary)]
    result = triton_client.infer(
        "fields",
        tensor(to_planes(tile), binary),
        "1",
        outputs,
        "r-7",
        parameters={"matrix": "T3"},
        request_compression_algorithm=compression,
    )
    expected = model.classify(scene_of(tile))
    assert (result.get_response()["id"], result.get_response()["model_version"]) == ("r-7", "1")
    np.testing.assert_array_equal(result.as_numpy("labels"), expected.labels)
    np.testing.assert_allclose(result.as_numpy("probabilities"), expected.probabilities, atol=1e-6)


def test_default_outputs_halo_and_errors(triton_client, landscape):
    pairs = np.ascontiguousarray(landscape[0][:20, :30])[..., None].view("f4")
    result = triton_client.infer("fields", tensor(pairs), parameters={"matrix": "T3", "halo": 2})
    assert (result.as_numpy("labels").shape, result.as_numpy("classes").tolist()) == ((16, 26), [10, 20, 30, 40, 50])
    with pytest.raises(InferenceServerException, match="matrix kind of the tile is missing"):
        triton_client.infer("fields", tensor(pairs))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shape": [9, 2, 1]}, "has 9 values"),
        ({"shape": [-9]}, "inputs.0.shape.0"),
        ({"shape": [0, 10**30], "parameters": {"binary_data_size": 0}}, "has 0 values"),
        ({"datatype": "BYTES"}, "datatype"),
        ({"data": ["a"] * 9}, "numbers"),
        ({"parameters": {"binary_data_size": 36}}, "takes 36 bytes"),
    ],
)
def test_a_malformed_tensor_is_named(client, change, cause):
    tile = {"name": "tile", "shape": [9, 1, 1], "datatype": "FP32", "data": [1] * 9} | change
    response = client.post("/v2/models/fields/infer", json={"inputs": [tile], "parameters": {"matrix": "T3"}})
    assert (response.status_code, cause in response.json["error"]) == (400, True), response.text


def test_every_v1_route_is_described(client):
    routes = {rule.rule.replace("<reference>", "{name}") for rule in client.application.url_map.iter_rules()}
    assert {route for route in routes if route.startswith("/v1")} <= client.get("/openapi.json").json["paths"].keys()


@pytest.mark.parametrize("configuration", ["", '[parameters]\n"path.name" = "fields"\n'])
def test_the_server_keeps_to_its_openapi_description(server, tmp_path, configuration):
    (tmp_path / "schemathesis.toml").write_text(configuration)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,"
    checks += "response_schema_conformance,unsupported_method"
    command = [
        tool("schemathesis"),
        "run",
        f"{server.url}/openapi.json",
        "--checks",
        checks,
        "--max-examples",
        "15",
        "--seed",
        "1",
    ]
    done = subprocess.run(
        [*command, "--phases", "examples,coverage,fuzzing"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout[-12000:]


def test_tritons_client_reads_the_configuration_and_the_index(server):
    with triton.InferenceServerClient(server.url.removeprefix("http://")) as client:
        configuration = client.get_model_config("fields", "1")
        assert configuration["input"] == [{"name": "tile", "data_type": "TYPE_FP32", "dims": [9, -1, -1]}]
        assert (configuration["max_batch_size"], configuration["output"][0]["name"]) == (0, "labels")
        assert client.get_model_repository_index() == [{"name": "fields", "version": "1", "state": "READY"}]
