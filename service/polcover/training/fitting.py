"""Scaling, selection, tuning and fitting on one set of samples, and the MRF that goes with the result."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polcover.arrays import Array, Doubles, Floats, Ints
from polcover.features.base import Unit
from polcover.inference.session import DETECTIONS, PROBABILITIES
from polcover.smoothing.settings import Smoothing
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.data.augmentation import Augmentation
from polcover.training.data.folds import tuning_folds
from polcover.training.data.samples import Samples, first_rows_of_each_class
from polcover.training.data.training_data import TrainingData
from polcover.training.level_model import LevelLikelihood
from polcover.training.recipe import Recipe
from polcover.training.scaling import Scaling, fit_scaling, scaled
from polcover.training.selection.base import Selection, Selector
from polcover.training.self_training import SelfTraining, UnlabelledPoints

_CELLS_FOR_AREAS = 2000


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted estimator of the `selection` of features, after their `scaling`, and the model of their `levels`.

    `rarity` is the factor on each class's doubt.
    """

    selection: Selection
    classifier: Classifier
    estimator: Any
    scaling: Scaling | None
    samples: Samples
    levels: LevelLikelihood | None
    rarity: Doubles

    @property
    def columns(self) -> Ints:
        return np.array(self.selection.columns)

    def predict(self, x: Floats) -> dict[str, Array]:
        """The uncalibrated outputs for the selected features, by the ONNX outputs' names."""
        inputs = scaled(x, self.scaling)
        probabilities = self.estimator.predict_proba(inputs)
        outputs = {PROBABILITIES: self.levels.apply(probabilities, x) if self.levels else probabilities}
        return outputs | ({DETECTIONS: self.estimator.detect(inputs)} if hasattr(self.estimator, "detect") else {})


def fit(data: TrainingData, recipe: Recipe, seed: int, rows: Ints | None = None, like: Fitted | None = None) -> Fitted:
    """Run the recipe on samples drawn from the pool or from its `rows`, and on the windows if it self-trains.

    With `like`, take over that model's features and tuned settings.
    """
    pool, rows = data.pool, np.arange(len(data.pool)) if rows is None else rows
    drawn = rows[first_rows_of_each_class(pool.y[rows], recipe.sampling.of_each(len(data.classes)))]
    samples = pool.take(drawn)
    scaling = None if recipe.classifier.takes_matrix else fit_scaling(samples.x, recipe.scaling)
    folds = tuning_folds(samples, recipe.validation.tuning_folds, data.ground.gap)
    training = TrainingSet(scaled(samples.x, scaling), samples.y, samples.features, folds, seed)

    selector = recipe.selection if folds else Selector()  # with one pixel a class there is nothing to go by
    selection = like.selection if like else selector.select(training, recipe.classifier)
    columns = np.array(selection.columns)
    samples, training, scaling = (
        samples.columns(columns),
        training.columns(columns),
        scaling and scaling.columns(columns),
    )
    classifier = like.classifier if like else (selection.classifier or recipe.classifier).tuned(training)

    def fit_estimator(x: Floats, y: Ints) -> Any:
        return classifier.estimator(training).fit(x, y)

    def rows_of_view(view: Floats, wanted: Ints) -> Floats:
        return scaled(view[np.ix_(drawn[wanted], columns)], scaling)

    x, y = training.x, training.y
    augmentation, self_training = _balanced(recipe, len(y))
    if augmentation:
        areas = np.bincount(pool.y[rows], pool.weight[rows])
        units = data.plan.units
        is_level = np.array([units[name] is Unit.LEVEL for name in samples.features], np.float32)
        decibel = is_level * scaling.scale if scaling else is_level
        views = [partial(rows_of_view, view) for view in pool.nearby.swapaxes(0, 1)]
        x, y = augmentation.apply(x, y, areas, seed, views, decibel, bool(data.timelines))
    if self_training:
        guide = [data.plan.selected.index(name) for name in data.plan.levels(self_training.edges)]
        points = [UnlabelledPoints.over(window.image, data.plan.alignment, guide) for window in data.windows]
        points = [part._replace(x=scaled(part.x[:, columns], scaling)) for part in points]
        estimator = self_training.refit(fit_estimator, x, y, points, augmentation, seed)
    else:
        estimator = fit_estimator(x, y)
    levels = _fit_levels(data, recipe, samples)
    fitted = Fitted(selection, classifier, estimator, scaling, samples, levels, np.ones(len(estimator.classes_)))
    if not (recipe.calibrate and recipe.calibrate.rarity > 1 and (areas_found := _areas(data, fitted)).any()):
        return fitted
    return replace(fitted, rarity=recipe.calibrate.rarity_of(areas_found))


def _balanced(recipe: Recipe, samples: int) -> tuple[Augmentation | None, SelfTraining | None]:
    """The two steps that draw classes, at the recipe's own `balance` if it has one."""
    if recipe.balance is None:
        return recipe.augmentation, recipe.self_training
    augmentation = recipe.augmentation or Augmentation(copies=samples, jitter=(0.0,))
    change = {"balance": recipe.balance}
    return augmentation.model_copy(update=change), recipe.self_training and recipe.self_training.model_copy(
        update=change
    )


def _areas(data: TrainingData, fitted: Fitted) -> Doubles:
    """How many cells of the windows the model gives to each class, judging by a sample of them."""
    areas = np.zeros_like(fitted.rarity)
    for window in data.windows:
        if count := np.count_nonzero(window.image.valid):
            x = window.any_features(_CELLS_FOR_AREAS, 0)[:, fitted.columns]
            areas += count * fitted.predict(x)[PROBABILITIES].mean(axis=0)
    return areas


def _fit_levels(data: TrainingData, recipe: Recipe, samples: Samples) -> LevelLikelihood | None:
    """The level model, on those of its family's levels that were selected."""
    if not recipe.level_model:
        return None
    levels = data.plan.levels(recipe.level_model.family)
    columns = [column for column, name in enumerate(samples.features) if name in levels]
    return recipe.level_model.fit(samples.x, samples.y, columns) if columns else None


def fit_edges(data: TrainingData, recipe: Recipe, fitted: Fitted) -> Smoothing:
    """The selected features that mark edges, and their contrast."""
    settings, levels = recipe.smoothing, data.plan.levels(recipe.smoothing.edges)
    edges = tuple(name for name in fitted.samples.features if name in levels)
    common = settings.model_dump(include={"beta", "block", "blocks_from", "on_cells"})
    if not edges:
        return Smoothing(**common)
    if settings.edge_step:
        contrast = len(edges) * settings.edge_step**2
    else:
        contrast = max(settings.contrast * _mean_distance(data, edges), 1e-6)
    return Smoothing(edges=edges, contrast=contrast, weakest=settings.weakest, **common)


def _mean_distance(data: TrainingData, edges: tuple[str, ...]) -> float:
    """The mean squared distance between neighbours in the window with most samples."""
    image, valid = data.windows[0].image, data.windows[0].valid
    across = Smoothing(edges=edges).distances(data.plan.selected, image, data.plan.alignment, valid)[0, :, :-1]
    inside = across[valid[:, :-1] & valid[:, 1:]]
    return float(inside.sum(dtype=np.float64) / max(inside.size, 1))
