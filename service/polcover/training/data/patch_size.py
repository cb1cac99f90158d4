"""The patches of like ground that the labels lie in: how wide they are, and how many."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from polcover.arrays import Doubles, Floats, Ints, Mask
from polcover.features.base import Unit
from polcover.features.descriptors import descriptor_units, descriptors
from polcover.matrices import VALUES
from polcover.scene import Scene
from polcover.speckle.cells import Cells
from polcover.training.data.samples import Samples
from polcover.training.data.windows import TrainingWindow

_CELL = 2
_NEAR, _FAR = 1, 4  # in cells
_LARGEST = 1000


class Patches(NamedTuple):
    """The labelled patches' width in pixels, their number, and that for each class on average."""

    width: int
    labelled: float
    per_class: float

    @classmethod
    def of(cls, pool: Samples, width: int) -> Self:
        """A region is at least one patch."""
        labelled = float(np.maximum(np.bincount(pool.region, pool.weight) / width**2, 1)[np.unique(pool.region)].sum())
        return cls(width, labelled, labelled / len(np.unique(pool.y)))


def patch_size(windows: Sequence[TrainingWindow]) -> int:
    """The width in pixels, from the variogram of the levels around the samples. It does not use their classes.

    Two neighbouring cells differ by speckle. In a mosaic of patches, a cell that is h pixels further off lies in
    another patch about h / width of the time, and then differs as much as any two samples do.
    """
    own, near, far = [], [], []
    for window in windows:
        (levels, valid), cells = _levels(window.read()), window.pixels // _CELL
        own.append(levels[:, *cells])
        near.append(_squared_distances(levels, valid, cells, _NEAR))
        far.append(_squared_distances(levels, valid, cells, _FAR))
    speckle, rise = _mean(near), _mean(far) - _mean(near)
    between_patches = 2 * np.concatenate(own, axis=1).var(axis=1, dtype=np.float64).sum() - speckle
    width = (_FAR - _NEAR) * _CELL * between_patches / rise if rise > 0 else _LARGEST
    return round(float(np.clip(width, 1, _LARGEST)))


def _levels(scene: Scene) -> tuple[Floats, Mask]:
    """The diagonal of every layer in dB, on cells."""
    planes = []
    for layer in map(Cells(step=_CELL).apply, (layer for layer in scene.layers.values() if layer.kind != VALUES)):
        names = [name for name, unit in descriptor_units(layer.kind).items() if unit is Unit.LEVEL]
        planes.append(descriptors(layer, names))
    return np.concatenate(planes), layer.valid


def _squared_distances(levels: Floats, valid: Mask, cells: Ints, lag: int) -> Doubles:
    """From each of the (2, N) cells to the valid ones that lie `lag` cells up, down, left and right of it."""
    padded, found = np.pad(valid, lag), []
    for step in ((lag, 0), (-lag, 0), (0, lag), (0, -lag)):
        others = cells + np.reshape(step, (2, 1))
        present = padded[*(others + lag)]
        found.append(((levels[:, *cells[:, present]] - levels[:, *others[:, present]]) ** 2).sum(axis=0))
    return np.concatenate(found, dtype=np.float64)


def _mean(parts: Sequence[Doubles]) -> float:
    values = np.concatenate(parts)
    return float(values.mean()) if values.size else 0.0
