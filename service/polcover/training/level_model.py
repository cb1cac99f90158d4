"""A second opinion from backscatter levels alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import PositiveFloat
from scipy.special import softmax

from polcover.arrays import Array, Floats, Ints
from polcover.options import Options
from polcover.training.graph import Graph

# Added to the classifier's probabilities, so that the levels can overrule a zero.
_FLOOR = 1e-3


class LevelLikelihood(NamedTuple):
    """Each class's log-likelihood, (x[:, columns] - centre) @ weights + bias, up to a term that all classes share."""

    columns: Ints
    centre: Floats
    weights: Floats
    bias: Floats

    def apply(self, probabilities: Array, x: Floats) -> Array:
        """Multiply (N, K) probabilities by the likelihood of the unscaled features `x`."""
        likelihood = (x[:, self.columns] - self.centre) @ self.weights + self.bias
        return softmax(np.log(probabilities + _FLOOR) + likelihood, axis=1)

    def export(self, graph: Graph, probabilities: str, x: str) -> str:
        """The softmax is spelt out with a row for each class, since onnxruntime is slow on many short rows."""
        levels = graph.op("Gather", graph.op("Transpose", x), self.columns)
        logits = graph.op("Gemm", self.weights.T, graph.op("Sub", levels, self.centre[:, None]), self.bias[:, None])
        below_best = graph.op("Sub", logits, graph.op("ReduceMax", logits, np.array([0])))
        likelihood = graph.op("Transpose", graph.op("Exp", below_best))
        return graph.shares(graph.op("Mul", graph.op("Add", probabilities, _FLOOR), likelihood), len(self.bias))


class LevelModel(Options):
    """Gaussian classes of one `family`'s levels, with a shared covariance, multiplied into the probabilities.

    Trees answer anything outside the labelled ground by whichever features they happened to split on, so that calm
    water can pass for forest. This model goes by distance instead. It allows that ground which was not labelled lies
    about `offset` dB from the labelled ground of its class, and so it has little say between classes of like level.
    """

    family: str = "crosspol"
    offset: PositiveFloat = 2.0

    def fit(self, x: Floats, y: Ints, columns: Sequence[int]) -> LevelLikelihood:
        """`columns` of the unscaled features `x` are the levels, in dB. Classes are equally likely beforehand."""
        levels = x[:, columns].astype(np.float64)
        means = np.array([levels[y == label].mean(axis=0) for label in range(y.max() + 1)])
        residuals, centre = levels - means[y], means.mean(axis=0)
        covariance = residuals.T @ residuals / len(y) + self.offset**2 * np.eye(len(columns))
        weights = np.linalg.solve(covariance, (means - centre).T)
        bias = -((means - centre).T * weights).sum(axis=0) / 2
        return LevelLikelihood(np.array(columns), *(term.astype(np.float32) for term in (centre, weights, bias)))
