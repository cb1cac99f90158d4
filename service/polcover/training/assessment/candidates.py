"""The variants of one recipe, each fitted without a fold and mapped there as the server would."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polcover.arrays import Floats, Ints
from polcover.features.plan import FeatureImage
from polcover.inference.predictor import Predictor
from polcover.inference.session import PROBABILITIES
from polcover.runtime.heap import return_free_memory
from polcover.runtime.parallel import pool_map
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment.calibration import Calibration
from polcover.training.data.augmentation import Augmentation
from polcover.training.data.folds import Fold, date_folds, held_out_folds, near, scene_folds
from polcover.training.data.training_data import TrainingData
from polcover.training.data.windows import TrainingWindow
from polcover.training.export import to_session
from polcover.training.fallback import fit_with_fallback
from polcover.training.fitting import Fitted, fit_edges
from polcover.training.recipe import Recipe


class FoldResult(NamedTuple):
    """A model fitted without the samples `test`, and its uncalibrated probabilities for them."""

    fitted: Fitted
    test: Ints
    probabilities: Floats


class FoldMap(NamedTuple):
    """What the map says at the samples `test`: probabilities (N, K), and labels."""

    test: Ints
    probabilities: Floats
    labels: Ints

    def without(self, samples: Ints) -> "FoldMap":
        kept = ~np.isin(self.test, samples)
        return FoldMap(self.test[kept], self.probabilities[kept], self.labels[kept])


def fit_fold(data: TrainingData, recipe: Recipe, fold: Fold, seed: int, like: Fitted | None = None) -> FoldResult:
    fitted = fit_with_fallback(data, recipe, seed, fold.train, like)
    return FoldResult(fitted, fold.test, fitted.predict(data.pool.x[fold.test][:, fitted.columns])[PROBABILITIES])


def with_doubts(smoothing: Smoothing, fitted: Fitted, calibration: Calibration | None) -> Smoothing:
    doubts = calibration.doubts(fitted.rarity).tolist() if calibration and smoothing.on_cells else ()
    return smoothing.model_copy(update={"doubts": tuple(doubts)})


def map_fold(data: TrainingData, result: FoldResult, calibration: Calibration | None, smoothing: Smoothing) -> FoldMap:
    """Samples outside the windows that were kept get no MRF."""
    probabilities = (
        calibration.apply(result.probabilities, result.fitted.rarity) if calibration else result.probabilities
    )
    probabilities = probabilities.astype(np.float32)
    labels = probabilities.argmax(axis=1)
    session = to_session(result.fitted, calibration)
    predictor = Predictor(
        data.plan, result.fitted.samples.features, session, with_doubts(smoothing, result.fitted, calibration)
    )
    for window in data.windows:
        _, in_test, in_window = np.intersect1d(result.test, window.members, return_indices=True)
        if len(in_test):
            return_free_memory()  # what fitting left behind is too scattered to hold a window's maps
            maps, pixels = predictor.map(window.image, window.valid, smoothing.beta), window.pixels[:, in_window]
            probabilities[in_test] = maps.probabilities[:, *pixels].T
            labels[in_test] = maps.labels[*pixels]
    return FoldMap(result.test, probabilities, labels)


# Folds are mapped side by side unless a window has more pixels than this, when that would take too much memory.
_LARGEST_SHARED = 2**20


class Candidates:
    """Each variant's features, fits and maps are made when first asked for, and only once.

    Folds are numbered: those that hold out regions come first, then those of whole scenes, and then those of dates.
    The last are only scored, and have no say in the choices or the calibration.
    """

    def __init__(self, recipe: Recipe, read: Callable[[Recipe], TrainingData], seed: int) -> None:
        self.seed, self._read = seed, read
        self._data: dict[str, TrainingData] = {}
        self._results: dict[tuple[str, int], FoldResult] = {}
        self._maps: dict[str, list[FoldMap]] = {}
        self.pool, self.ground = self.data(recipe).pool, self.data(recipe).ground
        settings = recipe.validation
        regions = held_out_folds(self.pool, settings.folds, self.ground.gap, settings.most_lost)
        scenes = scene_folds(self.pool, settings.folds, self.ground)
        self.folds = regions + scenes + date_folds(self.pool, regions, self.ground)
        self.by_region, self.by_scene = range(len(regions)), range(len(regions), len(regions) + len(scenes))
        self.by_date = range(self.by_scene.stop, len(self.folds))

    def unseen(self, index: int) -> Ints:
        """The samples that a fold tests, with those of the same ground in other scenes."""
        test = self.folds[index].test
        if index in self.by_region:
            return test
        return np.flatnonzero(near(self.pool, np.isin(np.arange(len(self.pool)), test), self.ground.gap))

    def data(self, recipe: Recipe) -> TrainingData:
        key = recipe.model_dump_json(include={"speckle", "grid", "features", "decibels"})
        key += (recipe.augmentation or Augmentation()).model_dump_json(include={"shift", "days", "dropped", "cut"})
        if key not in self._data:
            self._data[key] = self._read(recipe)
        return self._data[key]

    def result(self, recipe: Recipe, index: int) -> FoldResult:
        """The recipe fitted without one fold. Self-training does not see a scene that is held out."""
        key = recipe.model_dump_json(exclude={"smoothing"}), index
        if key not in self._results:
            data, fold = self.data(recipe), self.folds[index]
            if index not in self.by_region:
                data = replace(data, windows=self._windows_without(data, index))
            self._results[key] = fit_fold(data, recipe, fold, self.seed)
        return self._results[key]

    def forget_fits(self) -> None:
        """The folds' models take as much memory as several exports."""
        self._results.clear()
        self._maps.clear()
        return_free_memory()

    def _windows_without(self, data: TrainingData, index: int) -> list[TrainingWindow]:
        """Without the scenes that a fold tests. For a fold of scenes, their ground is masked in the others too."""
        ground, scenes = self.ground, np.unique(self.pool.place[self.folds[index].test, 0])
        if index in self.by_date:
            return [window for window in data.windows if window.number not in scenes]
        scenes, windows = np.flatnonzero(np.isin(ground.areas, ground.areas[scenes])), []
        for window in (window for window in data.windows if window.number not in scenes):
            if ground.overlaps[window.number, scenes].any():
                valid = window.image.valid.copy()
                pixels = np.argwhere(valid) * data.plan.alignment + window.outer[:2]
                sites = np.full(len(pixels), ground.sites[window.number])
                positions = np.column_stack([sites, *ground.locate(window.number, *pixels.T)])
                valid[window.image.valid] = ~ground.covered(scenes.tolist(), positions)
                window = window._replace(image=FeatureImage(window.image.planes, valid))
            windows.append(window)
        return windows

    def maps(self, recipe: Recipe) -> Sequence[FoldMap]:
        """The uncalibrated map of every fold of regions or scenes."""
        key, data = recipe.model_dump_json(), self.data(recipe)

        def map_one(index: int) -> FoldMap:
            result = self.result(recipe, index)
            return map_fold(data, result, None, fit_edges(data, recipe, result.fitted))

        if key not in self._maps:
            side_by_side = max(window.valid.size for window in data.windows) <= _LARGEST_SHARED
            self._maps[key] = list((pool_map if side_by_side else map)(map_one, range(self.by_scene.stop)))
        return self._maps[key]
