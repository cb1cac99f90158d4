"""Training from start to finish."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from polcover.arrays import Floats, Ints
from polcover.labels.class_table import ClassTable
from polcover.progress import Progress, silent
from polcover.training.assessment.candidates import Candidates
from polcover.training.assessment.choices import make_choices
from polcover.training.assessment.cross_validation import cross_validate
from polcover.training.data.folds import strip_folds
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.patch_size import patch_size
from polcover.training.data.series import on_common_timelines
from polcover.training.data.training_data import TrainingData, read_training_data
from polcover.training.export import check_export, to_forest, to_onnx
from polcover.training.fallback import cloud_notes, fit_with_fallback
from polcover.training.fitting import Fitted
from polcover.training.missing_dates import measure_harm
from polcover.training.novelty import fit_novelty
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
    """A model that is ready to publish. `pool_per_class` enlarges the pool of samples that validation tests on."""

    scenes, recipe, timelines = on_common_timelines(scenes, recipe)

    def read(variant: Recipe) -> TrainingData:
        return read_training_data(scenes, variant, seed, table, progress, pool_per_class, timelines)

    def recipe_without(samples: Ints) -> Recipe:
        return make_choices(candidates, recipe, width, samples).recipe

    # A threaded BLAS adds up in an order that depends on the number of cores, and the model must not.
    with threadpool_limits(1), warnings.catch_warnings():
        # A stopping rule that ends a fit early is a setting here, not a fault.
        warnings.filterwarnings("ignore", category=UserWarning, module=r"sklearn\.")
        candidates = Candidates(recipe, read, seed)
        width = patch_size(candidates.data(recipe).windows)
        settled, choices = make_choices(candidates, recipe, width, progress=progress)

        data = candidates.data(settled)
        for _ in progress([settled], "Fitting"):
            fitted = fit_with_fallback(data, settled, seed)
        assessment = cross_validate(candidates, settled, fitted, recipe_without, progress)
        folds = [candidates.folds[index] for index in candidates.by_region]
        folds = folds or strip_folds(data.pool, recipe.validation.folds, data.ground.gap)
        novelty = fit_novelty(data, fitted.samples.features, folds)
        held_out = [candidates.result(settled, index) for index in candidates.by_region or candidates.by_scene]
        harm = measure_harm(data, held_out, assessment)
        del held_out
        candidates.forget_fits()

        calibration, pixels = assessment.calibration, _pixels_to_check(data, fitted, seed)
        onnx, forest = to_onnx(fitted, calibration), to_forest(fitted, calibration)
        error = max(check_export(fitted, exported, pixels, calibration) for exported in (onnx, forest) if exported)
    data = replace(data, notes=[*data.notes, *cloud_notes(data)])
    return Trained(settled, seed, data, fitted, assessment, onnx, error, choices, novelty, forest, harm)


def _pixels_to_check(data: TrainingData, fitted: Fitted, seed: int) -> Floats:
    """Labelled pixels, and others from all over a window, where classes are less clear."""
    anywhere = data.windows[0].any_features(_CHECKED_PIXELS, seed)
    return np.concatenate([data.pool.x[:_CHECKED_PIXELS], anywhere])[:, fitted.columns]
