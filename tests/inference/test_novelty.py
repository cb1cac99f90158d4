"""Novelty, from its formula to every way of asking for it."""

import io
import json

import numpy as np
import pytest
import rasterio
from prometheus_client import REGISTRY
from scipy.spatial.distance import cdist

import polcover
from polcover import simulate
from polcover.errors import RegistryError
from polcover.features.novelty import Novelty
from polcover.matrices import to_planes
from polcover.training.recipe import load_recipe
from tests.support import npy, recipe, run, scene_of, train_on, write_raster

URL = "/v1/models/fields/classify?matrix=T3"


def test_a_case_worked_by_hand():
    """At 1, the classes at 0 and 10 lie 1 and 4.5 away, and the level is off by 2 leeways: sqrt(1 / 4.5 + 4) / 2."""
    classes = [
        {"points": [[0]], "levels": [0], "scale": 1, "level_scale": 0.5},
        {"points": [[10], [50]], "levels": [10, 50], "scale": 2, "level_scale": 1},
    ]
    measure = Novelty(features=["a"], centre=[0], axes=[[1]], level=[1], classes=classes, threshold=2)
    found = measure.map({"a": np.array([1, 50, 7, 1e30], np.float32)}, np.array([True, True, False, True]))
    np.testing.assert_allclose(found, [np.sqrt(1 / 4.5 + 4) / 2, 1e-3, 0, 1e3], rtol=1e-6)


def test_the_kernel_agrees_with_scipy(trained):
    measure, pool = trained.novelty, trained.data.pool
    x = pool.x[:, [pool.features.index(name) for name in measure.features]] + 0.5
    points, levels = (x - measure.centre) @ np.transpose(measure.axes), (x - measure.centre) @ measure.level
    apart = [cdist(points, own.points) / own.scale for own in measure.classes]
    offsets = [
        (levels - np.take(c.levels, d.argmin(1))) / c.level_scale for c, d in zip(measure.classes, apart, strict=True)
    ]
    nearest = np.array([distances.min(axis=1) for distances in apart])
    first, second = np.sort(nearest, axis=0)[:2]
    expected = np.sqrt(first**3 / second + np.choose(nearest.argmin(axis=0), offsets) ** 2) / measure.threshold
    found = measure.map(dict(zip(measure.features, x.T, strict=True)), np.ones(len(x), bool))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize("settings", [recipe(), load_recipe("wishart")], ids=["quick", "wishart"])
def test_a_cover_that_was_not_labelled_is_novel(landscape, settings):
    tile, truth = landscape
    novel = train_on(scene_of(tile), truth * (truth != 40), settings).model().classify(scene_of(tile)).novelty > 1
    assert novel[truth == 40].mean() > 0.7
    assert novel[truth != 40].mean() < 0.2


def test_classes_that_shift_within_the_scenes_range_get_the_warning():
    (tile, truth), (other, covers) = (simulate.landscape((160, 160), seed) for seed in (1, 2))
    model = train_on(scene_of(tile), truth, recipe(features={"context": {}}, grid={"step": 2})).model()
    gains = 10 ** (np.array([0, 2.5, -2.5, 2.5, -2.5, -2.5]) / 10)
    assert model.classify(scene_of(other)).warnings == ()
    shifted = model.classify(scene_of(other * gains[covers][..., None, None]), tile=64)
    assert [warning.split(":")[0] for warning in shifted.warnings] == [
        f"{shifted.novel_share:.0%} of the pixels are novel"
    ]


@pytest.fixture(scope="module")
def patchy(landscape, model):
    """A tile with a bright corner and no-data, and its prediction."""
    tile = landscape[0].copy()
    tile[:48, :30] *= 300
    tile[80:] = np.nan
    return tile, model.classify(tile, matrix="T3")


def test_it_does_not_depend_on_tiles_or_on_the_way_it_is_asked_for(patchy, model, server):
    tile, whole = patchy
    assert (whole.novelty.dtype, whole.novelty[80:].any(), whole.novelty[:80].all()) == (np.float32, False, True)
    assert (whole.novelty[:40, :20] > 1).all()
    assert whole.novel_share == pytest.approx(np.mean(whole.novelty[:80] > 1))
    remote = polcover.Client(server.url).classify(tile, "fields", matrix="T3", tile=40)
    for found in (model.classify(tile, matrix="T3", tile=40), remote):
        np.testing.assert_array_equal(found.novelty, whole.novelty)
        assert (found.novel_share, found.warnings) == (whole.novel_share, whole.warnings)


def test_every_answer_has_the_share_and_the_metric_counts_it(patchy, client):
    def counted():
        return REGISTRY.get_sample_value("polcover_novel_pixels_total", {"model": "fields"}) or 0

    (tile, whole), before = patchy, counted()
    answer = client.post(f"{URL}&outputs=labels", data=npy(tile))
    assert counted() - before == np.sum(whole.novelty > 1)
    assert float(answer.headers["X-Polcover-Novel-Share"]) == pytest.approx(whole.novel_share, abs=1e-4)
    assert np.load(io.BytesIO(answer.data))["novel_share"] == whole.novel_share
    found = client.post(f"{URL}&outputs=novelty", data=npy(tile), headers={"Accept": "application/json"}).json
    np.testing.assert_allclose(found["novelty"], whole.novelty, atol=1e-6)
    planes = np.nan_to_num(to_planes(tile))
    message = {
        "inputs": [{"name": "tile", "shape": planes.shape, "datatype": "FP32", "data": planes.ravel().tolist()}],
        "parameters": {"matrix": "T3"},
        "outputs": [{"name": "novelty"}],
    }
    found = client.post("/v2/models/fields/infer", json=message).json
    assert (found["parameters"]["novel_share"], found["outputs"][0]["shape"]) == (whole.novel_share, [96, 120])


def test_the_command_writes_it(patchy, registry, tmp_path):
    scene, whole = write_raster(tmp_path / "scene.tif", to_planes(patchy[0])), patchy[1]
    options = ("--matrix", "T3", "--model", "fields", "--registry", registry, "--tile", 50)
    printed = run("classify", scene, *options, "--out", tmp_path / "map.tif", "--novelty", tmp_path / "n.tif")
    assert f"Novel pixels: {whole.novel_share:.1%} of this scene" in printed
    with rasterio.open(tmp_path / "n.tif") as raster:
        assert (raster.dtypes, raster.nodata) == (("float32",), 0)
        np.testing.assert_array_equal(raster.read(1), whole.novelty)


def test_a_manifest_whose_tables_disagree_is_refused(own_registry):
    path = own_registry / "fields" / "1" / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["novelty"]["centre"].pop()
    path.write_text(json.dumps(manifest))
    with pytest.raises(RegistryError, match="sizes of its tables"):
        polcover.load_model("fields", own_registry)
