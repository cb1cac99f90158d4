"""Scaling, selection, tuning and fitting on one set of samples."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polcover.arrays import Array, Floats, Ints
from polcover.inference.session import DETECTIONS, PROBABILITIES
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.data.folds import tuning_folds
from polcover.training.data.samples import Samples
from polcover.training.recipe import Recipe
from polcover.training.scaling import Scaling, fit_scaling, scaled
from polcover.training.selection.base import Selection, Selector
from polcover.training.self_training import UnlabelledPoints

# A stopping rule that ends a fit early is a setting here, not a fault.
warnings.filterwarnings("ignore", category=UserWarning, module=r"sklearn\.")


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted estimator of the `selection` of features, after their `scaling`."""

    selection: Selection
    classifier: Classifier
    estimator: Any
    scaling: Scaling | None
    samples: Samples

    @property
    def columns(self) -> Ints:
        return np.array(self.selection.columns)

    def predict(self, x: Floats) -> dict[str, Array]:
        """The uncalibrated outputs for the selected features, by the ONNX outputs' names."""
        x = scaled(x, self.scaling)
        outputs = {PROBABILITIES: self.estimator.predict_proba(x)}
        return outputs | ({DETECTIONS: self.estimator.detect(x)} if hasattr(self.estimator, "detect") else {})


def fit(
    pool: Samples, recipe: Recipe, seed: int, unlabelled: Sequence[UnlabelledPoints] = (), like: Fitted | None = None
) -> Fitted:
    """Run the recipe on samples drawn from `pool`, and on the `unlabelled` points if it self-trains.

    With `like`, take over that model's features and tuned settings.
    """
    samples = pool.first_of_each_class(recipe.sampling.per_class)
    scaling = None if recipe.classifier.takes_matrix else fit_scaling(samples.x, recipe.scaling)
    folds = tuning_folds(samples, recipe.validation.tuning_folds, recipe.validation.gap)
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

    x, y = training.x, training.y
    if recipe.augmentation:
        areas = np.bincount(pool.y, pool.weight)
        x, y = recipe.augmentation.apply(x, y, areas, seed, scaled(samples.nearby, scaling))
    if recipe.self_training:
        points = [part._replace(x=scaled(part.x[:, columns], scaling)) for part in unlabelled]
        jitter = recipe.augmentation.jitter if recipe.augmentation else (0.0,)
        estimator = recipe.self_training.refit(fit_estimator, x, y, points, jitter, seed)
    else:
        estimator = fit_estimator(x, y)
    return Fitted(selection, classifier, estimator, scaling, samples)
