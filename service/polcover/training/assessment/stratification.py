"""A stratified random sample of a map's pixels: its size, its allocation to the classes, and the draw."""

from bisect import bisect_left
from functools import lru_cache

import numpy as np

from polcover.arrays import Doubles, Ints
from polcover.geo.pixel_areas import Tally
from polcover.labels.blocks import Blocks
from polcover.training.assessment.areas import shares

# Olofsson et al. advise 50 to 100 points for each rare class.
LEAST_POINTS = 50
MOST_POINTS = 100_000
# Where pixels differ in size, each point is chosen by area from this many that were drawn evenly.
_CANDIDATES = 20


def allocate(count: int, areas: Doubles, pixels: Ints) -> Ints:
    """Each class's points: in proportion to its area, but at least 50 or an equal share, and at most its pixels."""
    count = min(count, int(pixels.sum()))
    least = np.minimum(min(LEAST_POINTS, count // len(areas)), pixels)
    low, high = 0.0, count / areas.min()
    for _ in range(100):
        density = (low + high) / 2
        quotas = np.clip(density * areas, least, pixels)
        low, high = (density, high) if quotas.sum() < count else (low, density)
    points = np.floor(quotas + 1e-6).astype(np.int64)
    points[np.argsort(points - quotas, kind="stable")[: count - points.sum()]] += 1
    return points


def expected_margin(points: Ints, areas: Doubles, accuracy: float) -> float:
    """The margin that `estimate_areas` gives the overall accuracy, if the share `accuracy` of each class is right."""
    return float(shares(accuracy * points, points).weighted_sum(areas / areas.sum()).margin)


def sample_size(margin: float, accuracy: float, areas: Doubles, pixels: Ints) -> int:
    """The fewest points that give each class its 50, and the overall accuracy this margin."""

    def is_enough(count: int) -> bool:
        return expected_margin(allocate(count, areas, pixels), areas, accuracy) <= margin

    fewest = LEAST_POINTS * len(areas)
    return fewest + bisect_left(range(fewest, MOST_POINTS), True, key=is_enough)


def draw_points(ids: Blocks, tally: Tally, points: Ints, seed: int) -> Ints:
    """(N, 3) rows, columns and class ids of distinct pixels, in random order. Equal areas have equal chances."""
    rng, wanted, keys = np.random.default_rng(seed), [], []
    for class_id, counts, count in zip(tally.classes, tally.pixels.T, points, strict=True):
        ends = np.cumsum(counts)
        ranks = rng.choice(ends[-1], min(_CANDIDATES * count, ends[-1]), replace=False)
        blocks = np.searchsorted(ends, ranks, "right")
        wanted.append(np.column_stack([blocks, np.full(len(ranks), class_id), ranks - (ends - counts)[blocks]]))
        keys.append(rng.standard_exponential(len(ranks)))
    order = np.lexsort((candidates := np.concatenate(wanted)).T[::-1])
    drawn = _located(ids, tally, candidates[order])
    waits, kept = np.concatenate(keys)[order] / tally.sizes.at(drawn[:, 0], drawn[:, 1]), np.zeros(len(drawn), bool)
    for class_id, count in zip(tally.classes, points, strict=True):
        members = np.flatnonzero(drawn[:, 2] == class_id)
        kept[members[np.argsort(waits[members])[:count]]] = True
    return rng.permutation(drawn[kept])


def _located(ids: Blocks, tally: Tally, candidates: Ints) -> Ints:
    """Sorted (N, 3) blocks, class ids and ranks among a block's pixels of the class, as rows, columns and class ids."""
    drawn, read = [], lru_cache(1)(ids.parts.__getitem__)
    for group in np.split(candidates, np.flatnonzero(np.diff(candidates[:, :2], axis=0).any(axis=1)) + 1):
        outer, block = tally.blocks[group[0, 0]]
        pixels = np.argwhere(read(outer)[block.within(outer).slices] == group[0, 1])[group[:, 2]]
        drawn.append(np.column_stack([pixels + block[:2], group[:, 1]]))
    return np.concatenate(drawn)
