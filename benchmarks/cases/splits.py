"""Splits of a label map, in which 0 is unlabelled. Each returns a map to train on and one to test on."""

import numpy as np
from scipy import ndimage

from polcover.arrays import Array

# Pixels between any training pixel and any test pixel, in all splits but the random one.
GAP = 16
_BLOCK, _SMALLEST_FIELD = 128, 100

Split = tuple[Array, Array]


def random(labels: Array, seed: int) -> Split:
    """As most papers split. Test pixels lie next to training pixels, which flatters any method."""
    train = _sample(labels, labels > 0, np.random.default_rng(seed))
    return labels * train, labels * ~train


def blocks(labels: Array, seed: int) -> Split:
    """A shifted checkerboard."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices(labels.shape) + rng.integers(0, 2 * _BLOCK, 2)[:, None, None]
    return _apart(labels, (rows // _BLOCK + columns // _BLOCK) % 2 == 0, rng)


def fields(labels: Array, seed: int) -> Split:
    """Half of each class's fields train, and the rest test. A class with one field only trains."""
    rng, pool = np.random.default_rng(seed), np.zeros(labels.shape, bool)
    for label in np.unique(labels)[1:]:
        parts, _ = ndimage.label(labels == label)
        large = np.flatnonzero(np.bincount(parts.ravel())[1:] >= _SMALLEST_FIELD) + 1
        pool |= np.isin(parts, rng.permutation(large)[: (len(large) + 1) // 2])
    return _apart(labels, pool, rng)


def drawn(labels: Array, seed: int, areas: int = 3, side: int = 9) -> Split:
    """As a user labels: so many squares of each class, drawn well inside it. All else beyond the gap tests."""
    rng, train = np.random.default_rng(seed), np.zeros(labels.shape, bool)
    for label in np.unique(labels)[1:]:
        depth = ndimage.distance_transform_cdt(np.pad(labels == label, 1))[1:-1, 1:-1]
        centres = np.zeros(labels.shape, bool)
        centres.flat[rng.choice(np.flatnonzero(depth >= min(side // 2 + 5, depth.max())), areas)] = True
        train |= ndimage.maximum_filter(centres, side) & (labels == label)
    return labels * train, labels * ~ndimage.maximum_filter(train, 2 * GAP + 1)


def _sample(labels: Array, pool: Array, rng: np.random.Generator) -> Array:
    """1% of each class's labelled pixels, and at least 10, drawn from the pool."""
    train = np.zeros(labels.shape, bool)
    for label in np.unique(labels)[1:]:
        candidates = np.flatnonzero((labels == label) & pool)
        count = min(len(candidates), max(10, round(0.01 * (labels == label).sum())))
        train.flat[rng.choice(candidates, count, replace=False)] = True
    return train


def _apart(labels: Array, pool: Array, rng: np.random.Generator) -> Split:
    train = _sample(labels, pool, rng)
    return labels * train, labels * (~pool & ~ndimage.maximum_filter(train, 2 * GAP + 1))
