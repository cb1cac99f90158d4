"""A labelled chip, and a method's scores on folds of chips."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rasterio
from scipy import ndimage

from benchmarks.cases.scores import scores
from benchmarks.cases.splits import GAP
from polcover.arrays import Array


class Chip(NamedTuple):
    """`labels` are this fold's, and `truth` is the whole label map.

    `layers` has linear T3 or C2 planes by a name. Of a series, it has VV and VH by YYYYMMDD, with NaN in gaps.
    """

    layers: dict[str, Array]
    labels: Array
    truth: Array


Fold = tuple[list[Chip], list[Chip]]
# It gives a chip's labels and their confidence.
Classifier = Callable[[Chip], tuple[Array, Array]]


def apart(chips: Sequence[Chip], pool: Array) -> Fold:
    """A fold that trains within the mask `pool` of each chip, and tests beyond the gap."""
    far = ~ndimage.maximum_filter(pool, 2 * GAP + 1)
    train, test = ([chip._replace(labels=chip.truth * part) for chip in chips] for part in (pool, far))
    return train, test


def pooled_scores(folds: Sequence[Fold], method: Callable[[list[Chip]], Classifier]) -> dict[str, float]:
    """The scores of all the folds' maps together. `method` trains on a fold's chips."""
    maps = []
    for train, test in folds:
        classify = method(train)
        maps += [(*classify(chip), chip.labels, chip.truth) for chip in test]
    width = max(images[0].shape[1] for images in maps)
    padded = [[np.pad(image, [(0, 0), (0, width - image.shape[1])]) for image in images] for images in maps]
    return scores(*(np.concatenate(column) for column in zip(*padded, strict=True)))


def write_series(chip: Chip, path: Path, left: float = 500_000) -> None:
    """A GeoTIFF with the bands YYYYMMDD_VV, YYYYMMDD_VH, ... on an invented grid. Give each chip its own `left`."""
    bands = np.concatenate(list(chip.layers.values())).astype("f4")
    (count, height, width), grid = bands.shape, rasterio.Affine(20, 0, left, 0, -20, 5_600_000)
    with rasterio.open(path, "w", "GTiff", width, height, count, "EPSG:32631", grid, "float32", np.nan) as raster:
        raster.write(bands)
        channels = ("VV", "VH")[-count // len(chip.layers) :]
        raster.descriptions = [f"{day}_{channel}" for day in chip.layers for channel in channels]
