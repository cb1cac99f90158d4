"""Scoring a recipe on ground that it has not seen, and fitting the calibration there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polcover.arrays import Doubles, Ints
from polcover.outputs.validation import left_out
from polcover.progress import Progress, silent
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment import scores
from polcover.training.assessment.calibration import Calibration
from polcover.training.assessment.candidates import Candidates, FoldMap, fit_fold, map_fold, with_doubts
from polcover.training.assessment.choices import NO_SAMPLES
from polcover.training.assessment.intervals import accuracy_interval
from polcover.training.data.folds import cuts_regions, fields, fringe, random_folds, rectangles
from polcover.training.data.training_data import TrainingData
from polcover.training.fitting import Fitted, fit_edges
from polcover.training.recipe import Recipe

# Where folds cut through fields, there are at least this many rectangles, or one for every few regions.
_FEWEST_RECTANGLES, _REGIONS_A_RECTANGLE = 16, 4
# A field with over this share of the labels is cut along them.
_LARGEST_FIELD = 1 / 8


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
    some samples. A fold is scored with that recipe, and with a calibration that was fitted without the fold too.
    Those go by the other folds' maps, whose models did train on this fold, so the nesting is not complete.
    """
    data, pool = candidates.data(recipe), candidates.pool
    for index in progress(range(candidates.by_scene.stop), "Validating on held-out ground"):
        candidates.result(recipe, index)
    calibration, smoothing = _calibrate(candidates, recipe), fit_edges(data, recipe, final)
    random = [
        map_fold(data, fit_fold(data, recipe, fold, candidates.seed, final), calibration, smoothing)
        for fold in progress(random_folds(pool, recipe.validation.folds)[:1], "Validating on random pixels")
    ]
    maps = []
    for index in progress(range(len(candidates.folds)), "Scoring held-out maps"):
        unseen = candidates.unseen(index)
        chosen = recipe_without(unseen)
        fold_data, result = candidates.data(chosen), candidates.result(chosen, index)
        fold_smoothing = smoothing if chosen == recipe else fit_edges(fold_data, chosen, result.fitted)
        maps.append(map_fold(fold_data, result, _calibrate(candidates, chosen, unseen), fold_smoothing))
    splits = candidates.by_region, candidates.by_scene, candidates.by_date
    regions, scenes, dates = (_to_score(candidates, maps, split) for split in splits)
    figures = {
        "held_out": _score(data, regions, *_independent_cases(candidates)),
        "held_out_scenes": _score(data, scenes, data.ground.areas[pool.place[:, 0]]),
        "held_out_dates": _score(data, dates, pool.place[:, 0]),
        "random_split": _score(data, random),
        "not_held_out": _untested(data, regions),
        "gap": data.ground.gap,
    }
    if scenes:
        figures["not_in_held_out_scenes"] = _untested(data, scenes)
    return Assessment(calibration, with_doubts(smoothing, final, calibration), figures)


def _to_score(candidates: Candidates, maps: Sequence[FoldMap], split: range) -> list[FoldMap]:
    """The maps of one kind of fold. Unless those hold out whole regions, their fringes are not scored."""
    pool, folds = candidates.pool, candidates.folds
    whole = split != candidates.by_scene and not cuts_regions(pool, folds[: candidates.by_region.stop])
    unscored = NO_SAMPLES if whole else fringe(pool, [folds[index] for index in split], candidates.ground.gap)
    return [scored for index in split if len((scored := maps[index].without(unscored)).test)]


def _independent_cases(candidates: Candidates) -> tuple[Ints, Ints]:
    """Each sample's region; or where the folds cut regions, and one field can lie in several, its field.

    Adjoining fields of one class look like one, so the second array numbers their parts in small rectangles. Those
    parts are the cases where fields have grown together into much of the labels, as a common crop's do.
    """
    pool = candidates.pool
    if not cuts_regions(pool, candidates.folds[: candidates.by_region.stop]):
        return pool.region, pool.region
    regions, sites = len(np.unique(pool.region)), pool.position[:, 0]
    count = math.ceil(min(regions, max(_FEWEST_RECTANGLES, regions / _REGIONS_A_RECTANGLE)) / len(np.unique(sites)))
    field = fields(pool, candidates.ground.gap)
    is_large = np.bincount(field, pool.weight) > _LARGEST_FIELD * pool.weight.sum()
    whole, rectangle = field.astype(np.int64) * count, rectangles(pool, count)
    return whole + rectangle * is_large[field], whole + rectangle


def _calibrate(candidates: Candidates, recipe: Recipe, unseen: Ints = NO_SAMPLES) -> Calibration | None:
    """The calibration that the held-out samples other than `unseen` ask for."""
    if not (prior := recipe.calibrate):
        return None
    maps, pool = [fold_map.without(unseen) for fold_map in candidates.maps(recipe)], candidates.pool
    start = prior.untested(len(np.unique(np.delete(pool.region, unseen))))
    if not any(len(fold_map.test) for fold_map in maps):
        return start
    test, probabilities, labels = map(np.concatenate, zip(*maps, strict=True))
    rarity = np.mean([candidates.result(recipe, index).fitted.rarity for index in range(len(maps))], axis=0)
    right, regions = labels == pool.y[test], len(np.unique(pool.region[test]))
    return prior.fit(start, probabilities, rarity, right, pool.weight[test], regions)


def _confusion(data: TrainingData, fold_map: FoldMap) -> Doubles:
    """A sample counts as the labelled pixels that it stands for."""
    y, weight = data.pool.y[fold_map.test], data.pool.weight[fold_map.test]
    return scores.confusion(y, fold_map.labels, len(data.classes), weight)


def _score(
    data: TrainingData, maps: Sequence[FoldMap], clusters: Ints | None = None, parts: Ints | None = None
) -> dict[str, Any] | None:
    """The scores of the folds' maps. For the interval, `clusters` numbers the independent groups of samples."""
    if not maps:
        return None
    counts = [_confusion(data, fold_map) for fold_map in maps]
    by_fold = [float(np.trace(fold) / fold.sum()) for fold in counts]
    test = np.concatenate([fold_map.test for fold_map in maps])
    y, weight = data.pool.y[test], data.pool.weight[test]
    right = np.concatenate([fold_map.labels for fold_map in maps]) == y
    ids, names = [entry.id for entry in data.classes], [entry.name for entry in data.classes]
    figures = scores.accuracies(np.sum(counts, axis=0), ids, names)
    interval = None
    if clusters is not None:
        interval = accuracy_interval(right, weight, clusters[test], None if parts is None else parts[test])
    return figures | {
        "left_out": left_out(figures),
        "interval": interval,
        "regions": len(np.unique(data.pool.region[test])),
        "by_fold": by_fold,
        "spread": float(np.std(by_fold, ddof=1)) if len(by_fold) > 1 else None,
        "calibration": scores.calibration(np.concatenate([fold_map.probabilities for fold_map in maps]), y, weight),
    }


def _untested(data: TrainingData, maps: Sequence[FoldMap]) -> list[int]:
    tested = {label for fold_map in maps for label in data.pool.y[fold_map.test]}
    return [entry.id for index, entry in enumerate(data.classes) if index not in tested]
