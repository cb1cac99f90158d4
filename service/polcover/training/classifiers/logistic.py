"""One-against-rest logistic regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat
from scipy.special import expit, log_expit, softmax

from polcover.arrays import Array, Doubles, Ints
from polcover.errors import InputError
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.graph import Graph


class Logistic(Classifier):
    """Each class's detection image is its probability against all the others. Probabilities are these, normalised.

    `ridge` keeps the weights finite where a class is separable. `features` lists those of each class, in the order in
    which the stepwise selector took them; without it every class uses all.
    """

    name: str = "logistic"
    ridge: NonNegativeFloat = 0.1
    features: tuple[tuple[str, ...], ...] = ()

    def estimator(self, training: TrainingSet) -> Any:
        if self.features and (
            len(self.features) != training.y.max() + 1 or not set().union(*self.features) <= {*training.features}
        ):
            raise InputError(
                "the logistic classifier's `features` must list, for each class, features that the recipe has"
            )
        return OneAgainstRest(
            [[training.features.index(name) for name in names] for names in self.features], self.ridge
        )

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        # log expit(z) is z where z is very negative, and softmax would lose it if expit rounded to zero first.
        logits = graph.affine(graph.double(x), estimator.weights_, estimator.bias_)
        tail = graph.op("Log", graph.op("Sigmoid", graph.op("Abs", logits)))
        return graph.single(graph.op("Softmax", graph.op("Add", graph.op("Min", logits, np.array(0.0)), tail)))

    def export_detections(self, estimator: Any, graph: Graph, x: str) -> str:
        return graph.single(graph.op("Sigmoid", graph.affine(graph.double(x), estimator.weights_, estimator.bias_)))


class OneAgainstRest(Estimator):
    def __init__(self, columns: Sequence[Sequence[int]] = (), ridge: float = 0.1) -> None:
        self.columns, self.ridge = columns, ridge

    def _fit(self, x: Doubles, y: Ints) -> None:
        self.weights_, self.bias_ = np.zeros((x.shape[1], len(self.classes_))), np.zeros(len(self.classes_))
        for label in range(len(self.classes_)):
            columns = list(self.columns[label] if self.columns else range(x.shape[1]))
            weights, _ = fit_logit(with_intercept(x[:, columns]), y == label, self.ridge)
            self.bias_[label], self.weights_[columns, label] = weights[0], weights[1:]

    def detect(self, X: Any) -> Doubles:
        return expit(self._checked(X) @ self.weights_ + self.bias_)

    def _probabilities(self, x: Doubles) -> Doubles:
        return softmax(log_expit(x @ self.weights_ + self.bias_), axis=1)


def with_intercept(x: Array) -> Doubles:
    return np.column_stack([np.ones(len(x)), x])


def fit_logit(design: Doubles, target: Array, ridge: float, start: Doubles | None = None) -> tuple[Doubles, Doubles]:
    """The weights and their covariance, by damped Newton steps. Column 0 is the intercept, and has no penalty."""
    penalty = np.r_[0, np.full(design.shape[1] - 1, ridge)] + 1e-10
    sign = np.where(target, 1, -1)

    def loss(weights: Doubles) -> float:
        return penalty @ weights**2 / 2 - log_expit(sign * (design @ weights)).sum()

    weights = np.zeros(design.shape[1]) if start is None else start
    current = loss(weights)
    for _ in range(100):
        p = expit(design @ weights)
        covariance = np.linalg.pinv((design.T * (p * (1 - p))) @ design + np.diag(penalty), hermitian=True)
        gradient = design.T @ (target - p) - penalty * weights
        step = covariance @ gradient
        if gradient @ step < 1e-10:
            break
        while (lower := loss(weights + step)) > current and abs(step).max() > 1e-12:
            step /= 2
        weights, current = weights + step, lower
    return weights, covariance
