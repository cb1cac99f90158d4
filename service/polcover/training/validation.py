"""Scoring a recipe on ground that it has not seen, and choosing the temperature and the MRF weight there."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from polcover.arrays import Doubles, Floats, Ints
from polcover.features.base import Unit
from polcover.features.plan import FeatureImage
from polcover.inference.session import PROBABILITIES, Session
from polcover.parallel import pool_map
from polcover.progress import Progress, silent
from polcover.smoothing.interpolate import to_pixels
from polcover.smoothing.potts import smooth
from polcover.smoothing.settings import Smoothing
from polcover.training import evaluation
from polcover.training.fitting import Fitted, fit, temper
from polcover.training.folds import Fold, random_folds, region_folds
from polcover.training.ground import Ground
from polcover.training.recipe import Recipe
from polcover.training.selection.base import family_of

_TEMPERATURES = (0.2, 5.0)


@dataclass(frozen=True)
class Verdict:
    """The settings that validation chose, and the scores that go into the manifest."""

    temperature: float | None
    smoothing: Smoothing
    scores: dict[str, Any]


class _Trial(NamedTuple):
    """A model fitted without the samples `test`, and its untempered probabilities for them."""

    fitted: Fitted
    test: Ints
    probabilities: Floats

    def without(self, samples: Ints) -> "_Trial":
        kept = ~np.isin(self.test, samples)
        return _Trial(self.fitted, self.test[kept], self.probabilities[kept])


class _Maps(NamedTuple):
    """A trial's test samples: their probabilities (N, K), and their labels (B, N) under each beta."""

    trial: _Trial
    probabilities: Floats
    labels: Ints


def validate(ground: Ground, recipe: Recipe, final: Fitted, seed: int, progress: Progress = silent) -> Verdict:
    """Run the whole recipe again in each fold, selection and tuning included, and score the smoothed maps.

    A fold is scored with a temperature and a beta chosen without its samples. The published beta also answers to the
    random split, which is the only one that tests every class.
    """
    pool, settings, betas = ground.pool, recipe.validation, recipe.smoothing.beta
    folds = region_folds(pool, settings.folds, settings.gap)
    trials = [_try(ground, recipe, fold, seed) for fold in progress(folds, "Validating on held-out regions")]
    randoms = [
        _try(ground, recipe, fold, seed, final)
        for fold in progress(random_folds(pool, settings.folds)[:1], "Validating on random pixels")
    ]
    temperature, smoothing = _temperature(ground, recipe, trials, randoms), _edges(ground, recipe, final)
    held_out = []
    for index in progress(range(len(trials)), "Scoring held-out maps"):
        elsewhere = [trial.without(trials[index].test) for trial in randoms]
        own = _temperature(ground, recipe, _others(trials, index), elsewhere)
        held_out.append(_map(ground, trials[index], own, smoothing, betas))
    random = [_map(ground, trial, temperature, smoothing, betas) for trial in randoms]
    merits = [_merit(ground, maps) for maps in (held_out, random) if maps]
    best = int(np.sum(merits, axis=0).argmax()) if merits else len(betas) // 2
    choices = [int(_merit(ground, _others(held_out, index)).argmax()) for index in range(len(held_out))]
    tested = {label for trial in trials for label in pool.y[trial.test]}
    scores = {
        "held_out": _score(ground, held_out, choices) if held_out else None,
        "random_split": _score(ground, random, [best]) if random else None,
        "not_held_out": [entry.id for index, entry in enumerate(ground.classes) if index not in tested],
    }
    return Verdict(temperature, smoothing.model_copy(update={"beta": betas[best]}), scores)


def _edges(ground: Ground, recipe: Recipe, final: Fitted) -> Smoothing:
    """The selected features that mark edges, and their contrast on the first plot."""
    units, plot = ground.plan.units, ground.plots[0]
    levels = [name for name in final.samples.features if units[name] is Unit.LEVEL]
    smoothing = Smoothing(edges=tuple(name for name in levels if family_of(name) == recipe.smoothing.edges))
    if not smoothing.edges:
        return smoothing
    valid = plot.scene.valid
    across = smoothing.distances(ground.plan.selected, plot.image, ground.plan.alignment, valid)[0, :, :-1]
    inside = across[valid[:, :-1] & valid[:, 1:]]
    mean = inside.sum(dtype=np.float64) / max(inside.size, 1)
    return smoothing.model_copy(update={"contrast": max(float(recipe.smoothing.contrast * mean), 1e-6)})


def _others(items: list[Any], index: int) -> list[Any]:
    return items[:index] + items[index + 1 :] or items


def _try(ground: Ground, recipe: Recipe, fold: Fold, seed: int, settled: Fitted | None = None) -> _Trial:
    fitted = fit(ground.pool.take(fold.train), recipe, seed, ground.lattices, settled)
    return _Trial(fitted, fold.test, fitted.predict(ground.pool.x[fold.test][:, fitted.columns])[PROBABILITIES])


def _temperature(ground: Ground, recipe: Recipe, held_out: Sequence[_Trial], random: Sequence[_Trial]) -> float | None:
    """The geometric mean of what the two splits ask for.

    Random pixels make a model too sure. Held-out folds make it too unsure, since each takes a large share of a
    class's few fields away from training.
    """
    if not recipe.calibrate or not held_out:
        return None
    splits = [trials for trials in (held_out, random) if any(len(trial.test) for trial in trials)]
    return round(statistics.geometric_mean(_least_brier(ground, trials) for trials in splits), 3)


def _least_brier(ground: Ground, trials: Sequence[_Trial]) -> float:
    """The temperature with the least Brier score, which a few confidently wrong fields do not dominate."""
    test = np.concatenate([trial.test for trial in trials])
    probabilities = np.concatenate([trial.probabilities for trial in trials]).astype(np.float64)
    truth = np.eye(len(ground.classes))[ground.pool.y[test]]

    def brier(temperature: float) -> float:
        return ((temper(probabilities, temperature) - truth) ** 2).sum(axis=1) @ ground.pool.weight[test]

    return float(minimize_scalar(brier, bounds=_TEMPERATURES, method="bounded").x)


def _map(
    ground: Ground, trial: _Trial, temperature: float | None, smoothing: Smoothing, betas: Sequence[float]
) -> _Maps:
    """Classify the plots by the steps that the server takes. Samples outside the plots get no MRF."""
    probabilities = temper(trial.probabilities, temperature).astype(np.float32)
    labels = np.tile(probabilities.argmax(axis=1), (len(betas), 1))
    session, step = Session(trial.fitted.to_onnx(temperature)), ground.plan.alignment
    for plot in ground.plots:
        _, in_test, in_plot = np.intersect1d(trial.test, plot.members, return_indices=True)
        if len(in_test):
            pixels, valid = (plot.pixels[0][in_plot], plot.pixels[1][in_plot]), plot.scene.valid
            selected = FeatureImage([plot.image.planes[column] for column in trial.fitted.columns], plot.image.valid)
            image = to_pixels(session.map(selected), selected.valid, step, valid)
            ties = smoothing.ties(ground.plan.selected, plot.image, step, valid)
            probabilities[in_test] = image[:, *pixels].T
            labels[:, in_test] = [found[pixels] for found in pool_map(partial(smooth, image, valid, ties=ties), betas)]
    return _Maps(trial, probabilities, labels)


def _merit(ground: Ground, maps: Sequence[_Maps]) -> Doubles:
    """For each beta, overall plus average accuracy, so that small classes are not smoothed away."""
    scores = [_score(ground, maps, [choice] * len(maps)) for choice in range(len(maps[0].labels))]
    return np.array([score["overall_accuracy"] + score["average_accuracy"] for score in scores])


def _score(ground: Ground, maps: Sequence[_Maps], choices: Sequence[int]) -> dict[str, Any]:
    """Scores with the chosen beta of each trial. A sample counts as the labelled pixels that it stands for."""
    y, weight, size = ground.pool.y, ground.pool.weight, len(ground.classes)
    counts = [
        evaluation.confusion(y[trial.test], labels[choice], size, weight[trial.test])
        for (trial, _, labels), choice in zip(maps, choices, strict=True)
    ]
    by_fold = [float(np.trace(fold) / fold.sum()) for fold in counts]
    test = np.concatenate([found.trial.test for found in maps])
    ids, names = [entry.id for entry in ground.classes], [entry.name for entry in ground.classes]
    return evaluation.scores(np.sum(counts, axis=0), ids, names) | {
        "by_fold": by_fold,
        "spread": float(np.std(by_fold, ddof=1)) if len(by_fold) > 1 else None,
        "calibration": evaluation.calibration(np.concatenate([m.probabilities for m in maps]), y[test], weight[test]),
    }
