"""Models of simulated series, from training to every way of calling them."""

import io
import json
import re

import numpy as np
import pytest
import rasterio

import polcover
from polcover import matrices, simulate
from polcover.api.local import local_server
from polcover.inference.model import Model
from polcover.inference.session import Session
from polcover.registry.store import Registry
from polcover.training import trainer
from polcover.training.assessment.comparison import compare
from polcover.training.publishing import publish
from polcover.training.recipe import built_in_names, load_recipe
from tests.support import cautious_recipe, labelled, recipe, refusal, run, train_on, write_raster
from tests.timeline.seasons import SEASON, SHAPE, TRUTH, accuracy, days, powers, write_stack

TRAINED = days("2023-03-20", 15)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Holds 2023.tif, and the registry `models` with `crops`."""
    folder = tmp_path_factory.mktemp("series")
    scene = polcover.open_scene(write_stack(folder / "2023.tif", TRAINED))
    publish(train_on(scene, TRUTH, SEASON), "crops", Registry(folder / "models"))
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return polcover.load_model("crops", folder / "models")


@pytest.fixture
def classify(model, tmp_path):
    def call(dates, values=None, **options):
        values = powers(dates, 1) if values is None else values
        return model.classify(polcover.open_scene(write_stack(tmp_path / "s.tif", dates, values), **options))

    return call


def codes(prediction):
    return [warning.code for warning in prediction.warnings if warning.code != "novel"]


@pytest.mark.parametrize(
    "dates", [days("2024-03-26", 15), days("2019-03-18", 30, 6), days("2025-01-03", 30), days("2024-03-20", 8, 24)]
)
def test_any_dates_of_the_season_in_any_year_are_mapped(classify, dates):
    prediction = classify(dates)
    assert accuracy(prediction) > 0.9
    assert codes(prediction) == []
    assert f"{dates[0].year}-03-20 to {dates[0].year}-09-04" in " ".join(prediction.notes)


def test_a_date_that_covers_half_the_scene_blanks_nothing(classify):
    values = powers(dates := days("2024-03-20", 15), 1)
    values[6, :, :, :32] = np.nan
    prediction = classify(dates, values)
    assert prediction.valid.all()
    assert accuracy(prediction) > 0.9
    assert codes(prediction) == []


def test_half_a_season_lowers_the_confidence_and_the_missing_period_is_named(classify):
    prediction = classify(days("2024-03-20", 7))
    [warning] = [warning for warning in prediction.warnings if warning.code == "missing-dates"]
    assert "from 2024-06-12 to 2024-09-04" in warning
    assert prediction.confidence.mean() < 0.55
    np.testing.assert_allclose(prediction.probabilities.sum(axis=0), 1, atol=1e-5)


def test_the_confidence_and_the_stated_loss_follow_what_the_missing_dates_cost(folder, tmp_path):
    model = train_on(polcover.open_scene(folder / "2023.tif"), TRUTH, load_recipe("default")).model()

    def classify(dates):
        return model.classify(write_stack(tmp_path / "s.tif", dates, powers(dates, 1)))

    whole, thinned = accuracy(classify(days("2024-03-20", 15))), classify(days("2024-03-20", 5, 36))
    assert thinned.confidence.mean() > 0.9 < accuracy(thinned)
    assert codes(thinned) == []
    # A late start's true loss is not monotonic: one date fewer can gain 8 points. So three starts are taken together.
    late = [days("2024-05-20", 10), days("2024-06-01", 9), days("2024-06-13", 8)]
    for seasons in [days("2024-03-20", 5)], [days("2024-03-20", 9)], late:
        errors = []
        for prediction in map(classify, seasons):
            assert prediction.confidence.mean() == pytest.approx(accuracy(prediction), abs=0.1)
            stated = int(re.search(r"lost about (\d+) points", " ".join(prediction.warnings))[1]) / 100
            errors.append(abs(stated - (whole - accuracy(prediction))))
        assert np.mean(errors) < 0.1


def test_another_years_season_is_mapped_before_its_harvest_with_a_fitting_confidence(tmp_path):
    run("sample", "--seasons", "--out", tmp_path)
    model = polcover.train(
        tmp_path / "2023", tmp_path / "register.geojson", "crops", attribute="crop", registry=tmp_path / "models"
    )
    for end in "06-30", "07-15", "07-31":
        prediction = model.classify(tmp_path / "2024", dates=f"03-01/{end}")
        right = polcover.evaluate(prediction, tmp_path / "truth-2024.tif")["overall_accuracy"]
        assert right > 0.7
        assert prediction.confidence.mean() == pytest.approx(right, abs=0.1)


def test_a_model_whose_harm_was_not_measured_keeps_the_square_of_the_coverage(folder, model, tmp_path):
    session = Session((folder / "models/crops/1/model.onnx").read_bytes())
    unmeasured = Model(model.manifest.model_copy(update={"missing_dates": None}), session)
    prediction = unmeasured.classify(write_stack(tmp_path / "s.tif", days("2024-03-20", 7)))
    assert prediction.confidence.max() < 0.55
    assert any(warning.endswith("and the confidence is lowered") for warning in prediction.warnings)
    few = np.where(np.indices(SHAPE).max(axis=0) < 5, 1 + (np.indices(SHAPE)[0] < 2), 0).astype(np.uint8)
    assert train_on(polcover.open_scene(folder / "2023.tif"), few, SEASON).harm is None


@pytest.mark.parametrize("looks", [None, (2, 2)])
def test_a_long_gap_in_part_of_the_scene_lowers_the_confidence_there(classify, looks):
    values = powers(dates := days("2024-03-20", 15), 1)
    values[4:, :, :, :32] = np.nan
    prediction = classify(dates, values, looks=looks)
    west, east = np.split(prediction.confidence, 2, axis=1)
    assert west.max() < 0.7 < np.median(east)
    cut_short = classify(dates[:4], values[:4], looks=looks)
    np.testing.assert_allclose(west[:, :8], cut_short.confidence[:, :8], atol=1e-4)
    assert any(warning.startswith("part of the scene has no data from 2024-05") for warning in prediction.warnings)


@pytest.mark.parametrize("dates", [days("2023-10-01", 12), days("2024-08-28", 12), days("2024-12-01", 1)])
def test_another_season_is_refused(classify, dates):
    with pytest.raises(polcover.PolcoverError, match=r"another season.*trained on 2023-03-20 to 2023-09-04") as error:
        classify(dates)
    assert error.value.status == 422


def test_numbered_layers_stand_for_the_dates_of_training(model):
    values = powers(TRAINED, 1)
    layers = {f"date{n}/{name}": pair[k] for n, pair in enumerate(values, 1) for k, name in enumerate(("VV", "VH"))}
    prediction = model.classify(dict(reversed(layers.items())))
    assert accuracy(prediction) > 0.9
    assert "taken to have those of training" in " ".join(prediction.notes)
    with pytest.raises(polcover.PolcoverError, match=r"14 layers without dates.*15 dates, 2023-03-20 to 2023-09-04"):
        model.classify({name: plane for name, plane in layers.items() if not name.startswith("date15")})


def test_the_server_and_the_client_give_the_same_map_and_the_same_warning(folder, model, make_client, tmp_path):
    path = write_stack(tmp_path / "s.tif", days("2024-03-20", 8))
    local = model.classify(scene := polcover.open_scene(path))
    with local_server(folder / "models", "--workers", "1") as server:
        remote = polcover.Client(server.url).classify(scene, "crops", tile=40)
    np.testing.assert_array_equal(remote.probabilities, local.probabilities)
    assert remote.warnings == local.warnings
    assert remote.notes == local.notes

    client = make_client(registry=str(folder / "models"))
    answer = client.post("/v1/models/crops/classify?outputs=labels", data=path.read_bytes())
    assert answer.headers["X-Polcover-Warning-Code"] == "missing-dates"
    with rasterio.open(io.BytesIO(answer.data)) as raster:
        np.testing.assert_array_equal(raster.read(1), local.labels)
    assert client.post("/v1/models/crops/classify?dates=2024-01/2024-02", data=path.read_bytes()).status_code == 400
    sample = client.get("/v1/models/crops/sample").data
    assert client.post("/v1/models/crops/classify", data=sample).status_code == 200


def test_dask_workers_match_the_dates_themselves(folder, model, tmp_path):
    distributed = pytest.importorskip("distributed")
    path = write_stack(tmp_path / "s.tif", days("2024-01-03", 30))
    on_loopback = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    options = "--model", "crops", "--registry", folder / "models", "--dates", "2024-03/2024-06", "--tile", 32
    with distributed.LocalCluster(n_workers=1, **on_loopback) as cluster:
        run("classify", path, *options, "--out", tmp_path / "m.tif", "--scheduler", cluster.scheduler_address)
    with rasterio.open(tmp_path / "m.tif") as raster:
        expected = model.classify(polcover.open_scene(path, dates="2024-03/2024-06"), tile=32)
        np.testing.assert_array_equal(raster.read(1), expected.labels)


def test_dates_are_summed_up_and_the_report_plots_each_class(folder):
    shown = run("models", "show", "crops", "--registry", folder / "models")
    assert "15 dates, 2023-03-20 to 2023-09-04" in shown
    assert "10 steps of 19 days" in shown
    page = (folder / "models" / "crops" / "1" / "report.html").read_text()
    assert page.count('style="stroke: #') == 2 * 4
    means = json.loads((folder / "models" / "crops" / "1" / "manifest.json").read_text())["class_means"]
    peaks = np.argmax([np.array(means[f"step{n}"])[:, 3] for n in range(1, 11)], axis=0)
    np.testing.assert_allclose(79 + peaks * 168 / 9, [110, 150, 190, 230], atol=10)


def test_training_scenes_may_differ_in_dates_and_years_but_not_in_season(tmp_path):
    def scene(first, count, step):
        path = write_stack(tmp_path / f"{first}.tif", days(first, count, step))
        return labelled(polcover.open_scene(path), TRUTH)

    trained = trainer.train([scene("2021-03-25", 14, 12), scene("2023-03-18", 29, 6)], SEASON)
    assert accuracy(trained.model().classify(scene("2024-03-20", 15, 12).scene)) > 0.9
    with pytest.raises(polcover.PolcoverError, match="scene 2 is of another season"):
        trainer.train([scene("2021-03-25", 14, 12), scene("2021-11-01", 8, 12)], SEASON)


def test_a_series_of_several_years_keeps_its_years_apart(tmp_path):
    def stack(first):
        values = powers(dates := days(first, 45, 24))
        values[30:, :, TRUTH == 1] *= 4
        return polcover.open_scene(write_stack(tmp_path / f"{first}.tif", dates, values))

    labels = np.where(TRUTH == 1, 1, 2).astype(np.uint8)
    prediction = train_on(stack("2015-02-01"), labels, SEASON).model().classify(stack("2019-02-10"))
    assert np.mean(prediction.labels == labels) > 0.95
    assert "2019-02-01 to 2021-12-23" in " ".join(prediction.notes)


def quad_pol(dates, seed):
    """Two covers that change places after a time that depends on the class."""
    rng, covers = np.random.default_rng(seed), np.array([simulate.COVERS["pasture"], simulate.COVERS["town"]], complex)
    grown = [(day.timetuple().tm_yday > 72 + 24 * TRUTH.astype(int)).astype(int) for day in dates]
    tiles = [matrices.to_planes(simulate.wishart(covers, index, 4, rng)) for index in grown]
    names = matrices.plane_names("T3")
    return {
        f"{name}_{day:%Y%m%d}": plane
        for day, tile in zip(dates, tiles, strict=True)
        for name, plane in zip(names, tile, strict=True)
    }


@pytest.mark.parametrize("name", built_in_names())
def test_every_recipe_maps_a_quad_pol_series_of_another_year(tmp_path, name):
    def scene(first, count, seed):
        bands = quad_pol(days(first, count, 24), seed)
        return polcover.open_scene(write_raster(tmp_path / f"{seed}.tif", np.array([*bands.values()]), bands))

    settings = cautious_recipe(name, tmp_path, series=True)
    sparse = TRUTH * (np.random.default_rng(0).random(SHAPE) < 0.025)
    model = train_on(scene("2023-04-16", 3, 0), sparse, settings).model()
    assert accuracy(model.classify(scene("2024-04-17", 4, 1))) > (0.9 if name == "default" else 0.4)  # chance is 0.25


def test_plain_values_beside_a_series_are_features_and_may_be_zero_or_negative(folder, tmp_path):
    heights = np.where(np.indices(SHAPE)[1] < 32, -4, 0).astype("f4")
    scene = polcover.open_scene(
        f"s1={folder / '2023.tif'},dem={write_raster(tmp_path / 'h.tif', heights, ['elevation'])}"
    )
    labels = np.where(heights < 0, 1, 2).astype(np.uint8)
    settings = recipe(speckle="none", features={"season": {"only": ["C11_mean"]}, "values": {}})
    prediction = train_on(scene, labels, settings).model().classify(scene)
    assert np.mean(prediction.labels == labels) > 0.99
    results = compare([labelled(scene, labels)], [settings], "layers")
    assert {result["without"]: result["features"] for result in results} == {None: 2, "dem": 1}


def test_a_recipe_without_a_timeline_keeps_each_date_as_a_layer(folder, tmp_path):
    scene = polcover.open_scene(folder / "2023.tif", dates="2023-05/2023-06")
    model = train_on(scene, TRUTH, recipe(features={"amplitudes": {}}, timeline=False)).model()
    assert list(model.manifest.features.layers) == [f"date{number}" for number in range(1, 6)]
    with pytest.raises(polcover.PolcoverError, match=r"date1 to date15.*15 dates, 2023-03-20 to 2023-09-04"):
        model.classify(polcover.open_scene(folder / "2023.tif"))


def test_features_clusters_and_suggestions_take_a_series(folder, tmp_path):
    stack = folder / "2023.tif"
    assert "Wrote 144 features" in run("features", stack, "--features", "season", "--out", tmp_path / "f.h5")
    assert "Wrote" in run("cluster", stack, "--out", tmp_path / "c.tif")
    options = "--model", "crops", "--registry", folder / "models", "--count", 2
    assert "Wrote 2 places" in run("suggest", stack, *options, "--out", tmp_path / "p.geojson")
    assert "need a series" in refusal(
        "features", stack, "--dates=2023-03", "--features=season", "--out", tmp_path / "g.h5"
    )


def test_a_model_of_one_orbit_direction_takes_its_own_out_of_both(model, tmp_path):
    def stack(name, *passes):
        bands = {
            f"{day:%Y%m%d}_{channel}_{direction}": gain * plane
            for direction, dates, gain in passes
            for day, pair in zip(dates, powers(dates, 0), strict=True)
            for channel, plane in zip(("VV", "VH"), pair, strict=True)
        }
        return polcover.open_scene(write_raster(tmp_path / name, np.array([*bands.values()]), bands))

    ascending = train_on(stack("one.tif", ("ASC", TRAINED, 1)), TRUTH, SEASON).model()
    both = stack("both.tif", ("ASC", TRAINED, 1), ("DESC", days("2023-03-23", 15), 10))
    prediction = ascending.classify(both)
    np.testing.assert_array_equal(prediction.probabilities, ascending.classify(tmp_path / "one.tif").probabilities)
    assert "Only the ascending passes are used, as in training." in prediction.notes
    with pytest.raises(polcover.PolcoverError, match="direction was not named"):
        model.classify(both)
