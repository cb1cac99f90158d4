"""Multi-class AdaBoost (SAMME) of decision trees."""

from typing import Any

import numpy as np
from pydantic import PositiveInt
from sklearn.ensemble import AdaBoostClassifier
from sklearn.tree import DecisionTreeClassifier

from polcover.arrays import Doubles, Ints
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.classifiers.trees import export_mean, from_sklearn
from polcover.training.graph import Graph


class AdaBoost(Classifier):
    name: str = "adaboost"
    trees: PositiveInt = 100
    depth: PositiveInt = 4

    def estimator(self, training: TrainingSet) -> Any:
        return BoostedVote(self.trees, self.depth, training.seed)

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        booster, one_hot = estimator.booster_, np.eye(len(estimator.classes_))
        members = zip(map(from_sklearn, booster.estimators_), booster.estimator_weights_, strict=False)
        return export_mean(
            [tree._replace(value=w * one_hot[tree.value.argmax(axis=1)]) for tree, w in members], graph, x
        )


class BoostedVote(Estimator):
    """Probabilities are shares of the weighted vote. scikit-learn's own are so flat that an MRF would erase the map."""

    def __init__(self, trees: int = 100, depth: int = 4, random_state: int = 0) -> None:
        self.trees, self.depth, self.random_state = trees, depth, random_state

    def _fit(self, x: Doubles, y: Ints) -> None:
        tree = DecisionTreeClassifier(max_depth=self.depth)
        self.booster_ = AdaBoostClassifier(tree, n_estimators=self.trees, random_state=self.random_state).fit(x, y)

    def _probabilities(self, x: Doubles) -> Doubles:
        members = zip(self.booster_.estimators_, self.booster_.estimator_weights_, strict=False)
        votes = sum(weight * self._one_hot(tree.predict(x)) for tree, weight in members)
        return votes / self.booster_.estimator_weights_.sum()
