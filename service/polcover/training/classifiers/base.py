"""What every classifier offers."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from polcover.arrays import Doubles, Floats, Ints
from polcover.options import Options
from polcover.training.folds import Fold
from polcover.training.graph import Graph


class Task(NamedTuple):
    """Scaled features (N, F) with their names, class indices 0..K-1, and folds that hold out whole regions."""

    x: Floats
    y: Ints
    features: tuple[str, ...]
    folds: Sequence[Fold]
    seed: int

    def columns(self, columns: Sequence[int] | Ints) -> "Task":
        return self._replace(x=self.x[:, columns], features=tuple(self.features[i] for i in columns))

    @property
    def tested(self) -> Ints:
        """The rows that the folds hold out, fold after fold."""
        return np.concatenate([fold.test for fold in self.folds])


class Classifier(Options):
    """A classifier's settings. They make a scikit-learn estimator, and write a fitted one as ONNX."""

    name: str

    # A classifier that models the matrix itself takes its features unscaled.
    scaled: ClassVar[bool] = True

    @abstractmethod
    def estimator(self, task: Task) -> Any:
        """A new, unfitted estimator."""

    @abstractmethod
    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        """Add nodes that turn the float32 value `x` into the estimator's `predict_proba`, in float32."""

    def export_detections(self, estimator: Any, graph: Graph, x: str) -> str | None:
        """The same for `estimator.detect`, where it has one."""
        return None

    def tuned(self, task: Task) -> Self:
        """These settings with every open choice made by cross-validation."""
        return self

    def held_out_labels(self, task: Task) -> Ints:
        """The predicted class of each of `task.tested`."""
        return np.concatenate(
            [self.estimator(task).fit(task.x[train], task.y[train]).predict(task.x[test]) for train, test in task.folds]
        )


def class_recalls(truth: Ints, predicted: Ints) -> Doubles:
    """The accuracy within each class that occurs in `truth`."""
    counts = np.bincount(truth)
    return np.bincount(truth, truth == predicted)[counts > 0] / counts[counts > 0]
