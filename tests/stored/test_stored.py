from pathlib import Path

import numpy as np
import pytest

import polcover
from polcover.registry.store import Registry
from polcover.training.recipe import load_recipe
from tests.stored.earlier_scenes import write_scenes
from tests.support import npz, refusal, run

HERE = Path(__file__).parent


def test_a_stored_model_still_gives_its_answer():
    folder = HERE / "format-1"
    stored = dict(np.load(folder / "expected.npz"))
    labels, probabilities = stored.pop("labels"), stored.pop("probabilities")
    prediction = polcover.load_model("stored:production", folder).classify(stored)
    # Another processor may round a grey level or a mark the other way at the odd pixel.
    assert np.mean(abs(prediction.probabilities - probabilities) > 1e-3) < 0.01
    assert np.mean(prediction.labels != labels) < 0.01
    assert load_recipe(str(folder / "recipe.toml")).classifier.name == "logistic"


def test_a_model_without_novelty_keeps_its_warning_and_says_what_it_lacks(make_client, tmp_path):
    folder = HERE / "format-1"
    tile = {name: array for name, array in np.load(folder / "expected.npz").items() if "/" in name}
    model, client = polcover.load_model("stored", folder), make_client(registry=str(folder))
    usual, bright = model.classify(tile), model.classify({name: 1000 * array for name, array in tile.items()})
    assert (usual.novelty, usual.novel_share, usual.warnings) == (None, None, ())
    assert "far outside the range of the training data" in bright.warnings[0]

    answer = client.post("/v1/models/stored/classify?outputs=novelty", data=npz(**tile))
    assert (answer.status_code, "train it again" in answer.json["detail"]) == (422, True)
    assert "X-Polcover-Novel-Share" not in client.post("/v1/models/stored/classify", data=npz(**tile)).headers
    np.savez(tmp_path / "tile.npz", **tile)
    options = (tmp_path / "tile.npz", "--model", "stored", "--registry", folder)
    assert "without a measure of novelty" in refusal(
        "classify", *options, "--out", tmp_path / "m.tif", "--novelty", tmp_path / "n.tif"
    )
    assert "uncertainty alone" in run("suggest", *options, "--count", 1, "--out", tmp_path / "places.geojson")


def test_a_stored_default_model_gives_its_answer_and_can_be_copied(tmp_path):
    folder = HERE / "format-1"
    run("models", "copy", "default", "--registry", folder, "--to", tmp_path)
    prediction = polcover.load_model("default", tmp_path).classify(polcover.open_scene(folder / "default.npz"))
    with np.load(folder / "default-expected.npz") as expected:
        # Another processor may round a feature the other way, and so send the odd pixel down another branch.
        assert np.mean(abs(prediction.probabilities - expected["probabilities"]) > 1e-3) < 0.01
        assert np.mean(prediction.labels != expected["labels"]) < 0.01
    assert load_recipe(str(folder / "default.toml")).classifier.name == "extra-trees"
    assert "Held-out regions" in run("models", "show", "default", "--registry", folder)


@pytest.mark.parametrize("runtime", ["auto", "onnx"])
def test_a_stored_model_is_shown_its_files_as_they_were_read_in_its_training(runtime, monkeypatch):
    monkeypatch.chdir(HERE / "format-1-with-options")
    scene = polcover.open_scene("s1=vh-first.tif,dem=dem.tif")
    assert scene.kinds["dem"] == "VALUES"
    assert "the two are exchanged" in " ".join(scene.metadata.notes)
    prediction = polcover.Model.load(Registry("."), "stored", 1, runtime).classify(scene)
    with np.load("expected.npz") as expected:
        assert np.mean(abs(prediction.probabilities - expected["probabilities"]) > 1e-3) < 0.01
        assert np.mean(abs(prediction.novelty - expected["novelty"]) > 1e-3) < 0.01
        assert np.mean(prediction.labels != expected["labels"]) < 0.01
    assert "so the stored order is kept" in " ".join(prediction.notes)
    assert load_recipe("recipe.toml").choices.keys() == {"beta"}


def test_a_stored_model_of_a_series_maps_another_year(monkeypatch):
    monkeypatch.chdir(HERE / "format-1-with-series")
    prediction = polcover.load_model("stored", ".").classify("s1=2024.tif,dem=dem.tif")
    with np.load("expected.npz") as expected:
        assert np.mean(abs(prediction.probabilities - expected["probabilities"]) > 1e-3) < 0.01
        assert np.mean(prediction.labels != expected["labels"]) < 0.01
    assert load_recipe("recipe.toml").for_series().timeline.steps == 6


def test_a_stored_model_with_an_mrf_on_cells_gives_its_answer(monkeypatch):
    monkeypatch.chdir(HERE / "format-1-with-series")
    prediction = polcover.load_model("cells", ".").classify("2024.tif", dates="2024-06-01/2024-06-10")
    assert np.mean(prediction.labels != np.load("expected.npz")["cells"]) < 0.01


@pytest.mark.parametrize("name", sorted(path.name for path in (HERE / "earlier-readings").iterdir() if path.is_dir()))
def test_files_that_are_now_read_otherwise_give_a_stored_model_its_map(name, tmp_path, monkeypatch):
    folder = HERE / "earlier-readings"
    monkeypatch.chdir(tmp_path)
    prediction = polcover.load_model(name, folder).classify(write_scenes(Path())[name.removesuffix("-w")])
    assert np.mean(prediction.labels != np.load(folder / "expected.npz")[name]) < 0.01
