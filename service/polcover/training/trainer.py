"""Training from start to finish."""

import time
from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from polcover.arrays import Floats
from polcover.formats.class_table import ClassTable
from polcover.progress import Progress, silent
from polcover.training.assessment.cross_validation import cross_validate
from polcover.training.assessment.fold_results import unlabelled_points
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.training_data import TrainingData, read_training_data
from polcover.training.export import check_export, to_onnx
from polcover.training.fitting import Fitted, fit
from polcover.training.publishing import Trained
from polcover.training.recipe import Recipe

_CHECKED_PIXELS = 5000


def train(
    scenes: Sequence[LabelledScene],
    recipe: Recipe,
    seed: int = 0,
    table: ClassTable | None = None,
    progress: Progress = silent,
    pool_per_class: int = 0,
) -> Trained:
    """Read the scenes, fit the recipe, validate it, and export it. `pool_per_class` enlarges the pool of samples."""
    data = read_training_data(scenes, recipe, seed, table, progress, pool_per_class)
    # A threaded BLAS adds up in an order that depends on the number of cores, and the model must not.
    with threadpool_limits(1):
        start = time.perf_counter()
        for _ in progress([recipe], "Fitting"):
            fitted = fit(data.pool, recipe, seed, unlabelled_points(data, recipe))
        seconds = time.perf_counter() - start
        assessment = cross_validate(data, recipe, fitted, seed, progress)
        onnx = to_onnx(fitted, assessment.calibration)
        error = check_export(fitted, onnx, _pixels_to_check(data, fitted, seed), assessment.calibration)
    return Trained(recipe, seed, data, fitted, assessment, onnx, error, seconds)


def _pixels_to_check(data: TrainingData, fitted: Fitted, seed: int) -> Floats:
    """Labelled pixels, and others from all over a window, where classes are less clear."""
    image = data.windows[0].image
    cells = np.random.default_rng(seed).choice(np.flatnonzero(image.valid), _CHECKED_PIXELS)
    anywhere = np.stack([image.planes[column].ravel()[cells] for column in fitted.columns], 1)
    return np.concatenate([data.pool.x[:_CHECKED_PIXELS, fitted.columns], anywhere])
