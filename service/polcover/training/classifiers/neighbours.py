"""Nearest-neighbour classifiers."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PositiveInt
from sklearn.neighbors import NearestNeighbors

from polcover.arrays import Doubles, Ints
from polcover.options import Choices
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.graph import Graph


class Knn(Classifier):
    """The share of each class among the `k` nearest samples."""

    name: str = "knn"
    k: Choices[PositiveInt] = (5,)

    def estimator(self, training: TrainingSet) -> Any:
        return NeighbourVote(self.k[0])

    def tuned(self, training: TrainingSet) -> Self:
        return self.best_of([self.model_copy(update={"k": (k,)}) for k in self.k], training)

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        samples, x = estimator.samples_, graph.double(x)
        nearness = graph.affine(x, 2 * samples[:, :-1].T, -(samples**2).sum(axis=1))
        best, nearest = graph.ops("TopK", 2, nearness, np.array([estimator.k_]))
        votes = graph.op("Gather", estimator.memberships_, nearest)
        if estimator.fuzziness:
            squares = graph.op("Sub", graph.op("ReduceSumSquare", x, np.array([1])), best)
            logs = graph.op("Log", graph.op("Max", squares, np.array(samples[0, -1] ** 2)))
            weights = graph.op("Softmax", graph.op("Mul", logs, np.array(-1 / (estimator.fuzziness - 1))))
            votes = graph.op("Mul", votes, graph.op("Unsqueeze", weights, np.array([2])))
        return graph.single(graph.normalised(graph.total(votes, keep=False)))


class FuzzyKnn(Knn):
    """Keller, Gray and Givens (IEEE TSMC 15(4), 1985): soft memberships, weighted by distance^(-2 / (m - 1))."""

    name: str = "fuzzy-knn"
    k: Choices[PositiveInt] = (10,)
    m: Annotated[float, Field(ge=1.1)] = 2.0

    def estimator(self, training: TrainingSet) -> Any:
        return NeighbourVote(self.k[0], self.m)


class NeighbourVote(Estimator):
    """Each sample gets a tiny extra coordinate that grows with its index, so no distances are zero or tied."""

    def __init__(self, k: int = 5, fuzziness: float | None = None) -> None:
        self.k, self.fuzziness = k, fuzziness

    def _fit(self, x: Doubles, y: Ints) -> None:
        unit = 1e-10 * (np.mean(x**2) or 1.0)
        self.samples_ = np.column_stack([x, np.sqrt(unit * (1000 + np.arange(len(x))))])
        self.k_ = min(self.k, len(x))
        self.search_ = NearestNeighbors(n_neighbors=self.k_).fit(self.samples_)
        self.memberships_ = self._one_hot(y)
        if self.fuzziness and len(x) > 1:
            around = self.search_.kneighbors(n_neighbors=min(self.k, len(x) - 1), return_distance=False)
            self.memberships_ = 0.51 * self.memberships_ + 0.49 * self.memberships_[around].mean(axis=1)

    def _probabilities(self, x: Doubles) -> Doubles:
        distances, nearest = self.search_.kneighbors(np.pad(x, ((0, 0), (0, 1))))
        weights = (distances / distances[:, :1]) ** (-2 / (self.fuzziness - 1) if self.fuzziness else 0)
        return np.einsum("nk,nkc->nc", weights, self.memberships_[nearest]) / weights.sum(axis=1, keepdims=True)
