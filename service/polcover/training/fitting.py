"""Scaling, selection, tuning and fitting on one set of samples, and the result as ONNX."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polcover.arrays import Array, Floats, Ints
from polcover.errors import ExportError
from polcover.inference.session import DETECTIONS, INPUT, PROBABILITIES, TOLERANCE, Session
from polcover.training.classifiers.base import Classifier, Task
from polcover.training.folds import tuning_folds
from polcover.training.graph import Graph
from polcover.training.recipe import Recipe
from polcover.training.samples import Samples
from polcover.training.selection.base import Selection, Selector
from polcover.training.self_training import Lattice

# A stopping rule that ends a fit early is a setting here, not a fault.
warnings.filterwarnings("ignore", category=UserWarning, module=r"sklearn\.")

# Added to probabilities before they are tempered, so that a zero can rise.
_SMOOTHING = 1e-3
# Scaled features stop here, far outside any training data, which keeps every classifier's arithmetic finite.
_LIMIT = 1e3


def temper(probabilities: Array, temperature: float | None, axis: int = 1) -> Array:
    """Sharpen probabilities with a temperature below 1, or flatten them with one above. The order of classes stays."""
    if temperature is None:
        return probabilities
    powered = (probabilities + _SMOOTHING) ** (1 / temperature)
    return powered / powered.sum(axis=axis, keepdims=True)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted estimator of the `selection` of features, after `(x - offset) * scale` if there is `scaling`."""

    selection: Selection
    classifier: Classifier
    estimator: Any
    scaling: tuple[Floats, Floats] | None
    samples: Samples

    @property
    def columns(self) -> Ints:
        return np.array(self.selection.columns)

    def predict(self, x: Floats, temperature: float | None = None) -> dict[str, Array]:
        """The estimator's own outputs for the selected features, by the ONNX outputs' names."""
        x = _scaled(x, self.scaling)
        outputs = {PROBABILITIES: temper(self.estimator.predict_proba(x), temperature)}
        return outputs | ({DETECTIONS: self.estimator.detect(x)} if hasattr(self.estimator, "detect") else {})

    def to_onnx(self, temperature: float | None = None) -> bytes:
        graph, x = Graph(), INPUT
        if self.scaling:
            x = graph.op("Clip", graph.op("Mul", graph.op("Sub", x, self.scaling[0]), self.scaling[1]), -_LIMIT, _LIMIT)
        probabilities = self.classifier.export(self.estimator, graph, x)
        if temperature is not None:
            logits = graph.op("Log", graph.op("Add", probabilities, _SMOOTHING))
            probabilities = graph.op("Softmax", graph.op("Mul", logits, 1 / temperature))
        detections = self.classifier.export_detections(self.estimator, graph, x)
        outputs = {PROBABILITIES: probabilities} | ({DETECTIONS: detections} if detections else {})
        return graph.serialise(len(self.columns), len(self.estimator.classes_), outputs)

    def check_export(self, onnx: bytes, x: Floats, temperature: float | None = None) -> float:
        """The largest difference between the export's outputs and the estimator's, which must be within tolerance."""
        session = Session(onnx)
        errors = [abs(session.run(x, name) - expected).max() for name, expected in self.predict(x, temperature).items()]
        if not (error := float(np.max(errors))) <= TOLERANCE:
            raise ExportError(
                f"the ONNX export of the {self.classifier.name} classifier differs from the fitted one by {error:.2g}, "
                f"over the limit of {TOLERANCE:g}; nothing was published"
            )
        return error


def fit(
    pool: Samples, recipe: Recipe, seed: int, lattices: Sequence[Lattice] = (), settled: Fitted | None = None
) -> Fitted:
    """Run the recipe on samples drawn from `pool`, and on `lattices` if it self-trains.

    With `settled`, take over its features and tuned settings.
    """
    samples = pool.first_of_each_class(recipe.sampling.per_class)
    scaling = None if recipe.classifier.takes_matrix else _fit_scaling(samples.x, recipe.scaling)
    folds = tuning_folds(samples, recipe.validation.tuning_folds, recipe.validation.gap)
    task = Task(_scaled(samples.x, scaling), samples.y, samples.features, folds, seed)
    selector = recipe.selection if folds else Selector()  # with one pixel a class there is nothing to go by
    selection = settled.selection if settled else selector.select(task, recipe.classifier)
    columns = np.array(selection.columns)
    task = task.columns(columns)
    classifier = settled.classifier if settled else (selection.classifier or recipe.classifier).tuned(task)
    x, y = task.x, task.y
    if recipe.augmentation:
        x, y = recipe.augmentation.apply(
            x, _scaled(samples.nearby, scaling)[..., columns], y, np.bincount(pool.y, pool.weight), seed
        )
    if recipe.self_training:
        around = [lattice._replace(x=_scaled(lattice.x, scaling)[:, columns]) for lattice in lattices]
        jitter = recipe.augmentation.jitter if recipe.augmentation else (0.0,)
        estimator = recipe.self_training.refit(
            lambda *examples: classifier.estimator(task).fit(*examples), x, y, around, jitter, seed
        )
    else:
        estimator = classifier.estimator(task).fit(x, y)
    scaling = scaling and (scaling[0][columns], scaling[1][columns])
    return Fitted(selection, classifier, estimator, scaling, samples.columns(columns))


def _fit_scaling(x: Floats, method: str) -> tuple[Floats, Floats] | None:
    if method == "none":
        return None
    values = x.astype(np.float64)
    offset, spread = (
        (values.mean(0), values.std(0)) if method == "standard" else (values.min(0), np.ptp(values, axis=0))
    )
    varies = spread > np.maximum(1e-6 * abs(offset), 1e-30)
    return offset.astype(np.float32), np.divide(1, spread, out=np.zeros(len(spread)), where=varies).astype(np.float32)


def _scaled(x: Floats, scaling: tuple[Floats, Floats] | None) -> Floats:
    """In float32, step for step as the export does it."""
    return ((x - scaling[0]) * scaling[1]).clip(-_LIMIT, _LIMIT) if scaling else x
