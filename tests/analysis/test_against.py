"""`evaluate --against`."""

import json

import numpy as np
import pytest
import rasterio
from sklearn import metrics

import polcover
from polcover.training.assessment.differences import Cases, Share, paired_difference
from tests.analysis.test_weights import NAMES, write_map
from tests.support import refusal, run

FIELDS = np.kron(np.arange(400).reshape(20, 20), np.ones((5, 5), int))
TRUTH = FIELDS // 20 % 2 * 2 + FIELDS % 2 + 1


def wrong_in(fields):
    return np.where(np.isin(FIELDS, fields), TRUTH % 4 + 1, TRUTH)


def test_points_of_equal_weight_have_the_interval_of_bonett_and_price():
    """Of 1,000 points only the first map is right in 40, and only the second in 20. Each count gets one more."""
    first, second, every = np.arange(1000) >= 20, (np.arange(1000) < 960), np.ones(1000, bool)
    cases = Cases(np.arange(1000), np.ones(1000), np.zeros(1000, int))
    gained, lost = 41 / 1002, 21 / 1002
    margin = 1.96 * np.sqrt((gained + lost - (gained - lost) ** 2) / 1002)
    found = paired_difference(cases, Share(first, every), Share(second, every))
    assert found.interval == pytest.approx([gained - lost - margin, gained - lost + margin], abs=5e-5)


def test_differences_are_those_of_each_maps_own_scores_whatever_its_ids_and_grid(tmp_path):
    new, old = wrong_in(range(10)), wrong_in(range(5, 65))
    finer = rasterio.Affine(5, 0, 500000, 0, -5, 5800000)
    write_map(
        tmp_path / "old.tif", 5 - np.kron(old, np.ones((2, 2))), {5 - k: v for k, v in NAMES.items()}, transform=finer
    )
    maps = [write_map(tmp_path / "new.tif", new), tmp_path / "old.tif"]
    labels = "--labels", write_map(tmp_path / "truth.tif", TRUTH)
    found = json.loads(run("evaluate", maps[0], *labels, "--against", maps[1], "--json"))["against"]
    assert (found["overall_accuracy"]["difference"], found["cases"]) == (pytest.approx(50 / 400), 400)
    for key, score in (("recall", metrics.recall_score), ("precision", metrics.precision_score)):
        ours, theirs = (score(TRUTH.ravel(), ids.ravel(), average=None) for ids in (new, old))
        assert [entry[key]["difference"] for entry in found["classes"]] == pytest.approx(ours - theirs)
    for first, second in (maps, maps[::-1]):
        assert f"show that {maps[0]} is better than {maps[1]}." in run("evaluate", first, *labels, "--against", second)


def test_a_few_fields_show_nothing_however_many_pixels_they_have(tmp_path):
    new, old = write_map(tmp_path / "new.tif", TRUTH), write_map(tmp_path / "old.tif", wrong_in([0, 50, 99]))
    assert "do not show which map is better: with 400 separate" in repr(polcover.evaluate(new, TRUTH, against=old))
    assert "the same class to every labelled pixel" in repr(polcover.evaluate(new, TRUTH, against=new))
    assert "a single region" in repr(polcover.evaluate(new, 1 * (FIELDS == 0), against=old))


def test_only_what_both_maps_classify_is_compared(tmp_path):
    new, old = (
        write_map(tmp_path / "new.tif", wrong_in(range(200))),
        write_map(tmp_path / "old.tif", TRUTH * (FIELDS >= 200)),
    )
    found = polcover.evaluate(new, TRUTH, against=old)
    assert (found.overall_accuracy, found.against["overall_accuracy"]["difference"]) == (0.5, 0)
    assert "5,000 labelled pixels are no-data in" in repr(found)
    north = write_map(tmp_path / "north.tif", TRUTH * (FIELDS < 200))
    assert "no labelled pixel has a class in both" in refusal("evaluate", new, "--labels", north, "--against", old)
