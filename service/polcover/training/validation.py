"""Scoring a recipe on ground that it has not seen, and choosing the temperature and the MRF weight there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from polcover.arrays import Floats, Ints
from polcover.features.plan import FeatureImage
from polcover.inference.session import PROBABILITIES, Session
from polcover.progress import Progress, silent
from polcover.smoothing.interpolate import to_pixels
from polcover.smoothing.potts import smooth
from polcover.training import evaluation
from polcover.training.fitting import Fitted, fit, temper
from polcover.training.folds import Fold, random_folds, region_folds
from polcover.training.ground import Ground, Plot
from polcover.training.recipe import Recipe

_TEMPERATURES = (0.2, 5.0)


@dataclass(frozen=True)
class Verdict:
    """The settings that validation chose, and the scores that go into the manifest."""

    temperature: float | None
    beta: float
    scores: dict[str, Any]


class _Trial(NamedTuple):
    """A model fitted without the samples `test`, and its untempered probabilities for them."""

    fitted: Fitted
    test: Ints
    probabilities: Floats


def validate(ground: Ground, recipe: Recipe, final: Fitted, seed: int, progress: Progress = silent) -> Verdict:
    """Run the whole recipe again in each fold, selection and tuning included, and score the smoothed maps.

    A fold is scored with the temperature and beta that the other folds prefer.
    """
    pool, settings, betas = ground.pool, recipe.validation, recipe.smoothing.beta
    folds = region_folds(pool, settings.folds, settings.gap)
    trials = [_try(ground, recipe, fold, seed) for fold in progress(folds, "Validating on held-out regions")]
    temperatures = [_temperature(ground, recipe, _others(trials, index)) for index in range(len(trials))]
    maps = [
        _map(ground, trial, temperature, betas)
        for trial, temperature in progress(list(zip(trials, temperatures, strict=True)), "Scoring held-out maps")
    ]
    hits = np.array([_hits(ground, trial, labels) for trial, (_, labels) in zip(trials, maps, strict=True)])
    temperature = _temperature(ground, recipe, trials)
    beta = betas[int(hits.sum(axis=0).argmax()) if trials else len(betas) // 2]
    scores: dict[str, Any] = {"held_out": None, "random_split": None}
    if trials:
        choices = [int(np.sum(_others(list(hits), index), axis=0).argmax()) for index in range(len(trials))]
        predicted = [labels[choice] for (_, labels), choice in zip(maps, choices, strict=True)]
        scores["held_out"] = _score(ground, trials, [probabilities for probabilities, _ in maps], predicted)
        total = sum(pool.weight[trial.test].sum() for trial in trials)
        scores["held_out"]["by_beta"] = [[b, float(right / total)] for b, right in zip(betas, hits.sum(0), strict=True)]
    for fold in progress(random_folds(pool, settings.folds)[:1], "Validating on random pixels"):
        trial = _try(ground, recipe, fold, seed, final)
        probabilities, labels = _map(ground, trial, temperature, [beta])
        scores["random_split"] = _score(ground, [trial], [probabilities], [labels[0]])
    tested = {label for trial in trials for label in pool.y[trial.test]}
    scores["not_held_out"] = [entry.id for index, entry in enumerate(ground.classes) if index not in tested]
    return Verdict(temperature, beta, scores)


def plot_probabilities(ground: Ground, plot: Plot, fitted: Fitted, session: Session) -> Floats:
    """(K, H, W) for a plot, by the steps that the server takes."""
    image = FeatureImage([plot.image.planes[column] for column in fitted.columns], plot.image.valid)
    return to_pixels(session.map(image), image.valid, ground.plan.alignment, plot.scene.valid)


def _others(items: list[Any], index: int) -> list[Any]:
    return items[:index] + items[index + 1 :] or items


def _try(ground: Ground, recipe: Recipe, fold: Fold, seed: int, settled: Fitted | None = None) -> _Trial:
    fitted = fit(ground.pool.take(fold.train), recipe, seed, settled)
    return _Trial(fitted, fold.test, fitted.predict(ground.pool.x[fold.test][:, fitted.columns])[PROBABILITIES])


def _temperature(ground: Ground, recipe: Recipe, trials: Sequence[_Trial]) -> float | None:
    """The temperature with the least Brier score, which a few confidently wrong fields do not dominate."""
    if not recipe.calibrate or not trials:
        return None
    test = np.concatenate([trial.test for trial in trials])
    probabilities = np.concatenate([trial.probabilities for trial in trials]).astype(np.float64)
    truth = np.eye(len(ground.classes))[ground.pool.y[test]]

    def brier(temperature: float) -> float:
        return ((temper(probabilities, temperature) - truth) ** 2).sum(axis=1) @ ground.pool.weight[test]

    return round(float(minimize_scalar(brier, bounds=_TEMPERATURES, method="bounded").x), 3)


def _map(ground: Ground, trial: _Trial, temperature: float | None, betas: Sequence[float]) -> tuple[Floats, Ints]:
    """The test samples' probabilities (N, K), and labels for each beta (B, N). Outside the plots there is no MRF."""
    probabilities = temper(trial.probabilities, temperature).astype(np.float32)
    labels = np.tile(probabilities.argmax(axis=1), (len(betas), 1))
    session = Session(trial.fitted.to_onnx(temperature))
    for plot in ground.plots:
        _, in_test, in_plot = np.intersect1d(trial.test, plot.members, return_indices=True)
        if len(in_test):
            pixels = plot.pixels[0][in_plot], plot.pixels[1][in_plot]
            image = plot_probabilities(ground, plot, trial.fitted, session)
            probabilities[in_test] = image[:, *pixels].T
            labels[:, in_test] = [smooth(image, plot.scene.valid, beta)[pixels] for beta in betas]
    return probabilities, labels


def _hits(ground: Ground, trial: _Trial, labels: Ints) -> np.ndarray:
    return (labels == ground.pool.y[trial.test]) @ ground.pool.weight[trial.test]


def _score(
    ground: Ground, trials: Sequence[_Trial], probabilities: Sequence[Floats], labels: Sequence[Ints]
) -> dict[str, Any]:
    """Scores over all trials, with each sample counted as the labelled pixels that it stands for."""
    test = np.concatenate([trial.test for trial in trials])
    truth, weight = ground.pool.y[test], ground.pool.weight[test]
    counts = evaluation.confusion(truth, np.concatenate(labels), len(ground.classes), weight)
    by_fold = [
        float(_hits(ground, trial, predicted) / ground.pool.weight[trial.test].sum())
        for trial, predicted in zip(trials, labels, strict=True)
    ]
    return evaluation.scores(
        counts, [entry.id for entry in ground.classes], [entry.name for entry in ground.classes]
    ) | {
        "by_fold": by_fold,
        "spread": float(np.std(by_fold, ddof=1)) if len(by_fold) > 1 else None,
        "calibration": evaluation.calibration(np.concatenate(probabilities), truth, weight),
    }
