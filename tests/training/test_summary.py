"""What training says of its figures, on every route."""

import re

import numpy as np
import pytest

import polcover
from polcover import simulate
from polcover.outputs.validation import accuracy_facts, rare_class_warnings
from tests.support import QUICK, recipe_file, refusal, run, write_raster


@pytest.fixture(scope="module")
def look_alikes(tmp_path_factory):
    """Stripes of two covers. Two small plots of the first are labelled as a third class, which nothing tells apart."""
    folder, cover = tmp_path_factory.mktemp("look-alikes"), np.indices((64, 96))[1] // 16 % 2
    labels = cover + 1
    labels[4:6, 4:6] = labels[50:52, 70:72] = 3
    np.save(
        folder / "s.npy", simulate.wishart(np.array([np.eye(3), 9 * np.eye(3)]), cover, 4, np.random.default_rng(0))
    )
    np.save(folder / "labels.npy", labels)
    return folder


def test_a_class_that_held_out_maps_lose_is_named_with_the_cure_of_each_route(look_alikes, tmp_path):
    scene, labels, registry = look_alikes / "s.npy", look_alikes / "labels.npy", ("--registry", tmp_path)
    model = polcover.train(scene, labels, "m", matrix="T3", recipe=QUICK, registry=tmp_path, balance=0)
    [warning], page = model.warnings, model._repr_html_()
    assert "under 20% of class 3 (0%). To favour rare classes, train with balance=1" in warning
    assert warning in page
    assert ("class average" in page, "--balance" in page) == (True, False)
    assert model.manifest.recipe["balance"] == 0

    flags = "--matrix", "T3", "--name", "m", "--recipe", recipe_file(tmp_path), "--balance", 0
    recalls = [entry["recall"] for entry in model.scores["held_out"]["classes"]]
    for printed in run("train", scene, "--labels", labels, *flags, *registry), run("models", "show", "m", *registry):
        assert f"), class average {np.mean(recalls):.2%}\n" in printed
        assert "under 20% of class 3 (0%). To favour rare classes, train with --balance 1" in printed
    page = (tmp_path / "m/2/report.html").read_text()
    assert (f"class average {np.mean(recalls):.1%}" in page, "under 20% of class 3" in page) == (True, True)
    assert "balance" not in rare_class_warnings(model.manifest.scores, 1)[0]


@pytest.mark.parametrize("balance", [-0.1, 50, float("nan"), "high", True])
def test_another_balance_is_refused(look_alikes, tmp_path, balance):
    scene, labels = look_alikes / "s.npy", look_alikes / "labels.npy"
    with pytest.raises(polcover.PolcoverError, match="`balance` must be a number from 0"):
        polcover.train(scene, labels, "m", matrix="T3", registry=tmp_path, balance=balance)
    flags = "--matrix", "T3", "--name", "m", "--registry", tmp_path
    assert "--balance" in refusal("train", scene, "--labels", labels, *flags, "--balance", balance)
    assert not list(tmp_path.iterdir())


def test_a_figure_without_an_interval_says_why_and_series_have_seasons(model):
    figures = model.scores["held_out"]
    scores = model.scores | {"held_out": figures | {"interval": None}, "held_out_dates": figures}
    assert "no interval: only one region could be tested" in accuracy_facts(scores, False)["Held-out regions"]
    assert [next(iter(accuracy_facts(scores, is_series))) for is_series in (False, True)] == [
        "Held-out dates",
        "Held-out seasons",
    ]
    assert rare_class_warnings(scores) == []


def test_routine_notes_stand_once_and_only_doubts_look_like_warnings(landscape, tmp_path):
    tile, labels = landscape
    for scene in "abc":
        for index, channel in enumerate(("VV", "VH") if scene != "c" else ("VH", "VV")):
            write_raster(tmp_path / f"{scene}_{channel}.tif", tile[..., 2 * index, 2 * index].real)
    given = *(tmp_path / f"{scene}_VV.tif" for scene in "abc"), "--labels", write_raster(tmp_path / "l.tif", labels)
    printed = run("train", *given, "--name=m", "--recipe=wishart", "--registry", tmp_path / "models")
    page = (tmp_path / "models/m/1/report.html").read_text()
    assert (printed.count("The channels are read from"), page.count("The channels are read from")) == (1, 1)
    assert "<li>The channels are read from" in page
    assert re.search(r'<p class="note">[^<]*are they swapped', page)
