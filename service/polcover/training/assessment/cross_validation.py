"""Scoring a recipe on ground that it has not seen, and choosing the calibration and the MRF weight there."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from polcover.arrays import Doubles, Ints
from polcover.progress import Progress, silent
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment import scores
from polcover.training.assessment.calibration import Calibration, CalibrationPrior, least_brier
from polcover.training.assessment.candidates import Candidates
from polcover.training.assessment.choices import NO_SAMPLES
from polcover.training.assessment.fold_results import FoldMap, FoldResult, fit_fold, map_fold
from polcover.training.assessment.intervals import accuracy_interval
from polcover.training.data.folds import random_folds
from polcover.training.data.training_data import TrainingData
from polcover.training.edges import fit_edges
from polcover.training.fitting import Fitted
from polcover.training.recipe import Recipe

_Tested = TypeVar("_Tested", FoldResult, FoldMap)


@dataclass(frozen=True)
class Assessment:
    """The settings that validation chose, and the scores that go into the manifest."""

    calibration: Calibration | None
    smoothing: Smoothing
    scores: dict[str, Any]


def cross_validate(
    candidates: Candidates,
    recipe: Recipe,
    final: Fitted,
    recipe_without: Callable[[Ints], Recipe],
    progress: Progress = silent,
) -> Assessment:
    """Run the whole recipe again in each fold, selection and tuning included, and score the smoothed maps.

    `final` is `recipe` fitted to all samples. `recipe_without` gives the recipe that would have been chosen without
    some samples. A fold is scored with that recipe, and with a calibration and a beta chosen without it too. The
    published beta also answers to the random split, which is the only one that tests every class.
    """
    data, pool, betas = candidates.data(recipe), candidates.pool, recipe.smoothing.beta
    randoms = [
        fit_fold(data, recipe, fold, candidates.seed, final)
        for fold in progress(random_folds(pool, recipe.validation.folds)[:1], "Validating on random pixels")
    ]
    for index in progress(range(len(candidates.folds)), "Validating on held-out ground"):
        candidates.result(recipe, index)
    calibration, smoothing = _calibrate(candidates, recipe, randoms), fit_edges(data, recipe, final)
    random = [map_fold(data, result, calibration, smoothing, betas) for result in randoms]

    maps = []
    for index in progress(range(len(candidates.folds)), "Scoring held-out maps"):
        test = candidates.folds[index].test
        own = recipe_without(test)
        own_data, result = candidates.data(own), candidates.result(own, index)
        own_smoothing = smoothing if own == recipe else fit_edges(own_data, own, result.fitted)
        own_calibration = _calibrate(candidates, own, randoms, test)
        maps.append(map_fold(own_data, result, own_calibration, own_smoothing, own.smoothing.beta))
    regions, scenes = ([maps[index] for index in split] for split in (candidates.by_region, candidates.by_scene))

    best = _best_beta(data, [regions, random], len(betas))
    chosen = [found._replace(labels=_labels_at_own_beta(data, found, regions, len(betas))) for found in maps]
    found = {
        "held_out": _score(data, [chosen[index] for index in candidates.by_region], pool.region),
        "held_out_scenes": _score(data, [chosen[index] for index in candidates.by_scene], pool.place[:, 0]),
        "random_split": _score(data, [found._replace(labels=found.labels[[best]]) for found in random]),
        "not_held_out": _untested(data, regions),
    }
    if scenes:
        found["not_in_held_out_scenes"] = _untested(data, scenes)
    return Assessment(calibration, smoothing.model_copy(update={"beta": betas[best]}), found)


def _calibrate(
    candidates: Candidates, recipe: Recipe, randoms: Sequence[FoldResult], unseen: Ints = NO_SAMPLES
) -> Calibration | None:
    """The calibration that the held-out samples other than `unseen` ask for."""
    if isinstance(recipe.calibrate, CalibrationPrior):
        return _from_prior(candidates, recipe, recipe.calibrate, unseen)
    if not recipe.calibrate or not candidates.by_region:
        return None
    # Random pixels make a model too sure. Held-out folds make it too unsure, since each takes a large share of a
    # class's few fields away from training. So this is the geometric mean of the two temperatures.
    held_out = [candidates.result(recipe, index) for index in candidates.by_region]
    pool, temperatures = candidates.pool, []
    for results in (_without(held_out, unseen) or held_out, _without(randoms, unseen)):
        if results:
            test = np.concatenate([result.test for result in results])
            probabilities = np.concatenate([result.probabilities for result in results])
            temperatures.append(least_brier(probabilities, pool.y[test], pool.weight[test]))
    return Calibration(round(statistics.geometric_mean(temperatures), 3))


def _from_prior(candidates: Candidates, recipe: Recipe, prior: CalibrationPrior, unseen: Ints) -> Calibration:
    maps, pool = _without(candidates.maps(recipe), unseen), candidates.pool
    if not maps:
        return Calibration(prior.temperature, prior.doubt)
    test = np.concatenate([found.test for found in maps])
    probabilities = np.concatenate([found.probabilities for found in maps])
    right = np.concatenate([found.labels[0] for found in maps]) == pool.y[test]
    return prior.fit(probabilities, right, pool.weight[test], len(np.unique(pool.region[test])))


def _without(folds: Sequence[_Tested], samples: Ints) -> list[_Tested]:
    """The folds that have test samples left."""
    return [rest for fold in folds if len((rest := fold.without(samples)).test)]


def _labels_at_own_beta(data: TrainingData, found: FoldMap, regions: Sequence[FoldMap], count: int) -> Ints:
    """The labels, (1, N), at the beta that does best on the other held-out regions."""
    return found.labels[[_best_beta(data, [_without(regions, found.test) or regions], count)]]


def _best_beta(data: TrainingData, splits: Sequence[Sequence[FoldMap]], count: int) -> int:
    """The index of the beta with most overall plus average accuracy, so that small classes are not smoothed away."""
    merits = [[_merit(data, maps, beta) for beta in range(count)] for maps in splits if maps]
    return int(np.sum(merits, axis=0).argmax()) if merits else count // 2


def _merit(data: TrainingData, maps: Sequence[FoldMap], beta: int) -> float:
    counts = np.sum([_confusion(data, found, beta) for found in maps], axis=0)
    right, support = np.diag(counts), counts.sum(axis=1)
    return right.sum() / counts.sum() + np.mean(right[support > 0] / support[support > 0])


def _confusion(data: TrainingData, found: FoldMap, beta: int = 0) -> Doubles:
    """A sample counts as the labelled pixels that it stands for."""
    y, weight = data.pool.y[found.test], data.pool.weight[found.test]
    return scores.confusion(y, found.labels[beta], len(data.classes), weight)


def _score(data: TrainingData, maps: Sequence[FoldMap], clusters: Ints | None = None) -> dict[str, Any] | None:
    """The scores of maps at one beta. `clusters` numbers the independent groups of samples, for the interval."""
    if not maps:
        return None
    counts = [_confusion(data, found) for found in maps]
    by_fold = [float(np.trace(fold) / fold.sum()) for fold in counts]
    test = np.concatenate([found.test for found in maps])
    y, weight = data.pool.y[test], data.pool.weight[test]
    right = np.concatenate([found.labels[0] for found in maps]) == y
    ids, names = [entry.id for entry in data.classes], [entry.name for entry in data.classes]
    return scores.accuracies(np.sum(counts, axis=0), ids, names) | {
        "interval": None if clusters is None else accuracy_interval(right, weight, clusters[test]),
        "by_fold": by_fold,
        "spread": float(np.std(by_fold, ddof=1)) if len(by_fold) > 1 else None,
        "calibration": scores.calibration(np.concatenate([found.probabilities for found in maps]), y, weight),
    }


def _untested(data: TrainingData, maps: Sequence[FoldMap]) -> list[int]:
    tested = {label for found in maps for label in data.pool.y[found.test]}
    return [entry.id for index, entry in enumerate(data.classes) if index not in tested]
