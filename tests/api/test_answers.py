"""Answers as GeoTIFF, PNG and GeoJSON, and what headers and metrics say of them."""

import io
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from PIL import Image
from prometheus_client import REGISTRY

from polcover.api import app
from polcover.api.codecs import ENCODERS, GEOJSON, PNG, TIFF
from polcover.api.settings import Settings
from polcover.errors import InputError
from polcover.matrices import to_planes
from polcover.options import validated
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import npy, write_raster

URL = "/v1/models/fields/classify?matrix=T3"


@pytest.fixture(scope="module")
def planes(landscape):
    planes = to_planes(landscape[0][:50, :60])
    planes[:, :5, :7] = np.nan
    return planes


@pytest.fixture(scope="module")
def body(planes, tmp_path_factory):
    return write_raster(tmp_path_factory.mktemp("answers") / "tile.tif", planes).read_bytes()


@pytest.fixture(scope="module")
def expected(model, planes):
    return model.classify(planes, matrix="T3")


@pytest.mark.parametrize("unlabelled", [0, 1, 255])
def test_no_data_is_tagged_and_no_probability_reads_as_it(expected, unlabelled):
    certain = np.rint(expected.probabilities)
    labels = np.where(expected.valid, expected.labels, unlabelled)
    prediction = replace(expected, labels=labels, unlabelled=unlabelled, probabilities=certain)
    with rasterio.open(io.BytesIO(b"".join(ENCODERS[TIFF].encode(prediction, ("labels", "probabilities"))))) as raster:
        assert raster.nodata == unlabelled
        assert (raster.read(masked=True).mask == ~expected.valid).all()
        assert (raster.read()[:, expected.valid] != unlabelled).all()
        np.testing.assert_allclose(raster.read()[1:], certain, atol=2e-6)


@pytest.mark.parametrize("query", ["&probability_bits=8", "&outputs=labels,picture", "&outputs=confidence"])
def test_other_geotiffs_mask_their_no_data(client, body, expected, query):
    with rasterio.open(io.BytesIO(client.post(URL + query, data=body).data)) as raster:
        assert (raster.read(masked=True).mask == ~expected.valid).all()


def test_a_png_has_the_classes_colours_and_ids(client, body, expected):
    image = Image.open(io.BytesIO(client.post(URL, data=body, headers={"Accept": PNG}).data))
    np.testing.assert_array_equal(image, expected.labels)
    colours = np.array(image.convert("RGBA"))
    assert ((colours[..., 3] == 255) == expected.valid).all()
    for entry in expected.legend:
        assert (colours[expected.labels == entry.id, :3] == entry.rgb).all()


def test_geojson_has_each_classs_pixels(client, body, expected):
    response = client.post(URL, data=body, headers={"Accept": GEOJSON})
    assert response.mimetype == GEOJSON
    assert response.json["model"] == "fields"
    for entry in expected.legend:
        regions = [f["properties"] for f in response.json["features"] if f["properties"]["class"] == entry.name]
        assert sum(region["pixels"] for region in regions) == (expected.labels == entry.id).sum()


def test_what_a_type_cannot_hold_is_refused(client, make_client, body, planes):
    assert client.post(URL + "&outputs=confidence", data=body, headers={"Accept": PNG}).status_code == 406
    assert "no georeference" in client.post(URL, data=npy(planes), headers={"Accept": GEOJSON}).json["detail"]
    refused = make_client(max_corners=20).post(URL, data=body, headers={"Accept": GEOJSON})
    assert refused.status_code == 413
    assert "max-corners" in refused.json["detail"]


def test_a_long_note_is_cut_between_words():
    note = "Left out: " + ", ".join(f"incidence-angle_{number}" for number in range(40))
    cut = app._shortened(note)
    assert len(cut) <= 250
    assert cut.endswith(" ...")
    assert note.startswith(cut.removesuffix("..."))


def test_a_versions_metrics_start_at_zero_and_count_its_requests(make_client, trained, tmp_path, body):
    def value(name, **labels):
        return REGISTRY.get_sample_value(f"polcover_{name}", {"model": "fresh", "version": "1"} | labels)

    def counts():
        return {
            "pixels": value("pixels_total"),
            "answered": value("model_requests_total", status="200"),
            "refused": value("model_requests_total", status="400"),
            "errors": value("model_errors_total", fault="client"),
            "timed": value("model_request_seconds_count"),
        }

    publish(trained, "fresh", Registry(tmp_path))
    client = make_client(registry=str(tmp_path))
    assert set(counts().values()) == {0}
    assert REGISTRY.get_sample_value("polcover_class_pixels_total", {"model": "fresh", "class_id": "10"}) == 0
    client.post("/v1/models/fresh/classify?matrix=T3", data=body)
    client.post("/v1/models/fresh/classify", data=body)
    client.post("/v2/models/fresh/infer", json={})
    assert counts() == {"pixels": 3000, "answered": 1, "refused": 2, "errors": 2, "timed": 1}


def test_other_origins_are_allowed_only_when_listed(client, make_client):
    def allowed(client, origin):
        return client.get("/v1/models", headers={"Origin": origin}).headers.get("Access-Control-Allow-Origin")

    listed = make_client(cors_origins="HTTPS://Maps.example.org:443/, http://localhost:5173")
    assert allowed(client, "https://maps.example.org") is None
    assert allowed(listed, "https://maps.example.org") == "https://maps.example.org"
    assert allowed(listed, "http://localhost:5173") == "http://localhost:5173"
    assert allowed(listed, "http://localhost:517") is None
    assert allowed(make_client(cors_origins="*"), "http://localhost") == "*"


@pytest.mark.parametrize("origin", ["maps.example.org", "https://example.org/app", "https://*.example.org"])
def test_what_no_browser_sends_as_its_origin_is_refused(origin):
    with pytest.raises(InputError, match="is not an origin"):
        validated(Settings, {"cors_origins": origin}, "options")


def test_a_canarys_classes_and_confidence_stand_apart_from_productions(make_client, trained, own_registry, landscape):
    for _ in range(2):
        publish(trained, "canary", Registry(own_registry))
    client, confidences = make_client(registry=str(own_registry)), []
    for version, tile in ((1, landscape[0]), (2, landscape[0][:20])):
        answer = client.post(
            f"/v1/models/canary:{version}/classify?matrix=T3&outputs=labels,confidence", data=npy(tile), buffered=True
        )
        images, labels = np.load(io.BytesIO(answer.data)), {"model": "canary", "version": str(version)}
        counted = REGISTRY.get_sample_value("polcover_model_class_pixels_total", labels | {"class_id": "10"})
        assert counted == (images["labels"] == 10).sum()
        confidences.append(REGISTRY.get_sample_value("polcover_model_confidence_sum", labels))
        assert confidences[-1] == pytest.approx(images["confidence"].mean())
    assert REGISTRY.get_sample_value("polcover_confidence_sum", {"model": "canary"}) == pytest.approx(sum(confidences))
