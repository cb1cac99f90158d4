"""Trials on narrow fields that lie side by side and are labelled whole. Both layouts are simulated."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from benchmarks.cases import single_dates
from benchmarks.cases.chips import Chip, Fold, apart
from polcover import matrices, simulate
from polcover.arrays import Array

_HEIGHTS, _WIDTHS = (16, 33), (6, 17)
_DATES, _CROPS, _LOOKS = 5, 6, 2
# Coherency matrices of a full canopy, and of the double bounce from its stems.
_CANOPY = np.diag([0.1, 0.05, 0.045])
_STEMS = np.array([[0.01, 0.008, 0], [0.008, 0.05, 0], [0, 0, 0.001]])

Layout = Callable[[np.random.Generator], tuple[dict[str, Array], Array, Array]]


def parcel_numbers(shape: tuple[int, int], rng: np.random.Generator) -> Array:
    """Rows of rectangles, 16 to 32 pixels high and 6 to 16 wide."""

    def cut(length: int, sizes: tuple[int, int]) -> Array:
        return np.repeat(np.arange(length), rng.integers(*sizes, length))[:length]

    rows = cut(shape[0], _HEIGHTS)
    columns = np.array([cut(shape[1], _WIDTHS) for _ in range(rows[-1] + 1)])[rows]
    return np.unique(rows[:, None] * shape[1] + columns, return_inverse=True)[1].reshape(shape)


def mosaic(rng: np.random.Generator) -> tuple[dict[str, Array], Array, Array]:
    """Each parcel is a rectangle of real pixels, cut from inside one of Flevoland's labelled fields."""
    [([flevoland], _)] = single_dates.TRIALS["flevoland-1"](0)
    largest = np.array([_HEIGHTS[1], _WIDTHS[1]])
    corners = {
        label: np.argwhere(ndimage.minimum_filter(flevoland.truth == label, largest, mode="constant")) - largest // 2
        for label in np.unique(flevoland.truth)[1:]
    }
    roomy = [label for label, found in corners.items() if len(found) > 200]
    numbers = parcel_numbers((256, 384), rng)
    planes, truth = np.empty((9, *numbers.shape), np.float32), np.empty(numbers.shape, np.uint8)
    for box in ndimage.find_objects(numbers + 1):
        truth[box] = label = rng.choice(roomy)
        (top, left), (height, width) = rng.choice(corners[label]), truth[box].shape
        planes[:, *box] = flevoland.layers["L"][:, top : top + height, left : left + width]
    return {"L": planes}, truth, numbers


def five_dates(rng: np.random.Generator) -> tuple[dict[str, Array], Array, Array]:
    """Simulated quad-pol speckle of crops that peak on different dates. Parcels differ in growth, soil and gain."""
    numbers = parcel_numbers((192, 256), rng)
    each = (numbers.max() + 1, 1, 1)
    crop = rng.permutation(each[0]).reshape(each) % _CROPS
    peak = np.linspace(0.8, _DATES - 1.8, _CROPS)[crop] + rng.normal(0, 0.25, each)
    density = rng.uniform(0.4, 1, _CROPS)[crop] * rng.lognormal(0, 0.15, each)
    plants = _CANOPY + rng.uniform(0, 0.8, _CROPS)[crop] * _STEMS
    gain, layers = 10 ** rng.normal(0, 0.1, each), {}
    for date in range(_DATES):
        growth = density * np.exp(-(((date - peak) / 1.6) ** 2))
        soil = 0.6 * np.array(simulate.COVERS["pasture"], complex) * rng.lognormal(0, 0.2, each)
        means = gain * (soil * (1 - 0.6 * growth).clip(0.1) + growth * plants)
        layers[f"date{date + 1}"] = matrices.to_planes(simulate.wishart(means, numbers, _LOOKS, rng))
    return layers, (crop.ravel()[numbers] + 1).astype(np.uint8), numbers


def left_third(layout: Layout) -> Callable[[int], list[Fold]]:
    """Every parcel of the left third is labelled, and the test lies beyond the gap."""

    def trial(seed: int) -> list[Fold]:
        layers, truth, _ = layout(np.random.default_rng(seed))
        return [apart([Chip(layers, truth, truth)], np.indices(truth.shape)[1] < truth.shape[1] // 3)]

    return trial


def one_a_class(layout: Layout) -> Callable[[int], list[Fold]]:
    """One parcel of each class is labelled, so nothing can be held out."""

    def trial(seed: int) -> list[Fold]:
        rng = np.random.default_rng(seed)
        layers, truth, numbers = layout(rng)
        labelled = np.isin(numbers, [rng.choice(numbers[truth == label]) for label in np.unique(truth)])
        return [apart([Chip(layers, truth, truth)], labelled)]

    return trial


TRIALS = {
    "neighbours": left_third(mosaic),
    "neighbours-1": one_a_class(mosaic),
    "five-dates": left_third(five_dates),
    "five-dates-1": one_a_class(five_dates),
}
