import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

import polcover
from polcover.jobs.app import create_app
from polcover.jobs.runner import Runner
from polcover.jobs.settings import JobSettings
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


@pytest.mark.parametrize("runtime", ["auto", "onnx"])
def test_stored_models_map_a_short_and_clouded_season_and_one_of_its_dates(runtime, monkeypatch):
    monkeypatch.chdir(HERE / "format-1-with-optical")
    season = polcover.Model.load(Registry("."), "stored", 1, runtime).classify("s1=s1.tif,s2=s2.tif")
    day = polcover.Model.load(Registry("."), "one-date", 1, runtime).classify("s1.tif", dates="2024-05-30/2024-06-08")
    with np.load("expected.npz") as expected:
        assert np.mean(abs(season.probabilities - expected["probabilities"]) > 1e-3) < 0.01
        assert np.mean(abs(season.confidence - expected["confidence"]) > 1e-3) < 0.01
        assert np.mean(season.labels != expected["labels"]) < 0.01
        assert np.mean(day.labels != expected["one_date"]) < 0.01
    assert "That costs under 3 points" in " ".join(season.notes)
    assert load_recipe("recipe.toml").for_series().augmentation.cut == 0.2


def test_a_stored_job_is_listed_and_its_map_is_served(tmp_path):
    store = shutil.copytree(HERE / "job-store", tmp_path / "store")
    client = create_app(Runner(JobSettings(store=str(store), registry=str(tmp_path)))).test_client()
    [job] = client.get("/jobs").json["jobs"]
    assert (job["status"], job["model"], len(job["warnings"])) == ("successful", "stored:1", 2)
    item = client.get(client.get(f"/jobs/{job['jobID']}/results").json["stac"]["href"]).json
    with client.get(item["assets"]["labels"]["href"]) as answer, rasterio.MemoryFile(answer.data) as file:
        np.testing.assert_array_equal(
            file.open().read(1), np.load(HERE / "format-1-with-optical/expected.npz")["labels"]
        )


@pytest.mark.parametrize("name", sorted(path.name for path in (HERE / "earlier-readings").iterdir() if path.is_dir()))
def test_files_that_are_now_read_otherwise_give_a_stored_model_its_map(name, tmp_path, monkeypatch):
    folder = HERE / "earlier-readings"
    monkeypatch.chdir(tmp_path)
    prediction = polcover.load_model(name, folder).classify(write_scenes(Path())[name.removesuffix("-w")])
    assert np.mean(prediction.labels != np.load(folder / "expected.npz")[name]) < 0.01
