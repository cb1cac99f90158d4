"""Class areas corrected for map error (Olofsson et al., Remote Sensing of Environment 148, 2014)."""

from typing import NamedTuple

import numpy as np

from polcover.arrays import Doubles

_Z95 = 1.96


class AreaEstimate(NamedTuple):
    """Each class's area and the map's overall accuracy, each with the half-width of its 95% interval."""

    areas: Doubles
    margins: Doubles
    accuracy: float
    accuracy_margin: float


def estimate_areas(confusion: Doubles, mapped: Doubles) -> AreaEstimate:
    """The stratified estimator, with the map's classes as strata.

    `confusion` counts reference samples by true class (row) and mapped class (column), and `mapped` is each class's
    area in the map. A stratum without samples stays as it is mapped. One with under two has no variance to go by, and
    gets the largest that a share can have.
    """
    counts = confusion.sum(axis=0)
    shares = np.where(counts > 0, confusion / np.maximum(counts, 1), np.eye(len(mapped)))
    variances = np.where(counts > 1, shares * (1 - shares) / np.maximum(counts - 1, 1), 0.25)
    weights = mapped / mapped.sum()
    return AreaEstimate(
        shares @ mapped,
        _Z95 * np.sqrt(variances @ mapped**2),
        float(np.diag(shares) @ weights),
        _Z95 * float(np.sqrt(np.diag(variances) @ weights**2)),
    )
