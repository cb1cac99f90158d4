"""The base of the project's own scikit-learn estimators."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from polcover.arrays import Array, Doubles, Ints


class Estimator(ClassifierMixin, BaseEstimator):
    """Subclasses work on doubles and class indices. The label is always the most probable class."""

    def _fit(self, x: Doubles, y: Ints) -> None:
        raise NotImplementedError

    def _probabilities(self, x: Doubles) -> Array:
        raise NotImplementedError

    def fit(self, X: Any, y: Any) -> Self:
        x, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        self.classes_, index = np.unique(y, return_inverse=True)
        self._fit(x, index)
        return self

    def predict_proba(self, X: Any) -> Array:
        return self._probabilities(self._checked(X))

    def predict(self, X: Any) -> Array:
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _checked(self, X: Any) -> Doubles:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _one_hot(self, y: Ints) -> Doubles:
        return np.eye(len(self.classes_))[y]
