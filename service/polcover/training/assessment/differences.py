"""The difference between two maps' accuracies on the same labels, with a paired interval."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from polcover.arrays import Doubles, Ints, Mask


class Cases(NamedTuple):
    """The independent cases of a sample, which are points or patches.

    Each row of the sample has its case, `of_row`, and the area that it stands for. Each case has its `stratum`.
    """

    of_row: Ints
    weights: Doubles
    stratum: Ints


class Share(NamedTuple):
    """The rows that are `right`, among those that are `counted`."""

    right: Mask
    counted: Mask


class Difference(NamedTuple):
    """Two shares, and the 95% interval of the first less the second. With a single case there is none."""

    first: float
    second: float
    interval: list[float] | None


def paired_difference(cases: Cases, first: Share, second: Share) -> Difference | None:
    """None if either share counts no row.

    The variance is that of the linearised difference of two ratios, between the cases of each stratum. A sample can
    miss the rare case in which the maps differ. So one more case is allowed for in which only the first map is right,
    and one in which only the second is, as Bonett and Price do for points of equal weight (Journal of Educational and
    Behavioral Statistics 37(4), 2012). Each is as large as the case in which an average pixel lies.
    """
    if not (first.counted.any() and second.counted.any()):
        return None
    count, values, residuals, sizes = len(cases.stratum), [], [], []
    for right, counted in (first, second):
        weights = cases.weights * counted / (cases.weights @ counted)
        values.append(float(np.average(right, weights=weights)))
        residuals.append(np.bincount(cases.of_row, weights * (right - values[-1]), count))
        sizes.append(np.bincount(cases.of_row, weights, count))
    if (present := np.count_nonzero(sizes[0] + sizes[1])) < 2:
        return Difference(values[0], values[1], None)
    residual, members = residuals[0] - residuals[1], np.bincount(cases.stratum)[cases.stratum]
    means = np.bincount(cases.stratum, residual)[cases.stratum] / members * (members > 1)
    variance = (residual - means) ** 2 @ (members / np.maximum(members - 1, 1))
    added = [size @ size for size in sizes]
    margin = stdtrit(present - 1, 0.975) * np.sqrt(variance + added[0] ** 2 + added[1] ** 2)
    # The added cases dilute the others. The interval always holds the difference that was seen.
    seen = values[0] - values[1]
    low, high = (np.array([-margin, margin]) + seen) / (1 + sum(added))
    return Difference(values[0], values[1], [float(max(min(low, seen), -1)), float(min(max(high, seen), 1))])
