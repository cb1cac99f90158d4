import io

import numpy as np
import pytest
import rasterio
from sklearn.ensemble import ExtraTreesClassifier

from polcover.features.plan import FeatureImage
from polcover.inference.forest import Forest
from polcover.inference.session import Session
from polcover.matrices import to_planes
from polcover.training.classifiers.trees import as_arrays, from_sklearn
from tests.support import npy, recipe, run, scene_of, train_on, write_raster


def forest_of(estimator, features):
    arrays, ones = as_arrays([from_sklearn(tree) for tree in estimator.estimators_]), np.ones(features, np.float32)
    return Forest(*arrays, 0 * ones, ones, np.float32([np.inf]), np.zeros(0, np.uint8), np.zeros(0, np.uint32))


@pytest.mark.parametrize(("classes", "pixels", "min_leaf"), [(2, 1, 1), (9, 63, 1), (20, 1000, 3), (3, 65, 500)])
def test_the_kernel_gives_scikit_learns_probabilities(classes, pixels, min_leaf):
    rng = np.random.default_rng(0)
    x, tested = rng.normal(size=(500, 4)).astype("f4"), rng.normal(size=(pixels, 4)).astype("f4")
    estimator = ExtraTreesClassifier(5, min_samples_leaf=min_leaf, random_state=0).fit(x, np.arange(500) % classes)
    forest = Forest.from_bytes(forest_of(estimator, 4).to_bytes())
    votes = forest.votes(tested.T)
    np.testing.assert_allclose(votes[:, :classes] / 5, estimator.predict_proba(tested), atol=1e-6)
    np.testing.assert_array_equal(forest.votes(tested[::-1].T), votes[::-1])


@pytest.mark.parametrize(("field", "value"), [(0, 99), (2, 0), (3, 10**6)])
def test_trees_that_lead_astray_are_refused(trained, field, value):
    nodes = trained.forest.nodes.copy()
    nodes[3, field] = value
    with pytest.raises(ValueError, match="not sound"):
        Forest.from_bytes(trained.forest._replace(nodes=nodes).to_bytes())


def test_the_onnx_file_is_still_the_whole_model(trained):
    x = trained.fitted.samples.x
    np.testing.assert_allclose(Session(trained.onnx).run(x), trained.session.run(x), atol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (13, 70), (19, 530)])
def test_an_image_with_holes_is_mapped_as_its_pixels_are_one_by_one(trained, shape):
    rng, x = np.random.default_rng(0), trained.fitted.samples.x
    planes, valid = np.moveaxis(x[rng.integers(len(x), size=shape)], -1, 0), rng.random(shape) < 0.7
    planes[:, ~valid] = np.nan
    expected = Session(trained.onnx).run(planes[:, valid].T)
    for session in (trained.session, Session(trained.onnx)):
        found = session.map(FeatureImage(list(planes), valid))
        np.testing.assert_allclose(found[:, valid].T, expected, atol=1e-6)
        assert not found[:, ~valid].any()


def test_a_stride_classifies_the_middle_pixels_as_without_it_whatever_the_tile(landscape):
    tile = landscape[0].copy()
    tile[40:44, 50:53] = np.nan
    trained = train_on(scene_of(tile), landscape[1], recipe(grid={"stride": 3}))
    plan, model = trained.data.plan, trained.model()
    thinned, every = (
        plan.compute(scene_of(tile)),
        plan.model_copy(update={"grid": recipe().grid}).compute(scene_of(tile)),
    )
    middles = every.valid[1::3, 1::3]
    np.testing.assert_array_equal(
        np.array(thinned.planes)[:, middles], np.array(every.planes)[:, 1::3, 1::3][:, middles]
    )
    whole, tiled = (model.classify(tile, matrix="T3", tile=size) for size in (1024, 31))
    np.testing.assert_array_equal(tiled.probabilities, whole.probabilities)
    np.testing.assert_allclose(whole.probabilities.sum(axis=0), np.isfinite(tile[..., 0, 0]), atol=1e-5)


def test_probabilities_in_8_bits(client, model, registry, landscape, tmp_path):
    expected = model.classify(landscape[0], matrix="T3")
    url = "/v1/models/fields/classify?matrix=T3&outputs=probabilities,confidence&probability_bits="
    answer = np.load(io.BytesIO(client.post(f"{url}8", data=npy(landscape[0])).data))
    assert answer["probabilities"].dtype == np.uint8
    assert abs(answer["probabilities"] / 255 - expected.probabilities).max() <= 0.501 / 255
    np.testing.assert_array_equal(answer["confidence"], expected.confidence)
    assert client.post(f"{url}16", data=npy(landscape[0])).status_code == 400

    scene, options = write_raster(tmp_path / "s.tif", to_planes(landscape[0])), ("--matrix=T3", "--model=fields")
    outputs = f"--out={tmp_path}/m.tif", f"--probabilities={tmp_path}/p.tif", "--probability-bits=8"
    run("classify", scene, *options, *outputs, "--registry", registry)
    with rasterio.open(tmp_path / "p.tif") as raster:
        np.testing.assert_array_equal(raster.read(), answer["probabilities"])
        assert raster.scales == pytest.approx([1 / 255] * 5)


def test_the_kernel_and_onnxruntime_send_nan_and_infinite_features_the_same_way(trained):
    x, rng = trained.fitted.samples.x.copy(), np.random.default_rng(0)
    for value in (np.nan, np.inf, -np.inf):
        x[rng.random(x.shape) < 0.1] = value
    np.testing.assert_allclose(trained.session.run(x), Session(trained.onnx).run(x), atol=1e-6, equal_nan=False)


def test_the_runtime_onnx_serves_a_forest_without_the_kernel(client, make_client, landscape, monkeypatch):
    def answer(server):
        return np.load(io.BytesIO(server.post("/v1/models/fields/classify?matrix=T3", data=npy(landscape[0])).data))

    by_kernel = answer(client)
    monkeypatch.delattr(Forest, "votes")
    by_onnx = answer(make_client(runtime="onnx"))
    np.testing.assert_allclose(by_onnx["probabilities"], by_kernel["probabilities"], atol=1e-5)
    np.testing.assert_array_equal(by_onnx["labels"], by_kernel["labels"])
