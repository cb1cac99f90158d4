"""Areas and accuracies from a stratified random sample.

The estimates are those of Stehman (International Journal of Remote Sensing 35(13), 2014). Where the strata are the
map's classes, they are those of Olofsson et al. (Remote Sensing of Environment 148, 2014). The papers' intervals give
no variance to an error that the sample happens to miss, and so fail for rare classes. Here each stratum's share has the
exact interval of Clopper and Pearson, and those are added up by the method of variance estimates recovery (Zou and
Donner, Statistics in Medicine 27(10), 2008).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from polcover.arrays import Array, Doubles, Ints, Mask

_TAIL = 0.025


class Estimate(NamedTuple):
    """Values with the ends of their 95% intervals."""

    value: Doubles
    low: Doubles
    high: Doubles

    @property
    def margin(self) -> Doubles:
        """The distance to the farther end."""
        return np.maximum(self.value - self.low, self.high - self.value)

    def weighted_sum(self, weights: Doubles) -> "Estimate":
        """The sum along the last axis, whose values are independent."""
        total = (self.value * weights).sum(axis=-1)
        below, above = (np.linalg.norm((end - self.value) * weights, axis=-1) for end in (self.low, self.high))
        return Estimate(total, np.maximum(total - below, 0), total + above)

    def share_beside(self, rest: "Estimate") -> "Estimate":
        """This over its sum with the `rest`. Each end takes the other end of the rest."""
        pairs = (self.value, rest.value), (self.low, rest.high), (self.high, rest.low)
        return Estimate(*(part / np.maximum(part + other, 1e-300) for part, other in pairs))


class Strata(NamedTuple):
    """The `areas` of H strata, and how many `points` were labelled in each, on the scored map or not.

    `mapped_as` is the class index that the map gives to each whole stratum, if the strata are its classes or parts of
    them.
    """

    areas: Doubles
    points: Array
    mapped_as: Ints | None = None

    @property
    def weights(self) -> Doubles:
        """The area that one point of each stratum stands for."""
        return self.areas / np.maximum(self.points, 1)


class AreaEstimate(NamedTuple):
    """Each class's area, the map's overall accuracy, and each class's user's and producer's accuracy.

    `confusion` is the area of each true class (row) in each mapped class (column), in the strata that have points.
    """

    areas: Estimate
    standard_errors: Doubles
    accuracy: Estimate
    precision: Estimate
    recall: Estimate
    confusion: Doubles


def shares(hits: Array, counts: Array) -> Estimate:
    """Binomial shares. Without any count, the interval runs from 0 to 1."""
    misses = counts - hits
    low = np.where(hits > 0, betaincinv(hits.clip(1e-9), misses.clip(0) + 1, _TAIL), 0)
    high = np.where(misses > 1e-9, betaincinv(hits + 1, misses.clip(1e-9), 1 - _TAIL), 1)
    return Estimate(hits / np.maximum(counts, 1), low, high)


def estimate_areas(
    strata: Strata, stratum: Ints, truth: Ints, mapped: Ints, counts: Doubles, classes: int
) -> AreaEstimate:
    """For groups of `counts` points that have one stratum, one true and one mapped class, all as indices.

    A stratum without points has no say in the accuracies, and widens every interval by all that it could hold. It
    keeps its mapped class, if it has just one.
    """
    size, points = len(strata.areas), strata.points

    def by_class(index: Ints, chosen: Mask | bool = True) -> Array:
        return np.bincount(index * size + stratum, counts * chosen, classes * size).reshape(classes, size)

    true, right, claimed = by_class(truth), by_class(truth, truth == mapped), by_class(mapped)
    inside = outside = np.ones((classes, size), bool)
    cells = shares(true, points)
    if strata.mapped_as is not None:
        inside = np.equal.outer(np.arange(classes), strata.mapped_as)
        outside, cells = ~inside, cells._replace(value=np.where(points > 0, cells.value, inside))
    variances = np.where(points > 1, cells.value * (1 - cells.value) / np.maximum(points - 1, 1), 0.25)
    areas = cells.weighted_sum(strata.areas)
    hit, wrongly_claimed, missed = (
        shares(hits, points).weighted_sum(strata.areas * possible)
        for hits, possible in ((right, inside), (claimed - right, inside), (true - right, outside))
    )
    scored = true.sum(axis=0)
    ground, by_stratum = np.where(points > 0, scored * strata.weights, strata.areas), shares(right.sum(axis=0), scored)
    accuracy = np.average(by_stratum.value, weights=ground * (scored > 0))
    by_stratum = by_stratum._replace(value=np.where(scored > 0, by_stratum.value, accuracy))
    confusion = np.bincount(truth * classes + mapped, counts * strata.weights[stratum], classes**2)
    return AreaEstimate(
        areas._replace(high=np.minimum(areas.high, strata.areas.sum())),
        np.sqrt(variances @ strata.areas**2),
        by_stratum.weighted_sum(ground / ground.sum()),
        hit.share_beside(wrongly_claimed),
        hit.share_beside(missed),
        confusion.reshape(classes, classes).astype(np.float64),
    )
