"""polcover as a method for the trials."""

import tempfile
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases.chips import Chip, Classifier, write_series
from polcover.arrays import Array
from polcover.inference.model import Model
from polcover.labels.base import Labels
from polcover.scene import Scene, build_scene
from polcover.scenes import open_scene
from polcover.scenes.source import Readable
from polcover.training import trainer
from polcover.training.assessment.candidates import with_doubts
from polcover.training.assessment.cross_validation import Assessment
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.patch_size import Patches, patch_size
from polcover.training.data.series import on_common_timelines
from polcover.training.data.training_data import read_training_data
from polcover.training.export import to_forest
from polcover.training.fallback import fit_with_fallback
from polcover.training.fitting import fit_edges
from polcover.training.publishing import Trained
from polcover.training.recipe import Recipe

Train = Callable[[Sequence[LabelledScene], Recipe], Trained]


def without_validation(scenes: Sequence[LabelledScene], recipe: Recipe, seed: int = 0) -> Trained:
    """A forest of the recipe's cautious options and its untested calibration, in a small part of the usual time."""
    scenes, recipe, timelines = on_common_timelines(scenes, recipe)
    with threadpool_limits(1):
        data = read_training_data(scenes, settled := recipe.without_choices(), seed, timelines=timelines)
        if recipe.choices:
            settled = recipe.cautious(Patches.of(data.pool, patch_size(data.windows)))
        if settled.features != recipe.features:
            data = read_training_data(scenes, settled, seed, timelines=timelines)
        fitted = fit_with_fallback(data, settled, seed)
    calibration = settled.calibrate and settled.calibrate.untested(len(np.unique(data.pool.region)))
    assessment = Assessment(calibration, with_doubts(fit_edges(data, settled, fitted), fitted, calibration), {})
    return Trained(settled, seed, data, fitted, assessment, b"", 0.0, forest=to_forest(fitted, calibration))


def scene_of(chip: Chip) -> Scene:
    return build_scene({name: ("T3" if len(p) == 9 else "C2", p.copy()) for name, p in chip.layers.items()})


def cautious(chips: Sequence[Chip], recipe: Recipe) -> Recipe:
    """The recipe with the options that are cautious for these labels."""
    return Method(recipe, without_validation).trained(chips).recipe if recipe.choices else recipe


class Method:
    """Trains a recipe on chips, and keeps its `models`. It reads a series from a dated GeoTIFF, as users have them."""

    def __init__(self, recipe: Recipe, train: Train = trainer.train) -> None:
        self._recipe, self._train = recipe, train
        self._folder, self._numbers = tempfile.TemporaryDirectory(), count()
        self.models: dict[int, Model] = {}

    def __call__(self, chips: Sequence[Chip]) -> Classifier:
        model = self.model(chips)

        def classify(chip: Chip) -> tuple[Array, Array]:
            prediction = model.classify(self.scene(chip))
            return prediction.labels, prediction.confidence

        return classify

    def model(self, chips: Sequence[Chip]) -> Model:
        """Folds with the same labels share one model, as those of `france` and `france-gaps` do."""
        if (key := hash(b"".join(chip.labels.tobytes() for chip in chips))) not in self.models:
            self.models[key] = self.trained(chips).model()
        return self.models[key]

    def trained(self, chips: Sequence[Chip]) -> Trained:
        return self._train([LabelledScene(self.scene(chip), Labels(chip.labels)) for chip in chips], self._recipe)

    def scene(self, chip: Chip) -> Readable:
        if not all(name.isdecimal() for name in chip.layers):
            return scene_of(chip)
        path = Path(self._folder.name) / f"chip{(number := next(self._numbers))}.tif"
        write_series(chip, path, left=200_000 + 10_000 * (number % 60))
        return open_scene(path)
