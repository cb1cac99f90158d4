"""Parameters and forms, in the ways that other programs send them."""

import io
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from werkzeug.datastructures import MultiDict

from polcover.api import codecs
from polcover.api.parameters import parameters
from polcover.errors import InputError
from polcover.matrices import to_planes
from tests.api.test_classify import HDF5, JSON, NPY, SMALL, URL, decoded, hdf5
from tests.support import npy, write_raster

PLANES = to_planes(SMALL).tolist()


def images(response):
    return {name for name, value in decoded(response).items() if np.ndim(value) > 1}


def test_outputs_add_up_over_the_query_and_the_form(client):
    form = {"tile": (io.BytesIO(npy(SMALL)), "a.npy"), "outputs": ["picture", "novelty"]}
    response = client.post(URL + "?matrix=T3&outputs=labels&outputs=confidence", data=form)
    assert images(response) == {"labels", "confidence", "picture", "novelty"}


@pytest.mark.parametrize(
    ("parts", "name", "expected"),
    [
        ([{"channels": ["VV", "VH", "VV", "VH"]}], "channels", "VV,VH,VV,VH"),
        ([{"channels": ["VV,VH"]}, {"channels": ["VV", "VH"]}], "channels", "VV,VH"),
        ([{"matrix": ["L:T3", "X:I"]}, {"matrix": ["L:T3"]}], "matrix", "L:T3,X:I"),
        ([{"halo": ["2", "2"]}, {"halo": 2}], "halo", 2),
    ],
)
def test_repeated_parameters_are_joined(parts, name, expected):
    assert getattr(parameters(*parts), name) == expected


@pytest.mark.parametrize(
    "parts",
    [
        [{"halo": ["1", "2"]}],
        [{"matrix": ["T3", "C3"]}],
        [{"matrix": ["L:T3,X:I"]}, {"matrix": ["L:C3"]}],
        [{"units": ["db"]}, {"units": ["power"]}],
        [{"channels": ["VV,VH"]}, {"channels": ["VH", "VV"]}],
    ],
)
def test_parameters_that_contradict_each_other_are_refused(parts):
    with pytest.raises(InputError, match="is given as both"):
        parameters(*parts)


def test_a_json_body_may_hold_parameters(client):
    body = {"matrix": "T3", "tile": PLANES, "smoothing": 0, "halo": 1, "outputs": ["confidence"], "units": None}
    answer = client.post(URL + "?outputs=labels", json=body)
    assert images(answer) == {"labels", "confidence"}
    assert np.shape(answer.json["labels"]) == (2, 3)
    assert "did you mean 'smoothing'" in client.post(URL, json=body | {"smothing": 0}).json["detail"]


def test_json_that_repeats_a_name_is_refused(client):
    repeated = client.post(URL, data='{"outputs": "labels", "outputs": "confidence"}', content_type=JSON)
    assert "two values for 'outputs'" in repeated.json["detail"]
    tile = {"name": "tile", "shape": [9, 4, 5], "datatype": "FP32", "data": PLANES}
    assert "given twice" in client.post("/v2/models/fields/infer", json={"inputs": [tile, tile]}).json["error"]


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("image/tiff; application=geotiff", "image/tiff"),
        ("image/tiff;application=geotiff;profile=cloud-optimized, application/json;q=0.5", "image/tiff"),
        ("image/tiff; application=geotiff; q=0.2, application/json; charset=utf-8", JSON),
        ("image/*", "image/tiff"),
    ],
)
def test_accept_may_have_parameters(client, accept, expected):
    response = client.post(URL + "?matrix=T3", data=npy(SMALL), content_type=NPY, headers={"Accept": accept})
    assert response.mimetype == expected


def test_null_is_the_same_as_left_out_in_v2(client):
    tile = {"name": "tile", "shape": [9, 4, 5], "datatype": "FP32", "data": PLANES, "parameters": None}
    body = {"id": None, "inputs": [tile], "outputs": None, "parameters": {"matrix": "T3", "smoothing": None}}
    assert client.post("/v2/models/fields/infer", json=body).json["outputs"][0]["shape"] == [4, 5]


@pytest.mark.parametrize(
    ("content_type", "expected"),
    [("application/x-netcdf", "image/tiff"), ("application/netcdf", "image/tiff"), ("", "image/tiff"), (HDF5, HDF5)],
)
def test_netcdf_is_answered_with_a_geotiff(client, monkeypatch, content_type, expected):
    read = codecs.upload_scene
    monkeypatch.setattr(codecs, "upload_scene", lambda *arguments: replace(read(*arguments), format="netCDF"))
    assert client.post(URL, data=hdf5("T3", SMALL), content_type=content_type).mimetype == expected


def test_files_may_share_a_field(client, model, tmp_path):
    names = ["T11", "T12_real", "T12_imag", "T13_real", "T13_imag", "T22", "T23_real", "T23_imag", "T33"]
    files = [write_raster(tmp_path / f"{name}.tif", plane) for name, plane in zip(names, to_planes(SMALL), strict=True)]
    form = MultiDict(("tile", (io.BytesIO(file.read_bytes()), file.name)) for file in files[::-1])
    with rasterio.open(io.BytesIO(client.post(URL, data=form).data)) as raster:
        np.testing.assert_array_equal(raster.read(1), model.classify(SMALL, matrix="T3").labels)


def test_a_form_has_a_limit_of_parts(client):
    response = client.post(URL, data=MultiDict(("tile", (io.BytesIO(b"II*\0"), "a.tif")) for _ in range(1025)))
    assert "over 1,024 parts" in response.json["detail"]
