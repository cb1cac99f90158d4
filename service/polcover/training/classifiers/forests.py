"""Forests of scikit-learn's trees."""

import math
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PositiveInt
from sklearn.tree import DecisionTreeClassifier

from polcover.arrays import Array, Doubles, Ints
from polcover.runtime.parallel import pool_map
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.classifiers.trees import Tree, export_mean, from_sklearn
from polcover.training.graph import Graph

_ROWS_AT_ONCE = 8192


class TreeEnsemble(Estimator):
    """The trees that scikit-learn's forests grow from the same seed, grown on the package's pool.

    The threads of those forests race for the process's warning filters, and can leave them empty.
    """

    def __init__(
        self, trees: int = 10, min_leaf: int = 1, extra: bool = False, seed: int = 0, max_features: float | None = None
    ) -> None:
        self.trees, self.min_leaf, self.extra, self.seed = trees, min_leaf, extra, seed
        self.max_features = max_features

    def _fit(self, x: Doubles, y: Ints) -> None:
        singles, splitter = x.astype(np.float32), "random" if self.extra else "best"
        tried = max(int(math.sqrt(x.shape[1])), int((self.max_features or 0) * x.shape[1]))

        def grow(seed: int) -> Any:
            tree = DecisionTreeClassifier(
                splitter=splitter, max_features=tried, min_samples_leaf=self.min_leaf, random_state=seed
            )
            bootstrap = np.bincount(np.random.RandomState(seed).randint(0, len(y), len(y)), minlength=len(y))
            return tree.fit(singles, y, None if self.extra else bootstrap, check_input=False)

        self.estimators_ = pool_map(grow, np.random.RandomState(self.seed).randint(2**31 - 1, size=self.trees))

    def _probabilities(self, x: Doubles) -> Array:
        def mean_of_trees(first: int) -> Array:
            singles = np.ascontiguousarray(x[first : first + _ROWS_AT_ONCE], np.float32)
            total: Any = sum(tree.predict_proba(singles, check_input=False) for tree in self.estimators_)
            return total / self.trees

        return np.concatenate(pool_map(mean_of_trees, range(0, len(x), _ROWS_AT_ONCE)))


class RandomForest(Classifier):
    """Breiman's forest of bootstrapped trees.

    A split tries the square root of the number of features, or the share `max_features` of them if that is more.
    """

    name: str = "random-forest"
    trees: PositiveInt = 100
    min_leaf: PositiveInt = 1
    max_features: Annotated[float, Field(gt=0, le=1)] | None = None

    extra: ClassVar[bool] = False

    def estimator(self, training: TrainingSet) -> Any:
        return TreeEnsemble(self.trees, self.min_leaf, self.extra, training.seed, self.max_features)

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        return export_mean(self.trees_of(estimator), graph, x)

    def trees_of(self, estimator: Any) -> list[Tree]:
        return [from_sklearn(tree) for tree in estimator.estimators_]


class ExtraTrees(RandomForest):
    """Geurts's extremely randomised trees."""

    name: str = "extra-trees"

    extra: ClassVar[bool] = True
