"""The uncertainty of an accuracy that was measured on regions or scenes, whose pixels are far from independent."""

import numpy as np
from scipy.special import betaincinv

from polcover.arrays import Doubles, Ints, Mask

_TAIL = 0.025
# Up to this many clusters, one that is not seen is allowed for in full.
_FEW_CLUSTERS = 40


def standard_error(values: Doubles, weights: Doubles, clusters: Ints) -> float:
    """Of the weighted mean of `values`, where only the clusters are independent. With one cluster it is infinite."""
    _, member = np.unique(clusters, return_inverse=True)
    totals = np.bincount(member, weights * (values - np.average(values, weights=weights))) / weights.sum()
    count = len(totals)
    return float(np.sqrt(totals @ totals * count / (count - 1))) if count > 1 else np.inf


def accuracy_interval(right: Mask, weights: Doubles, clusters: Ints, parts: Ints | None = None) -> list[float] | None:
    """A 95% interval for the weighted share that is `right`, or None for a single cluster.

    A few clusters often miss the rare one that is mapped wholly wrong, and then agree too well. So the lower end
    allows for one more cluster that is wholly wrong, and the upper end for one that is wholly right. Each end is a
    quantile of the beta distribution that has the moments of the clusters' Bayesian bootstrap. For clusters of one
    size, each wholly right or wrong, this is exactly the binomial interval of Clopper and Pearson.

    The added cluster is as large as the one in which an average pixel lies. Many clusters show more of what there is.
    If they are alike, it then counts for less, down to the half of Jeffreys' prior, and is nearer the average size.
    Where a cluster may be several fields, it then also takes its size from their smaller `parts`.
    """
    _, member = np.unique(clusters, return_inverse=True)
    sizes = np.bincount(member, weights)
    if len(sizes) < 2:
        return None
    accuracies, shares = np.bincount(member, weights * right) / sizes, sizes / sizes.sum()
    mean, few = shares @ accuracies, min(_FEW_CLUSTERS / len(shares), 1) ** 2
    # 1 if every cluster is wholly right or wrong, and 0 if all are equally right.
    unlikeness = shares @ (accuracies - mean) ** 2 / (mean * (1 - mean)) if 1e-9 < mean < 1 - 1e-9 else 1
    count = max(few + (1 - few) * unlikeness, 0.5)
    pieces = shares if parts is None else np.bincount(np.unique(parts, return_inverse=True)[1], weights) / sizes.sum()
    share = count * (few * (shares @ shares) + (1 - few) * (pieces @ pieces)) + (1 - count) / len(shares)
    return [_lower_end(accuracies, shares, count, share), 1 - _lower_end(1 - accuracies, shares, count, share)]


def _lower_end(accuracies: Doubles, shares: Doubles, count: float, share: float) -> float:
    """With `count` more clusters that are wholly wrong, and each have this `share`."""
    values, counts = np.append(accuracies, 0), np.append(np.ones(len(shares)), count)
    shares = np.append(shares, share)
    shares /= counts @ shares
    if (mean := (counts * shares) @ values) < 1e-9:
        return 0.0
    variance = (counts * shares**2) @ (values - mean) ** 2 / (1 + counts @ shares**2)
    size = max(mean * (1 - mean) / variance - 1, 1)
    return float(betaincinv(mean * size, (1 - mean) * size, _TAIL))
