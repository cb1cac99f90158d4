"""Real answers against /openapi.json: they are valid, and it describes every key that they have."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

import polcover
from polcover.api.parameters import OUTPUTS, Parameters
from polcover.matrices import to_planes
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import train_on, write_raster
from tests.timeline.seasons import SEASON, TRUTH, days, write_stack

STORED = sorted({path.parents[2] for path in (Path(__file__).parents[1] / "stored").glob("*/*/*/manifest.json")})
MODEL, CLASSIFY = "/v1/models/{name}", "/v1/models/{name}/classify"


def closed(schema):
    """The schema, in which an object with listed properties allows no others unless it says so."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    is_record = schema.get("type") == "object" and "properties" in schema
    return ({"additionalProperties": False} if is_record else {}) | {key: closed(part) for key, part in schema.items()}


@pytest.fixture(scope="module")
def document(client):
    return client.get("/openapi.json").json


@pytest.fixture(scope="module")
def faults(document):
    def find(route, response, value=None):
        [operation] = document["paths"][route].values()
        schema = operation["responses"][str(response.status_code)]["content"][response.mimetype]["schema"]
        validator = Draft202012Validator(closed(schema | {"components": document["components"]}))
        return [f"{error.json_path}: {error.message[:200]}" for error in validator.iter_errors(value or response.json)]

    return find


def test_the_manifest_of_one_date_and_the_check_itself(client, faults):
    response = client.get("/v1/models/fields")
    assert (faults(MODEL, response), response.json["timelines"]) == ([], [])
    smoothing = response.json["smoothing"]
    for change, cause in (
        ({"timeline": None}, "'timeline' was unexpected"),
        ({"smoothing": smoothing | {"gamma": 1}}, "'gamma' was unexpected"),
        ({"halo": "3"}, "not of type 'integer'"),
    ):
        [fault] = faults(MODEL, response, response.json | change)
        assert cause in fault


def test_the_manifest_of_a_series(make_client, faults, tmp_path):
    scene = polcover.open_scene(write_stack(tmp_path / "2023.tif", days("2023-03-20", 15)))
    publish(train_on(scene, TRUTH, SEASON), "crops", Registry(tmp_path / "models"))
    response = make_client(registry=str(tmp_path / "models")).get("/v1/models/crops")
    assert faults(MODEL, response) == []
    assert [(timeline["first"], timeline["steps"]) for timeline in response.json["timelines"]] == [("2023-03-20", 10)]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_the_listing_and_manifests_of_stored_models(make_client, faults, folder, caplog):
    client = make_client(registry=str(folder))
    listing = client.get("/v1/models")
    assert faults("/v1/models", listing) == []
    names = [entry["name"] for entry in listing.json["models"]]
    assert set(names) == {path.parent.parent.name for path in folder.glob("*/*/manifest.json")}
    assert "WARNING" not in caplog.text, "every model loads"
    for name in names:
        response = client.get(f"/v1/models/{name}")
        assert (response.status_code, faults(MODEL, response)) == (200, [])


@pytest.mark.parametrize("bits", [8, 32])
def test_json_answers_have_every_described_key_and_no_other(client, make_client, document, faults, landscape, bits):
    tile = {"matrix": "T3", "tile": to_planes(landscape[0][:8, :9]).tolist(), "probability_bits": bits}
    outputs = [name for name in OUTPUTS if name != "detections"]
    forest = client.post("/v1/models/fields/classify", json=tile | {"outputs": outputs})
    first = STORED[0].with_name("format-1")
    stored = make_client(registry=str(first))
    np.savez(body := io.BytesIO(), **{key: a for key, a in np.load(first / "expected.npz").items() if "/" in key})
    logistic = stored.post(
        "/v1/models/stored/classify?outputs=detections", data=body.getvalue(), headers={"Accept": "application/json"}
    )
    assert faults(CLASSIFY, forest) == faults(CLASSIFY, logistic) == []
    assert {*forest.json, *logistic.json} == document["components"]["schemas"]["Answer"]["properties"].keys()


def test_geojson(client, faults, landscape, tmp_path):
    body = write_raster(tmp_path / "tile.tif", to_planes(landscape[0])).read_bytes()
    response = client.post(
        "/v1/models/fields/classify?matrix=T3", data=body, headers={"Accept": "application/geo+json"}
    )
    assert faults(CLASSIFY, response) == []
    assert sum(feature["properties"]["pixels"] for feature in response.json["features"]) == 96 * 120


def test_problems_and_probes(client, faults):
    for route, response, status in (
        (MODEL, client.get("/v1/models/none"), 404),
        (CLASSIFY, client.post("/v1/models/fields/classify", json={"tile": []}), 400),
        (CLASSIFY, client.post("/v1/models/fields/classify", data="a", content_type="text/csv"), 415),
        ("/healthz", client.get("/healthz"), 200),
        ("/readyz", client.get("/readyz"), 200),
    ):
        assert (response.status_code, faults(route, response)) == (status, [])


def test_parameters_are_those_that_the_server_takes(document):
    _, *described = document["paths"][CLASSIFY]["post"]["parameters"]
    schemas = {entry["name"]: entry["schema"] for entry in described}
    assert list(schemas) == list(Parameters.model_fields)
    for name, expected in {
        "gain_db": {"type": "number", "minimum": -200, "maximum": 200},
        "scale": {"type": "number", "exclusiveMinimum": 0},
        "smoothing": {"type": "number", "minimum": 0, "maximum": 100},
        "probability_bits": {"type": "integer", "enum": [8, 32]},
    }.items():
        assert schemas[name] == expected | {"description": Parameters.model_fields[name].description}


def test_released_schemas_keep_their_names(document):
    released = "Answer ComplexArray FormTile JsonTile LandClass Manifest Output Polygons Problem Units"
    assert set(released.split()) <= document["components"]["schemas"].keys()


def test_the_page_gives_each_fields_type(client):
    kinds = dict(re.findall(r"<th><code>(\w+)</code></th><td><code>(.*?)</code>", client.get("/docs").text))
    assert all(kinds.values())
    assert [kinds[name] for name in ("timelines", "looks", "units", "gain_db")] == [
        "[object]",
        "[integer, integer] or null",
        "power | amplitude | db",
        "number, -200 to 200",
    ]
