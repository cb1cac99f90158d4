"""How good a map is where its user looks: overall, at borders, and where it says that it is sure. In percent."""

import numpy as np
from scipy import ndimage

from benchmarks.cases import DATA
from polcover.arrays import Array

_BORDER, _SURE = 4, 0.9


def scores(found: Array, confidence: Array, test: Array, truth: Array) -> dict[str, float]:
    """`found` and `confidence` are the map's. `test` has a fold's test labels, and `truth` all labels."""
    tested = test > 0
    right, confidence, classes = (found == test)[tested], confidence[tested], test[tested]
    side = 2 * _BORDER + 1
    border = (ndimage.maximum_filter(truth, side) != ndimage.minimum_filter(truth, side))[tested]
    bins, sure = np.minimum(confidence * 10, 9).astype(int), confidence >= _SURE
    return {
        "overall": 100 * right.mean(),
        "class average": 100 * np.mean([right[classes == label].mean() for label in np.unique(classes)]),
        "border": 100 * right[border].mean(),
        "calibration error": 100 * abs(np.bincount(bins, confidence - right)).sum() / right.size,
        "sure": 100 * sure.mean(),
        "right when sure": 100 * right[sure].mean() if sure.any() else 100.0,
    }


def shore(water: Array) -> dict[str, float]:
    """How much of the sea within 8 pixels of land a map of water on alos1-geocoded finds, and how much land it takes.

    Sea and land are model-labelled, by thresholds on T33.
    """
    t33 = np.fromfile(DATA / "alos1-geocoded/T3/T33.bin", "<f4").reshape(600, 500)
    level = 10 * np.log10(np.where(t33 > 0, t33, np.nan))
    land, (parts, _) = level > -18, ndimage.label(level < -24)
    sea = (np.bincount(parts.ravel()) > 2000)[parts] & (parts > 0)
    near = sea & (ndimage.distance_transform_edt(~land) <= 8)
    return {"shore": 100 * water[near].mean(), "land as water": 100 * water[land].mean()}
