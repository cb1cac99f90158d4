"""Extremely randomised clustering forests, by Algorithm 2 of Zou, Yang, Dai and Sun (2010)."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from polcover.arrays import Doubles, Ints
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.parallel import pool_map
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.classifiers.trees import Tree, export_mean
from polcover.training.graph import Graph


class Ercf(Classifier):
    """A node takes the first random split that scores `s_min`, or else the best of `t_max`.

    The score is the normalised mutual information. Nodes with fewer than `n_min` samples are leaves.
    """

    name: str = "ercf"
    trees: PositiveInt = 20
    s_min: Annotated[float, Field(ge=0, le=1)] = 0.2
    t_max: PositiveInt = 50
    n_min: PositiveInt = 1

    def estimator(self, training: TrainingSet) -> Any:
        return ClusteringForest(self.trees, self.s_min, self.t_max, self.n_min, training.seed)

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        return export_mean(estimator.trees_, graph, x)

    def trees_of(self, estimator: Any) -> list[Tree]:
        return estimator.trees_


class ClusteringForest(Estimator):
    def __init__(
        self, trees: int = 20, s_min: float = 0.2, t_max: int = 50, n_min: int = 1, random_state: int = 0
    ) -> None:
        self.trees, self.s_min, self.t_max, self.n_min, self.random_state = trees, s_min, t_max, n_min, random_state

    def _fit(self, x: Doubles, y: Ints) -> None:
        problem = np.array(x.T, order="C"), y, len(self.classes_), float(self.s_min), self.t_max, self.n_min
        generators = np.random.default_rng(self.random_state).spawn(self.trees)
        self.trees_ = pool_map(lambda rng: Tree(*_grow(*problem, rng)), generators)

    def _probabilities(self, x: Doubles) -> Doubles:
        x = np.array(x, order="C")
        return np.mean([tree.value[_leaves(x, *tree[:4])] for tree in self.trees_], axis=0)


@inline
def _n_log_n(n: float) -> float:
    return n * math.log(n) if n > 0 else 0.0


@inline
def split_score(counts: Doubles, left: Doubles) -> float:
    """2 I / (H_split + H_class), from the class counts of a node and of its left child."""
    total, to_left = counts.sum(), left.sum()
    classes = joint = _n_log_n(total)
    for label in range(counts.size):
        classes -= _n_log_n(counts[label])
        joint -= _n_log_n(left[label]) + _n_log_n(counts[label] - left[label])
    split = _n_log_n(total) - _n_log_n(to_left) - _n_log_n(total - to_left)
    return 2 * (classes + split - joint) / (classes + split)


@inline
def _extent(values: Doubles, members: Ints) -> tuple[float, float]:
    low = high = values[members[0]]
    for member in members:
        low, high = min(low, values[member]), max(high, values[member])
    return low, high


@kernel
def _split(
    columns: Doubles, y: Ints, members: Ints, counts: Doubles, s_min: float, t_max: int, rng: np.random.Generator
) -> tuple[int, float]:
    """An attribute and a cut, or -1 if every attribute is constant. Drawing a constant one does not count as a try."""
    candidates, remaining = np.arange(len(columns)), len(columns)
    left = np.empty(counts.size)
    best, best_attribute, best_cut, tries = -1.0, -1, 0.0, 0
    while remaining and best < s_min and tries < t_max:
        slot = int(rng.random() * remaining)
        values = columns[candidates[slot]]
        low, high = _extent(values, members)
        if low == high:
            remaining -= 1
            candidates[slot] = candidates[remaining]
            continue
        cut = min(low + rng.random() * (high - low), np.nextafter(high, low))
        left[:] = 0
        for member in members:
            left[y[member]] += values[member] <= cut
        score, tries = max(split_score(counts, left), 0.0), tries + 1
        if score > best:
            best, best_attribute, best_cut = score, candidates[slot], cut
    return best_attribute, best_cut


@kernel
def _grow(
    columns: Doubles, y: Ints, classes: int, s_min: float, t_max: int, n_min: int, rng: np.random.Generator
) -> tuple[Ints, Doubles, Ints, Ints, Doubles]:
    """Grow a tree on all the samples, breadth first. A node's samples are a run of `order`."""
    order, most = np.arange(y.size), 2 * y.size
    runs, feature, left = np.zeros((most, 2), np.int64), np.zeros(most, np.int64), np.full(most, -2)
    threshold, value = np.zeros(most), np.zeros((most, classes))
    runs[0, 1], node, size = y.size, 0, 1
    while node < size:
        start, end = runs[node, 0], runs[node, 1]
        members, counts = order[start:end], value[node]
        for member in members:
            counts[y[member]] += 1
        if members.size >= n_min and counts[y[members[0]]] < members.size:
            feature[node], threshold[node] = _split(columns, y, members, counts, s_min, t_max, rng)
            if feature[node] >= 0:
                middle = start
                for position in range(start, end):
                    if columns[feature[node], order[position]] <= threshold[node]:
                        order[position], order[middle] = order[middle], order[position]
                        middle += 1
                runs[size, 0], runs[size, 1], runs[size + 1, 0], runs[size + 1, 1] = start, middle, middle, end
                left[node] = size
                size += 2
        for label in range(classes):
            counts[label] /= end - start
        node += 1
    return feature[:size], threshold[:size], left[:size], left[:size] + 1, value[:size]


@kernel
def _leaves(x: Doubles, feature: Ints, threshold: Doubles, left: Ints, right: Ints) -> Ints:
    leaves = np.empty(len(x), np.int64)
    for row in range(len(x)):
        node = 0
        while left[node] >= 0:
            node = left[node] if x[row, feature[node]] <= threshold[node] else right[node]
        leaves[row] = node
    return leaves
