"""The printed figures where the truth is known: the small form of `make bench-figures`, and its parts."""

import json

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks import figures
from polcover import simulate
from polcover.cli.label_summary import count_labels
from polcover.geo import grids
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Window
from polcover.labels.base import Labels
from polcover.matrices import to_planes
from polcover.training import novelty, trainer
from polcover.training.assessment.candidates import Candidates
from polcover.training.data import folds
from polcover.training.data.ground import Ground
from polcover.training.data.same_ground import find_ground
from polcover.training.data.training_data import read_training_data
from polcover.training.recipe import Validation
from tests.support import recipe, recipe_file, run, scene_of, train_on, write_raster

UTM = Georeference(grids.wkt(32631), (10, 0, 700_000, 0, -10, 5_800_000))


@pytest.mark.parametrize("layout", figures.LAYOUTS)
def test_random_labels_score_at_chance(layout):
    scores = figures.validate(layout, 0)
    assert scores["held_out"]
    assert bool(scores["held_out_dates"]) == ("dates" in layout)
    assert bool(scores["held_out_scenes"]) == ("40%" in layout or "chips" in layout)
    for figure in filter(None, map(scores.get, figures.FIGURES)):
        assert figures.holds_chance(figure)
        assert figure["overall_accuracy"] < 0.5
        assert figure["left_out"] == []


def test_choices_do_not_raise_random_labels_above_chance():
    assert figures.holds_chance(figures.validate("One scene", 0, choices=figures.CHOICES)["held_out"])


@pytest.mark.parametrize("regions", [6, 40])
@pytest.mark.parametrize(("accuracy", "likeness"), [(0.6, 0.3), (0.95, 0.3), (0.85, 5)])
def test_held_out_intervals_cover_the_truth_on_uneven_regions(regions, accuracy, likeness):
    assert figures.region_coverage(regions, accuracy, likeness, 300)[0] >= 0.92


@pytest.mark.parametrize("likeness", [0.3, 5])
def test_intervals_for_100_fields_cover_the_truth_and_are_not_much_wider_than_needed(likeness):
    covered, width = figures.region_coverage(100, 0.95, likeness, 400)
    assert (covered >= 0.92, width <= 1.5) == (True, True)


def test_adjoining_fields_count_one_by_one():
    scene = figures.farmland(np.random.default_rng(0), 10)
    found = trainer.train([scene], recipe(**figures.LINEAR)).assessment.scores["held_out"]
    assert found["overall_accuracy"] - 0.08 < found["interval"][0] < found["overall_accuracy"] - 0.02


def test_intervals_for_a_later_map_merged_classes_and_differences_mostly_hold():
    """Few trials, so the floor is that of the worst of some thirty noisy shares."""
    assert min(*figures.sample_coverage(25, 0).values(), figures.paired_field_coverage(60, 25, 0)) >= 0.8


@pytest.mark.parametrize("points", [50, 100])
def test_area_intervals_cover_every_class(points):
    covered = figures.area_coverage(*figures.POPULATIONS["Olofsson et al."], points, 400)
    assert min(shares.min() for shares in covered.values()) >= 0.92


def grid_around(place, crs, pixel):
    """A grid in another CRS whose pixel (50, 50) starts at the corner of `place`."""
    [(x, y)] = grids.reprojected(np.array([place.transform[2::3]], float), place.crs, crs)
    return Grid((200, 200), Georeference(grids.wkt(crs), (pixel, 0, x - 50 * pixel, 0, -pixel, y + 50 * pixel)))


@pytest.mark.parametrize(("crs", "pixel"), [("EPSG:32632", 25), ("EPSG:4326", 3e-4), ("EPSG:3857", 40)])
def test_the_same_ground_has_one_position_in_any_crs_and_grid(crs, pixel):
    ground = Ground([Grid((100, 100), UTM), grid_around(UTM, crs, pixel), Grid((100, 100), UTM.moved(0, 9000))], 16)
    assert ground.areas.tolist() == [0, 0, 1]
    assert np.ravel(ground.locate(0, *np.zeros((2, 1), int))) == pytest.approx([50, 50], abs=1)


def test_ground_is_matched_across_the_antimeridian():
    east, west = (Georeference(grids.wkt(4326), (1e-4, 0, x, 0, -1e-4, -17)) for x in (179.995, -180.0))
    assert Ground([Grid((100, 100), east), Grid((100, 100), west)], 16).overlaps[0, 1] == pytest.approx(0.5)


def test_no_kind_of_fold_trains_near_its_test_ground_in_any_scene():
    land = figures.Land(np.random.default_rng(0))
    lefts = np.array([0, 0, 48])
    scenes = [land.scene(land.plots(), Window(0, left, 128, left + 80)) for left in lefts]
    settings = recipe(features={"elements": {}})
    candidates = Candidates(settings, lambda variant: read_training_data(scenes, variant, 0), 0)
    pool = candidates.pool
    on_map = pool.place[:, 1:] + np.outer(lefts[pool.place[:, 0]], [0, 1])
    assert all([candidates.by_region, candidates.by_scene, candidates.by_date])
    for train, test in [*candidates.folds, *folds.tuning_folds(pool, 3, 4)]:
        assert cdist(on_map[train], on_map[test], "chebyshev").min() > 4
    for train, test in folds.random_folds(pool, 4):
        assert cdist(on_map[train], on_map[test]).min() > 0
    for train, test in (candidates.folds[index] for index in candidates.by_date):
        assert not set(pool.place[train, 0]) & set(pool.place[test, 0])

    index = next(index for index in candidates.by_scene if pool.place[candidates.folds[index].test[0], 0] < 2)
    [window] = candidates._windows_without(candidates.data(settings), index)
    assert np.flatnonzero(window.image.valid.any(axis=0)).tolist() == list(range(32, 80))


def test_without_a_georeference_like_scenes_are_the_same_ground_and_a_note_says_so():
    land, other = (figures.Land(np.random.default_rng(seed)) for seed in (0, 1))
    north, south = (land.plots() * (half == np.arange(128)[:, None] // 64) for half in (0, 1))
    scenes = [
        land.scene(north, placed=False),
        other.scene(other.plots(), placed=False),
        land.scene(south, placed=False),
    ]
    ground, notes = find_ground(scenes, 16)
    assert ground.areas.tolist() == [0, 1, 0]
    assert "Scenes 1, 3" in notes[0]
    assert "Scene 2 has no georeference" in notes[1]
    assert find_ground([scenes[0], other.scene(north, placed=False)], 16)[0].areas.tolist() == [0, 0]


def test_regions_are_counted_once_on_all_dates_and_points_do_not_chain():
    land = figures.Land(np.random.default_rng(0))
    labels = np.zeros((128, 128), np.uint8)
    labels[:10, :10] = labels[60:70, 60:70] = 1
    dates = [land.scene(labels) for _ in range(3)]
    assert count_labels([scene.labels for scene in dates], find_ground(dates, 16)[0]) == {1: (600, 2)}
    assert min(regions for _, regions in count_labels([Labels(land.points(600))]).values()) >= 12


def test_adjoining_parcels_of_one_crop_are_the_regions_that_validation_holds_out():
    assert count_labels([Labels(np.ones((200, 200), np.uint8))], None, Validation(blocks_across=4)) == {1: (40_000, 16)}


def test_empty_labels_have_no_regions():
    assert count_labels([Labels(np.zeros((9, 9), np.uint8))]) == {}


def test_a_class_that_is_left_out_is_named_beside_every_figure(landscape, tmp_path):
    labels = np.zeros((96, 120), np.uint8)
    labels[:8, :8], labels[30:38, np.arange(120) % 40 < 8], labels[60:68, np.arange(120) % 40 < 8] = 99, 1, 2
    files = write_raster(tmp_path / "s.tif", to_planes(landscape[0])), "--matrix", "T3"
    files += "--labels", write_raster(tmp_path / "labels.tif", labels)
    registry, quick = ("--registry", tmp_path / "models"), recipe_file(tmp_path)
    assert "% without class 99" in run("train", *files, "--name", "m", "--recipe", quick, *registry)
    assert "% without class 99" in run("models", "list", *registry)
    assert json.loads(run("models", "list", "--json", *registry))[0]["left_out"] == ["class 99"]
    assert "held-out regions leave out class 99" in run("compare", *files, "--recipes", quick)
    assert "Without class 99" in (tmp_path / "models/m/1/report.html").read_text()


@pytest.mark.parametrize(("most_pixels", "tolerance"), [(2**21, 1e-4), (0, 0.04)])
def test_the_novel_share_is_that_of_the_whole_scene_as_it_is_classified(monkeypatch, most_pixels, tolerance):
    monkeypatch.setattr(novelty, "_MOST_PIXELS", most_pixels)
    tile, labels = simulate.landscape((48, 2200), 0, field_size=24)
    tile[:, 1100:] *= 16
    scene = scene_of(tile)
    settings = recipe(features={"elements": {}}, grid={"step": 2})
    model = train_on(scene, labels * (np.arange(2200) < 300), settings).model()
    assert model.manifest.novelty.training_share > 0.3
    assert model.manifest.novelty.training_share == pytest.approx(model.classify(scene).novel_share, abs=tolerance)
