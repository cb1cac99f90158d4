import json

import numpy as np
import pytest
import rasterio
from scipy import stats
from sklearn import metrics

from benchmarks.figures import by_mapped_class
from polcover import simulate
from polcover.geo.georeference import Georeference
from polcover.geo.pixel_areas import tally_classes
from polcover.geo.windows import Window
from tests.support import run, write_raster


def test_the_worked_example_of_olofsson_et_al():
    by_map_class = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]], float)
    found = by_mapped_class(by_map_class.T, 0.09 * np.array([200_000, 150_000, 3_200_000, 6_450_000]))
    np.testing.assert_allclose(found.areas.value, [21_158, 11_686, 285_770, 581_386], atol=1)
    np.testing.assert_allclose(1.96 * found.standard_errors, [6_158, 3_756, 15_510, 16_282], atol=1)
    assert found.accuracy.value == pytest.approx(0.95, abs=0.005)
    assert found.precision.value == pytest.approx([0.88, 0.73, 0.93, 0.96], abs=0.005)
    assert found.recall.value == pytest.approx([0.75, 0.85, 0.93, 0.96], abs=0.005)


def test_a_flawless_sample_leaves_the_room_of_the_exact_binomial_interval():
    found = by_mapped_class(50.0 * np.eye(2), np.array([10.0, 990.0]))
    unseen = stats.binomtest(0, 50).proportion_ci().high
    assert found.areas.low[0] == pytest.approx(10 - 10 * unseen)
    assert found.areas.high[0] == pytest.approx(10 + 990 * unseen)


@pytest.fixture(scope="module")
def maps():
    """A simulated truth, and a map that gives a sixth of its fields the first class or the next."""
    rng = np.random.default_rng(0)
    fields = simulate.fields((300, 300), 12, rng)
    true = rng.choice([1, 2, 3], fields.max() + 1, p=[0.5, 0.3, 0.2])
    mapped = np.choose(rng.choice(3, len(true), p=[0.8, 0.1, 0.1]), [true, 1, true % 3 + 1])
    return true[fields].astype(np.uint8), mapped[fields].astype(np.uint8)


@pytest.mark.parametrize("stratified", [False, True])
def test_the_intervals_cover_the_true_areas_95_times_in_100(maps, stratified):
    (truth, mapped), rng, covered = (own.ravel() - 1 for own in maps), np.random.default_rng(1), []
    strata = [np.flatnonzero(mapped == label) for label in range(3)]
    for _ in range(400):
        drawn = np.concatenate([rng.choice(own, 300) for own in strata]) if stratified else rng.choice(truth.size, 900)
        confusion = np.bincount(3 * truth[drawn] + mapped[drawn], minlength=9).reshape(3, 3)
        found = by_mapped_class(confusion, np.bincount(mapped))
        covered.append((found.areas.low <= np.bincount(truth)) & (np.bincount(truth) <= found.areas.high))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.96, atol=0.03)


@pytest.mark.parametrize(
    ("crs", "transform", "hectares"),
    [
        ("EPSG:32631", (10, 0, 500_000, 0, -10, 5_800_000), 900),
        ("EPSG:2263", (10, 0, 1_000_000, 0, -10, 200_000), 900 * (1200 / 3937) ** 2),
        # At 60 degrees north, a degree is 111,412 m along the meridian and 55,800 m across it.
        ("EPSG:4326", (1e-4, 0, 10, 0, -1e-4, 60.015), 0.03**2 * 111_412 * 55_800 / 1e4),
        ("EPSG:3857", (10, 0, 0, 0, -10, 8_401_238), 900 * 111_412 * 55_800 / 111_319.5**2 / 2),
    ],
)
def test_hectares_are_those_on_the_ground(crs, transform, hectares):
    parts = {Window(0, 0, 300, 300): np.ones((300, 300), np.uint8)}
    assert tally_classes(parts, (300, 300), [1], Georeference(crs, transform)).areas == pytest.approx(
        [hectares], rel=1e-4
    )


def test_the_command(maps, tmp_path):
    truth, mapped = maps
    sample = truth * (np.random.default_rng(2).random(truth.shape) < 0.01)
    arguments = ("evaluate", write_raster(tmp_path / "map.tif", mapped), "--areas", "--labels")
    printed = run(*arguments, write_raster(tmp_path / "sample.tif", sample))
    assert ("in hectares" in printed, "random sample" in printed, "patches" in printed) == (True, True, False)
    found = json.loads(run(*arguments, tmp_path / "sample.tif", "--json"))["areas"]["classes"]
    for entry in found:
        assert entry["mapped"] == pytest.approx(np.sum(mapped == entry["id"]) / 100)
        assert entry["interval"][0] < np.sum(truth == entry["id"]) / 100 < entry["interval"][1]

    patches = truth * (mapped != 3) * (np.indices(truth.shape)[0] < 30)
    np.save(tmp_path / "patches.npy", patches)
    write_raster(tmp_path / "map.tif", mapped, crs=None, transform=rasterio.Affine.identity())
    printed = run(*arguments, tmp_path / "patches.npy")
    assert all(
        words in printed for words in ("far too narrow", "mapped as class 3, so that area", "areas are in pixels")
    )


def test_with_areas_every_figure_is_that_of_the_whole_map(tmp_path):
    """The sample has 100 pixels of each mapped class, in the proportions of the truth."""
    mapped = np.repeat([1, 2], [100, 1900]).reshape(20, 100).astype(np.uint8)
    truth = np.where(np.arange(100) < 10, 3 - mapped, mapped)
    sample = truth * (np.arange(20) < 2)[:, None]
    files = write_raster(tmp_path / "map.tif", mapped), "--labels", write_raster(tmp_path / "sample.tif", sample)
    found, truth, mapped = json.loads(run("evaluate", *files, "--areas", "--json")), truth.ravel(), mapped.ravel()
    assert found["kappa"] == pytest.approx(metrics.cohen_kappa_score(truth, mapped))
    assert found["average_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(truth, mapped))
    assert found["classes"][0]["recall"] == pytest.approx(metrics.recall_score(truth, mapped))


def test_named_classes_are_matched_by_name_and_not_by_number(maps, tmp_path):
    truth = maps[0]
    for file, ids, names in (("map.tif", truth, "a b c"), ("truth.tif", 4 - truth, "C b other")):
        with rasterio.open(write_raster(tmp_path / file, ids), "r+") as raster:
            raster.update_tags(1, **{f"CLASS_{number}": name for number, name in enumerate(names.split(), 1)})
    found = json.loads(run("evaluate", tmp_path / "map.tif", "--labels", tmp_path / "truth.tif", "--json"))
    assert found["overall_accuracy"] == pytest.approx(np.mean(truth != 1))
    assert ("matched by name" in found["notes"][0], "no class 'other'" in found["notes"][1]) == (True, True)
