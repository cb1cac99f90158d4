"""The uncertainty of an accuracy that was measured on regions or scenes, whose pixels are far from independent."""

import numpy as np
from scipy import stats

from polcover.arrays import Doubles, Ints, Mask

_TAIL = 0.025


def standard_error(values: Doubles, weights: Doubles, clusters: Ints) -> float:
    """Of the weighted mean of `values`, where only the clusters are independent. With one cluster it is infinite."""
    _, member = np.unique(clusters, return_inverse=True)
    totals = np.bincount(member, weights * (values - np.average(values, weights=weights))) / weights.sum()
    count = len(totals)
    return float(np.sqrt(totals @ totals * count / (count - 1))) if count > 1 else np.inf


def accuracy_interval(right: Mask, weights: Doubles, clusters: Ints) -> list[float] | None:
    """A 95% interval by Korn and Graubard (Survey Methodology 24(2), 1998), or None for a single cluster.

    It is the exact binomial interval for as many independent pixels as would give the clusters' standard error. Where
    that error is zero, each cluster counts as one pixel, so that a few flawless ones do not promise 100%.
    """
    count = len(np.unique(clusters))
    if count < 2:
        return None
    accuracy, error = np.average(right, weights=weights), standard_error(right.astype(np.float64), weights, clusters)
    size = min(accuracy * (1 - accuracy) / error**2, len(right)) if error > 1e-12 else count
    size *= (stats.t.isf(_TAIL, len(right) - 1) / stats.t.isf(_TAIL, count - 1)) ** 2
    hits, misses = accuracy * size, (1 - accuracy) * size
    low = stats.beta.ppf(_TAIL, hits, misses + 1) if hits > 0 else 0.0
    high = stats.beta.isf(_TAIL, hits + 1, misses) if misses > 0 else 1.0
    return [float(low), float(high)]
