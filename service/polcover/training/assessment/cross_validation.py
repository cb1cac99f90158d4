"""Scoring a recipe on ground that it has not seen, and choosing the temperature and the MRF weight there."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polcover.arrays import Doubles
from polcover.features.base import Unit
from polcover.progress import Progress, silent
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment import scores
from polcover.training.assessment.calibration import Calibration, least_brier
from polcover.training.assessment.fold_results import FoldMap, FoldResult, fit_fold, map_fold
from polcover.training.data.folds import random_folds, region_folds
from polcover.training.data.training_data import TrainingData
from polcover.training.fitting import Fitted
from polcover.training.recipe import Recipe
from polcover.training.selection.base import family_of


@dataclass(frozen=True)
class Assessment:
    """The settings that validation chose, and the scores that go into the manifest."""

    calibration: Calibration | None
    smoothing: Smoothing
    scores: dict[str, Any]


def cross_validate(
    data: TrainingData, recipe: Recipe, final: Fitted, seed: int, progress: Progress = silent
) -> Assessment:
    """Run the whole recipe again in each fold, selection and tuning included, and score the smoothed maps.

    A fold is scored with a temperature and a beta chosen without its samples. The published beta also answers to the
    random split, which is the only one that tests every class.
    """
    pool, settings, betas = data.pool, recipe.validation, recipe.smoothing.beta
    folds = region_folds(pool, settings.folds, settings.gap)
    results = [fit_fold(data, recipe, fold, seed) for fold in progress(folds, "Validating on held-out regions")]
    randoms = [
        fit_fold(data, recipe, fold, seed, final)
        for fold in progress(random_folds(pool, settings.folds)[:1], "Validating on random pixels")
    ]
    calibration, smoothing = _calibrate(data, recipe, results, randoms), _edges(data, recipe, final)
    held_out = []
    for index in progress(range(len(results)), "Scoring held-out maps"):
        elsewhere = [result.without(results[index].test) for result in randoms]
        own = _calibrate(data, recipe, _others(results, index), elsewhere)
        held_out.append(map_fold(data, results[index], own, smoothing, betas))
    random = [map_fold(data, result, calibration, smoothing, betas) for result in randoms]
    merits = [_overall_plus_average(data, maps) for maps in (held_out, random) if maps]
    best = int(np.sum(merits, axis=0).argmax()) if merits else len(betas) // 2
    choices = [int(_overall_plus_average(data, _others(held_out, index)).argmax()) for index in range(len(held_out))]
    tested = {label for result in results for label in pool.y[result.test]}
    found = {
        "held_out": _score(data, held_out, choices) if held_out else None,
        "random_split": _score(data, random, [best]) if random else None,
        "not_held_out": [entry.id for index, entry in enumerate(data.classes) if index not in tested],
    }
    return Assessment(calibration, smoothing.model_copy(update={"beta": betas[best]}), found)


def _edges(data: TrainingData, recipe: Recipe, final: Fitted) -> Smoothing:
    """The selected features that mark edges, and their contrast on the first window."""
    units, window = data.plan.units, data.windows[0]
    levels = [name for name in final.samples.features if units[name] is Unit.LEVEL]
    smoothing = Smoothing(edges=tuple(name for name in levels if family_of(name) == recipe.smoothing.edges))
    if not smoothing.edges:
        return smoothing
    valid = window.scene.valid
    across = smoothing.distances(data.plan.selected, window.image, data.plan.alignment, valid)[0, :, :-1]
    inside = across[valid[:, :-1] & valid[:, 1:]]
    mean = inside.sum(dtype=np.float64) / max(inside.size, 1)
    return smoothing.model_copy(update={"contrast": max(float(recipe.smoothing.contrast * mean), 1e-6)})


def _others(items: list[Any], index: int) -> list[Any]:
    return items[:index] + items[index + 1 :] or items


def _calibrate(
    data: TrainingData, recipe: Recipe, held_out: Sequence[FoldResult], random: Sequence[FoldResult]
) -> Calibration | None:
    """The geometric mean of the temperatures that the two splits ask for.

    Random pixels make a model too sure. Held-out folds make it too unsure, since each takes a large share of a
    class's few fields away from training.
    """
    if not recipe.calibrate or not held_out:
        return None
    temperatures = []
    for results in (held_out, random):
        if any(len(result.test) for result in results):
            test = np.concatenate([result.test for result in results])
            probabilities = np.concatenate([result.probabilities for result in results])
            temperatures.append(least_brier(probabilities, data.pool.y[test], data.pool.weight[test]))
    return Calibration(round(statistics.geometric_mean(temperatures), 3))


def _overall_plus_average(data: TrainingData, maps: Sequence[FoldMap]) -> Doubles:
    """For each beta, overall plus average accuracy, so that small classes are not smoothed away."""
    found = [_score(data, maps, [choice] * len(maps)) for choice in range(len(maps[0].labels))]
    return np.array([score["overall_accuracy"] + score["average_accuracy"] for score in found])


def _score(data: TrainingData, maps: Sequence[FoldMap], choices: Sequence[int]) -> dict[str, Any]:
    """Scores with the chosen beta of each fold. A sample counts as the labelled pixels that it stands for."""
    y, weight, size = data.pool.y, data.pool.weight, len(data.classes)
    counts = [
        scores.confusion(y[test], labels[choice], size, weight[test])
        for (test, _, labels), choice in zip(maps, choices, strict=True)
    ]
    by_fold = [float(np.trace(fold) / fold.sum()) for fold in counts]
    test = np.concatenate([found.test for found in maps])
    ids, names = [entry.id for entry in data.classes], [entry.name for entry in data.classes]
    return scores.accuracies(np.sum(counts, axis=0), ids, names) | {
        "by_fold": by_fold,
        "spread": float(np.std(by_fold, ddof=1)) if len(by_fold) > 1 else None,
        "calibration": scores.calibration(np.concatenate([m.probabilities for m in maps]), y[test], weight[test]),
    }
