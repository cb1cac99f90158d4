"""Gaussian discriminant analysis."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field
from scipy.special import softmax

from polcover.arrays import Doubles, Ints
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.estimator import Estimator
from polcover.training.graph import Graph


class Discriminant(Classifier):
    """`linear` forms share one covariance among the classes, and `diagonal` ones ignore correlations.

    `ridge`, a share of each feature's variance, is added to every covariance, so that dependent features do no harm.
    """

    name: str = "discriminant"
    form: Literal["linear", "quadratic", "diagonal-linear", "diagonal-quadratic"] = "linear"
    ridge: Annotated[float, Field(ge=1e-10)] = 1e-4

    def estimator(self, training: TrainingSet) -> Any:
        return GaussianDiscriminant(self.form, self.ridge)

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        x, whitening = graph.double(x), estimator.whitening_
        centres = np.einsum("kf,kfg->kg", estimator.means_, whitening)
        if self.form.endswith("linear"):
            scores = graph.affine(x, whitening[0] @ centres.T, estimator.bias_ - (centres**2).sum(axis=1) / 2)
        else:
            whitened = graph.affine(x, np.hstack(whitening), -centres.ravel())
            by_class = graph.op("Reshape", whitened, np.array([-1, *centres.shape]))
            squares = graph.op("ReduceSumSquare", by_class, np.array([2]), keepdims=0)
            scores = graph.op("Sub", estimator.bias_, graph.op("Mul", squares, np.array(0.5)))
        return graph.single(graph.op("Softmax", scores))


class GaussianDiscriminant(Estimator):
    """All four forms in one; scikit-learn has no diagonal linear one."""

    def __init__(self, form: str = "linear", ridge: float = 1e-4) -> None:
        self.form, self.ridge = form, ridge

    def _fit(self, x: Doubles, y: Ints) -> None:
        groups = [x[y == label] for label in range(len(self.classes_))]
        priors = np.bincount(y) / len(y)
        self.means_ = np.array([group.mean(axis=0) for group in groups])
        covariances = np.array([np.atleast_2d(np.cov(group.T, bias=True)) for group in groups])
        if self.form.endswith("linear"):
            covariances[:] = np.tensordot(priors, covariances, 1)
        if self.form.startswith("diagonal"):
            covariances *= np.eye(x.shape[1])
        roots = np.linalg.cholesky(
            covariances + np.diag(self.ridge * np.where(np.ptp(x, axis=0) > 0, x.var(axis=0), 1))
        )
        self.whitening_ = np.linalg.inv(roots).swapaxes(1, 2)
        self.bias_ = np.log(priors) - np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)

    def _probabilities(self, x: Doubles) -> Doubles:
        whitened = (x - self.means_[:, None]) @ self.whitening_
        return softmax(self.bias_ - (whitened**2).sum(axis=2).T / 2, axis=1)
