import io
import json

import h5py
import numpy as np
import pytest

from polcover import simulate
from polcover.matrices import plane_names, to_planes
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import npy, npz, recipe, scene_of, speckle, to_c3, train_on

URL = "/v1/models/fields/classify"
NPY, NPZ, HDF5, JSON = "application/x-npy", "application/x-npz", "application/x-hdf5", "application/json"
SMALL = speckle((4, 5))


def hdf5(name, array, **attributes):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.create_dataset(name, data=array).attrs.update(attributes)
    return buffer.getvalue()


def decoded(response):
    assert response.status_code == 200, response.text
    if response.mimetype == NPZ:
        return dict(np.load(io.BytesIO(response.data)))
    if response.mimetype == HDF5:
        with h5py.File(io.BytesIO(response.data)) as file:
            return {name: file[name][()] for name in file} | dict(file.attrs)
    return response.json


@pytest.fixture(scope="module")
def tile(landscape):
    tile = landscape[0][:20, :30].copy()
    tile[0, 0] = np.nan
    return tile


FORMS = {
    "complex": (NPY, "?matrix=T3", NPZ, npy),
    "planes": (NPY, "?matrix=t3", NPZ, lambda t: npy(to_planes(t))),
    "big-endian fortran doubles": (NPY, "?matrix=T3", NPZ, lambda t: npy(np.asfortranarray(t.astype(">c16")))),
    "npz": (NPZ, "?matrix=T3", NPZ, lambda t: npz(tile=t)),
    "npz that says its kind": (NPZ, "", NPZ, lambda t: npz(True, tile=t, matrix="T3")),
    "npz named by kind": (NPZ, "", NPZ, lambda t: npz(T3=t)),
    "npz of planes": (NPZ, "", NPZ, lambda t: npz(**dict(zip(plane_names("T3"), to_planes(t), strict=True)))),
    "hdf5": (HDF5, "", HDF5, lambda t: hdf5("tile", t, matrix="T3")),
    "json": (
        JSON,
        "",
        JSON,
        lambda t: json.dumps({"matrix": "T3", "tile": to_planes(t).tolist()}).replace("NaN", "null"),
    ),
    "json complex": (
        JSON,
        "?matrix=T3",
        JSON,
        lambda t: json.dumps({"tile": {"real": t.real.tolist(), "imag": t.imag.tolist()}}),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gets_the_models_answer(client, model, tile, form):
    content_type, query, answer_type, encode = FORMS[form]
    response = client.post(URL + query, data=encode(tile), content_type=content_type)
    answer, expected = decoded(response), model.classify(scene_of(tile))
    assert (response.mimetype, response.headers["X-Polcover-Model"]) == (answer_type, "fields:1")
    assert (answer["model"], answer["version"], list(answer["classes"])) == ("fields", 1, [10, 20, 30, 40, 50])
    np.testing.assert_array_equal(answer["labels"], expected.labels)
    np.testing.assert_allclose(answer["probabilities"], expected.probabilities, atol=1e-6)
    assert answer["labels"][0][0] == 0


def test_c3_is_converted(client, model, tile):
    answer = decoded(client.post(URL + "?matrix=C3", data=npy(to_c3(tile)), content_type=NPY))
    np.testing.assert_array_equal(answer["labels"], model.classify(scene_of(tile)).labels)


def test_halo_smoothing_outputs_and_accept(client, model, tile):
    query = "?matrix=T3&halo=3&smoothing=0&outputs=labels"
    answer = decoded(client.post(URL + query, data=npy(tile), content_type=NPY, headers={"Accept": JSON}))
    best = model.classify(scene_of(tile)).probabilities.argmax(0)
    assert "probabilities" not in answer
    np.testing.assert_array_equal(answer["labels"], (10 * best + 10)[3:-3, 3:-3])


def test_a_tile_of_no_data_is_a_valid_request(client):
    answer = decoded(client.post(URL + "?matrix=T3", data=npy(np.full((9, 3, 4), np.nan)), content_type=NPY))
    assert not answer["labels"].any()
    assert not answer["probabilities"].any()


@pytest.mark.parametrize(
    ("url", "content_type", "body", "status", "cause"),
    [
        (URL, NPY, npy(SMALL), 400, "matrix=T3 or matrix=C3"),
        (URL + "?matrix=X9", NPY, npy(SMALL), 400, "unknown matrix kind 'X9'"),
        (URL + "?matrix=C3", NPZ, npz(T3=SMALL), 400, "holds T3, but matrix=C3 was given"),
        (URL + "?matrix=T3", NPY, npy(SMALL)[:-8], 400, "truncated"),
        (URL + "?matrix=T3", NPY, b"nonsense", 400, "not valid NumPy"),
        (URL + "?matrix=T3", NPY, b"", 400, "no body"),
        (URL + "?matrix=T3", NPY, npy(np.ones((4, 5, 9))), 400, "real (9, H, W)"),
        (URL + "?matrix=T3", NPY, npy(np.ones((9, 0, 5))), 400, "no pixels"),
        (URL + "?matrix=T3", NPY, npy(SMALL.real), 400, "must be complex"),
        (URL + "?matrix=T3", NPY, npy(np.triu(SMALL)), 400, "not Hermitian"),
        (URL + "?matrix=T3", NPY, npy(np.array([{}], object)), 400, "pickled"),
        (URL + "?matrix=T3", HDF5, b"nonsense", 400, "not valid HDF5"),
        (URL + "?matrix=T3", JSON, "{", 400, "not valid JSON"),
        (URL + "?matrix=T3", JSON, '{"tile": [[1], [1, 2]]}', 400, "of one length"),
        (URL + "?matrix=T3", JSON, "{}", 400, "no tile"),
        (URL + "?matrix=T3&halo=2", NPY, npy(SMALL), 400, "leaves nothing"),
        (URL + "?matrix=T3&halo=-1", NPY, npy(SMALL), 400, "halo"),
        (URL + "?matrix=T3&smoothing=nan", NPY, npy(SMALL), 400, "smoothing"),
        (URL + "?matrix=T3&smothing=0", NPY, npy(SMALL), 400, "did you mean 'smoothing'"),
        (URL + "?matrix=T3&outputs=lables", NPY, npy(SMALL), 400, "did you mean 'labels'"),
        (URL + "?matrix=T3&outputs=detections", NPY, npy(SMALL), 422, "no detection images"),
        (URL + "?matrix=C2", NPY, npy(SMALL[..., :2, :2]), 422, "expects quad-pol"),
        (URL + "?matrix=T3", "text/plain", npy(SMALL), 415, "application/x-npy"),
        ("/v1/models/crops/classify?matrix=T3", NPY, npy(SMALL), 404, "unknown model 'crops'"),
        ("/v1/models/fields:9/classify?matrix=T3", NPY, npy(SMALL), 404, "unknown version"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_gets_a_problem_that_names_it(client, url, content_type, body, status, cause):
    response = client.post(url, data=body, content_type=content_type)
    assert (response.status_code, response.mimetype) == (status, "application/problem+json")
    assert cause in response.json["detail"]


def test_model_routes_and_probes(client):
    assert client.get("/v1/models").json == {"models": [{"name": "fields", "versions": [1], "aliases": {}}]}
    shown = client.get("/v1/models/fields").json
    assert (shown["halo"], shown["alignment"], shown["classes"][0]["name"]) == (4, 1, "water")
    assert client.get("/healthz").status_code == 200
    assert client.get("/readyz").json["loaded"] == ["fields:1"]
    assert client.get("/nowhere").json["status"] == 404


@pytest.mark.parametrize("looks", [1, 32])
def test_the_sample_has_the_speckle_that_its_model_knows(make_client, tmp_path, looks):
    tile, labels = simulate.landscape((200, 240), seed=1, field_size=72, looks=looks)
    features = {"context": {}}
    publish(train_on(scene_of(tile), labels, recipe(features=features)), "fields", Registry(tmp_path))
    client = make_client(registry=str(tmp_path))
    answer = client.post(URL + "?smoothing=0", data=client.get("/v1/models/fields/sample").data)
    assert not decoded(answer)["warnings"].size
