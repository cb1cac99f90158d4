"""Validation folds of ground: regions, rectangles or whole scenes, each with a gap, in all scenes at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from polcover.arrays import Ints, Mask
from polcover.training.data.ground import Ground
from polcover.training.data.samples import Samples

_ALWAYS_TRAINS = -1
_FEWEST_TO_TRAIN = 3
# With this many regions a class, it is the gaps and not a lack of labels that leave nothing to test.
_MANY_REGIONS = 4
_LARGEST_FRINGE = 0.7
_NEIGHBOURS = 8


class Fold(NamedTuple):
    train: Ints
    test: Ints


def region_folds(samples: Samples, count: int, gap: int) -> list[Fold]:
    """Up to `count` folds. A class with a single region always trains, and is never tested."""
    return _buffer_folds(samples, _assign_folds(samples.y, samples.region, count), gap)


def held_out_folds(samples: Samples, count: int, gap: int, most_lost: float) -> list[Fold]:
    """Folds of regions, unless their gaps cost training over the share `most_lost` and folds of areas cost it less.

    That happens where fields lie side by side, or points are dense: nearly each is then next to one that is held out.
    """
    folds = region_folds(samples, count, gap)
    crowded = len(np.unique(samples.region)) >= _MANY_REGIONS * len(np.unique(samples.y))
    if (folds or crowded) and _lost(samples, folds) > most_lost:
        areas = area_folds(samples, count, gap)
        if _lost(samples, areas) < _lost(samples, folds):
            return areas
    return folds


def area_folds(samples: Samples, count: int, gap: int) -> list[Fold]:
    """Up to `count` folds, each a rectangle of every site. A class always trains where nearly all of it lies."""
    fold_of = rectangles(samples, count)
    inside = np.zeros((samples.y.max() + 1, count), int)
    np.add.at(inside, (samples.y, fold_of), 1)
    outside = inside.sum(axis=1, keepdims=True) - inside
    fold_of[outside[samples.y, fold_of] < _FEWEST_TO_TRAIN] = _ALWAYS_TRAINS
    return _buffer_folds(samples, fold_of, gap)


def scene_folds(samples: Samples, count: int, ground: Ground) -> list[Fold]:
    """Up to `count` folds that hold out whole scenes, with all that other scenes show of their ground.

    A class that the other ground lacks trains, and is not tested.
    """
    areas = ground.areas[samples.place[:, 0]]
    fold_of, folds = _assign_folds(np.zeros_like(areas), areas, count), []
    for fold in range(fold_of.max() + 1):
        held_out = fold_of == fold
        scenes = np.flatnonzero(np.isin(ground.areas, areas[held_out])).tolist()
        train = ~near(samples, held_out, ground.gap) & ~ground.covered(scenes, samples.position)
        train |= _starved(samples, train)
        if (test := held_out & ~near(samples, train, ground.gap)).any():
            folds.append(Fold(np.flatnonzero(train), np.flatnonzero(test)))
    return folds


def date_folds(samples: Samples, folds: Sequence[Fold], ground: Ground) -> list[Fold]:
    """Each of the folds, tested on some dates of each stack and trained on the others.

    The tested fields are held out as well, since a model knows a field again on another date.
    """
    stacks, scenes, by_date = ground.stacks, samples.place[:, 0], []
    ranks = np.tril(np.equal.outer(stacks, stacks), -1).sum(axis=1)
    dates = np.bincount(stacks)[stacks]
    turns = np.minimum(dates, max(len(folds), 2))
    for index, (train, test) in enumerate(folds):
        held_out = ((dates > 1) & (ranks % turns == index % turns))[scenes]
        starved = _starved(samples, np.isin(np.arange(len(samples)), train) & ~held_out)
        if len(tested := test[(held_out & ~starved)[test]]):
            by_date.append(Fold(train[(~held_out | starved)[train]], tested))
    return by_date


def tuning_folds(samples: Samples, count: int, gap: int) -> list[Fold]:
    """Folds for tuning and selection, which must hear from every class. Where strips cannot, they are random."""
    return strip_folds(samples, count, gap) or random_folds(samples, count)


def strip_folds(samples: Samples, count: int, gap: int) -> list[Fold]:
    """Folds of regions, in which a class's only region is cut into strips."""
    regions = samples.region.astype(np.int64) * count
    for label in np.unique(samples.y):
        own = np.flatnonzero(samples.y == label)
        if np.ptp(regions[own]) == 0:
            along = samples.position[own, 1 + np.ptp(samples.position[own, 1:], axis=0).argmax()]
            regions[own] += np.argsort(np.argsort(along, kind="stable")) * count // len(own)
    return _buffer_folds(samples, _assign_folds(samples.y, regions, count), gap)


def random_folds(samples: Samples, count: int) -> list[Fold]:
    """Folds of single pixels of ground, in proportion to the classes."""
    site, row, column = samples.position.astype(np.int64).T
    _, first, pixel = np.unique(site << 48 | row << 24 | column, return_index=True, return_inverse=True)
    fold_of = _assign_folds(samples.y[first[order := np.argsort(first)]], np.arange(len(first)), count)
    fold_of = fold_of[np.argsort(order)][pixel]
    folds = []
    for fold in range(count):
        test = fold_of == fold
        test &= np.isin(samples.y, samples.y[~test])
        folds += [Fold(np.flatnonzero(~test), np.flatnonzero(test))] if test.any() else []
    return folds


def fringe(samples: Samples, folds: Sequence[Fold], gap: int) -> Ints:
    """The test samples within twice the gap of a training sample, or none if some class cannot spare them.

    The edge of a rectangle or a tile runs through fields, and a field that is wider than the gap lies on both sides.
    """
    tested, close = np.zeros(len(samples), bool), np.zeros(len(samples), bool)
    for train, test in folds:
        tested[test], close[test] = True, near(samples, np.isin(np.arange(len(samples)), train), 2 * gap)[test]
    spared = np.bincount(samples.y, close) <= _LARGEST_FRINGE * np.bincount(samples.y, tested)
    return np.flatnonzero(close & spared.all())


def cuts_regions(samples: Samples, folds: Sequence[Fold]) -> bool:
    regions = [region for _, test in folds for region in np.unique(samples.region[test]).tolist()]
    return len(set(regions)) < len(regions)


def fields(samples: Samples, gap: int) -> Ints:
    """Number the fields as the samples show them: a sample is joined to those of its neighbours that have its class."""
    distinct, member = np.unique(np.column_stack([samples.position, samples.y]), axis=0, return_inverse=True)
    points, classes = distinct[:, :3] * np.array([gap + 3, 1, 1]), np.append(distinct[:, 3], -1)
    _, neighbours = KDTree(points).query(points, _NEIGHBOURS + 1, distance_upper_bound=gap + 2)
    first, rank = np.nonzero(classes[neighbours] == classes[:-1, None])
    links = coo_array((np.ones(len(first), bool), (first, neighbours[first, rank])), (len(points), len(points)))
    return connected_components(links, directed=False)[1][member.ravel()]


def _lost(samples: Samples, folds: list[Fold]) -> float:
    """The share of the samples that a fold neither trains on nor tests, on average. Without folds, all are lost."""
    return 1 - sum(len(train) + len(test) for train, test in folds) / max(len(folds), 1) / len(samples)


def rectangles(samples: Samples, count: int) -> Ints:
    """Number `count` rectangles of every site, which hold equally many of its samples."""
    numbers = np.empty(len(samples), int)
    for site in np.unique(samples.position[:, 0]):
        in_site = samples.position[:, 0] == site
        numbers[in_site] = _rectangles(samples.position[in_site, 1:], count)
    return numbers


def _rectangles(pixels: Ints, count: int) -> Ints:
    """Number `count` rectangles that hold equally many of the (N, 2) pixels, by cutting across the longer side."""
    numbers, first = np.zeros(len(pixels), int), count // 2
    if first and len(pixels):
        order = np.argsort(pixels[:, np.ptp(pixels, axis=0).argmax()], kind="stable")
        before, after = np.split(order, [len(order) * first // count])
        numbers[before] = _rectangles(pixels[before], first)
        numbers[after] = first + _rectangles(pixels[after], count - first)
    return numbers


def _assign_folds(y: Ints, regions: Ints, count: int) -> Ints:
    """Give each class's regions, largest first, to the fold that has least of the class, and then least of all."""
    fold_of = np.full(len(y), _ALWAYS_TRAINS)
    totals = np.zeros(count)
    for label in np.unique(y):
        own = np.flatnonzero(y == label)
        _, member, sizes = np.unique(regions[own], return_inverse=True, return_counts=True)
        if len(sizes) < 2:
            continue
        load, region_folds = np.zeros(count), np.empty(len(sizes), int)
        for region in np.argsort(-sizes, kind="stable"):
            region_folds[region] = np.lexsort((totals, load))[0]
            load[region_folds[region]] += sizes[region]
        fold_of[own] = region_folds[member]
        totals += load
    return fold_of


def near(samples: Samples, others: Mask, gap: int) -> Mask:
    """The samples within `gap` rows and columns of one of `others` on the ground, in whichever scene."""
    points = samples.position * np.array([gap + 2, 1, 1])
    distance, _ = KDTree(points[others]).query(points, p=np.inf, distance_upper_bound=gap + 0.5)
    return np.isfinite(distance)


def _starved(samples: Samples, train: Mask) -> Mask:
    """The samples of the classes that have too few in `train`."""
    return np.bincount(samples.y[train], minlength=samples.y.max() + 1)[samples.y] < _FEWEST_TO_TRAIN


def _buffer_folds(samples: Samples, fold_of: Ints, gap: int) -> list[Fold]:
    """Drop the training pixels in the gap. Where a class cannot spare them, drop the test pixels beside it instead."""
    folds = []
    for fold in range(fold_of.max() + 1):
        test = fold_of == fold
        train = ~near(samples, test, gap)
        if (starved := _starved(samples, train)).any():
            train |= starved & ~test
            test &= ~near(samples, train, gap)
        if test.any():
            folds.append(Fold(np.flatnonzero(train), np.flatnonzero(test)))
    return folds
