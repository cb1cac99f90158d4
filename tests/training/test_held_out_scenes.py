"""Validation across simulated scenes."""

import numpy as np
import pytest

from polcover import simulate
from polcover.registry.store import Registry
from polcover.training import trainer
from polcover.training.publishing import publish
from polcover.training.self_training import SelfTraining
from tests.support import labelled, recipe, run, scene_of


def scenes(gains):
    """Two classes that differ by 5 dB, in scenes whose calibration differs by `gains` in dB."""
    found = []
    for seed, gain in enumerate(gains):
        rng = np.random.default_rng(seed)
        cover = simulate.fields((80, 80), 20, rng) % 2
        means = np.eye(3) * 10 ** ((np.array([0, 5]) + gain) / 10)[:, None, None]
        found.append(labelled(scene_of(simulate.wishart(means, cover, 8, rng)), cover + 1))
    return found


def test_held_out_scenes_expose_what_held_out_regions_hide(tmp_path):
    trained = trainer.train(scenes([0, 20, 40]), recipe(sampling={"per_class": 2000}))
    found = publish(trained, "m", Registry(tmp_path)).scores
    assert found["held_out"]["overall_accuracy"] > found["held_out_scenes"]["overall_accuracy"] + 0.15
    percent = f"{100 * found['held_out_scenes']['overall_accuracy']:.2f}%"
    first = run("models", "show", "m", "--registry", tmp_path).splitlines()[1]
    assert first.split()[:5] == ["Held-out", "scenes", percent, "(95%", "interval"]
    page = (tmp_path / "m" / "1" / "report.html").read_text()
    assert page.index("expect on a new scene") < page.index("held-out regions")


def test_like_scenes_score_alike_and_a_class_of_one_scene_is_named(tmp_path):
    alike = scenes([0, 0, 0])
    alike[1].labels.ids[:8, :8] = 7
    found = publish(trainer.train(alike, recipe()), "m", Registry(tmp_path)).scores
    assert found["held_out_scenes"]["overall_accuracy"] > 0.85
    assert len(found["held_out_scenes"]["by_fold"]) == 2
    assert found["not_in_held_out_scenes"] == [7]
    assert "figure for scenes: class 7" in run("models", "show", "m", "--registry", tmp_path)


def test_scenes_that_share_no_class_cannot_be_held_out():
    first, second = scenes([0, 0])
    second.labels.ids[:] += 2
    assert trainer.train([first, second], recipe()).assessment.scores["held_out_scenes"] is None


@pytest.mark.parametrize("count", [2, 3])
def test_self_training_does_not_see_the_scene_that_is_held_out(monkeypatch, count):
    seen, refit = [], SelfTraining.refit

    def watched(self, fit, x, y, unlabelled, *rest):
        seen.append(len(unlabelled))
        return refit(self, fit, x, y, unlabelled, *rest)

    monkeypatch.setattr(SelfTraining, "refit", watched)
    trainer.train(scenes([0] * count), recipe(self_training={"rounds": 1}, validation={"folds": 3, "gap": 4}))
    assert seen.count(count - 1) == count
