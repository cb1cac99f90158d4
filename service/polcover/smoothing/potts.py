"""Labels that minimise a Potts energy."""

from functools import cache

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows, pool_map
from polcover.smoothing.expansion import expand

LARGEST_BETA = 100.0
MOST_CLASSES = 255
BLOCKS_FROM = 3.0
# On cells, the MRF starts on blocks that are this many doublings larger.
LEVELS = 2

# No class is ruled out at a pixel: it costs at most -ln of this.
LEAST_PROBABILITY = 1e-3

_SCALE = 4096
_CYCLES = 2
_COARSE_SIDE = 16
_CLEAR_GAIN = 2.5
_STRIP, _OVERLAP = 192, 12
# Costs are looked up by a float's leading bits, which keeps 11 bits of its fraction.
_DROPPED_BITS = 12


def smooth(
    probabilities: Floats,
    valid: Mask,
    beta: float,
    ties: Floats | None = None,
    block: int = 2,
    blocks_from: float = BLOCKS_FROM,
) -> Ints:
    """The index of each pixel's class, (H, W) uint8, from (K, H, W) probabilities.

    The energy is the sum of -ln p over the valid pixels, plus `beta` for each pair of valid 4-neighbours whose labels
    differ. `ties`, (2, H, W), scales beta towards each pixel's right and lower neighbour. With two classes the result
    is the minimum; with more it is a strong local one. With `beta` 0 it is the most probable class.
    `block`, 2 or 4, is the side of the blocks that the MRF is first solved on, if beta is at least `blocks_from`.
    """
    count, height, width = probabilities.shape
    labels = np.zeros((height + 2, width + 2), np.uint8)
    if beta == 0:
        over_rows(_most_probable_rows, valid.shape, probabilities, labels)
    else:
        costs = _costs(probabilities)
        # Two classes are solved directly, which is exact. So is a low beta, which keeps regions of a pixel or two.
        direct = count == 2 or beta < blocks_from or min(height, width) < _COARSE_SIDE
        weights = _half_weights(valid, beta, ties)
        labels = _minimise(costs, weights) if direct else _minimise_on_blocks(costs, weights, block)
    return labels[1:-1, 1:-1]


def smooth_cells(probabilities: Floats, valid: Mask, beta: float, ties: Floats | None) -> Ints:
    """As `smooth`, for the cells of a coarser grid. It is solved on blocks of 4 x 4 cells first, and then of 2 x 2."""
    return _minimise_in_levels(_costs(probabilities), _half_weights(valid, beta, ties), LEVELS)[1:-1, 1:-1]


def _minimise_in_levels(costs: Ints, weights: Ints, levels: int) -> Ints:
    """At each finer level boundaries may move, and objects that the blocks missed may appear where they are clear."""
    if not levels:
        return _minimise(costs, weights)
    blocks = _minimise_in_levels(*_coarsen(costs, weights), levels - 1)
    start, clear = _doubled(blocks, costs), np.zeros(costs.shape[1:], np.uint32)
    over_rows(_clear_label_rows, costs.shape, costs, start, clear)
    allowed = _doubled(_labels_near(blocks), costs) | _widened(clear)
    return _improve_in_strips(costs, weights, start, allowed, _STRIP // 2)


@kernel
def _clear_label_rows(costs: Ints, labels: Ints, clear: Ints, top: int, bottom: int) -> None:
    """The bit of each pixel's cheapest label, if that is clearly cheaper than its own."""
    least, best = np.empty(costs.shape[2], np.uint16), np.empty(costs.shape[2], np.uint16)
    for y in range(top, bottom):
        least[:] = 65535
        for label in range(len(costs)):
            row = costs[label, y]
            for x in range(row.size):
                best[x] = np.uint16(label) if row[x] < least[x] else best[x]
                least[x] = min(least[x], row[x])
        for x in range(least.size):
            if costs[labels[y, x], y, x] - least[x] > _CLEAR_GAIN * _SCALE:
                clear[y, x] = 1 << (best[x] & 31)


def _costs(probabilities: Floats) -> Ints:
    count, height, width = probabilities.shape
    costs = np.zeros((count, height + 2, width + 2), np.uint16)
    over_rows(_cost_rows, (height, width), probabilities.view(np.uint32), _cost_table(), costs)
    return costs


def _any_label(labels: Ints) -> Ints:
    return np.full(labels.shape, ~np.uint32(0))


def _minimise(costs: Ints, weights: Ints) -> Ints:
    labels = costs.argmin(axis=0).astype(np.uint8)
    expand(costs, weights, labels, _any_label(labels), _CYCLES)
    return labels


def _minimise_on_blocks(costs: Ints, weights: Ints, block: int) -> Ints:
    """Solve on blocks of 2 x 2 pixels, which spares most of the long flows, and then move the boundaries on pixels.

    There a pixel may only take the label of a block beside its own. Blocks of 4 x 4 miss thin objects and the thin
    edges along which boundaries are cheap, so they give only a start, from which a 2 x 2 block may take any label.
    """
    coarse = _coarsen(costs, weights)
    if block == 2:
        blocks = _minimise(*coarse)
    else:
        start = _doubled(_minimise(*_coarsen(*coarse)), coarse[0])
        blocks = _improve_in_strips(*coarse, start, _any_label(start), _STRIP // 2)
    return _improve_in_strips(costs, weights, _doubled(blocks, costs), _doubled(_labels_near(blocks), costs), _STRIP)


def _coarsen(costs: Ints, weights: Ints) -> tuple[Ints, Ints]:
    count, height, width = costs.shape
    shape = (height + 3) // 2, (width + 3) // 2
    coarse_costs, coarse_weights = np.zeros((count, *shape), np.uint16), np.zeros((*shape, 2), np.int32)
    over_rows(_coarsen_rows, (shape[0] - 2, shape[1]), costs, weights, coarse_costs, coarse_weights)
    return coarse_costs, coarse_weights


def _doubled(image: Ints, costs: Ints) -> Ints:
    """An image of blocks on the finer grid of these costs."""
    return image.repeat(2, axis=0).repeat(2, axis=1)[1 : costs.shape[1] + 1, 1 : costs.shape[2] + 1]


def _improve_in_strips(costs: Ints, weights: Ints, start: Ints, allowed: Ints, strip: int) -> Ints:
    """One cycle of moves, on overlapping strips at once. They do not depend on the pool's size."""

    def improve(top: int) -> Ints:
        rows = slice(max(top - _OVERLAP, 0), top + strip + _OVERLAP)
        own_costs, own_weights, labels = costs[:, rows].copy(), weights[rows].copy(), start[rows].copy()
        own_weights[0], own_weights[-1], own_weights[-2, :, 1] = 0, 0, 0
        expand(own_costs, own_weights, labels, allowed[rows], 1, divided=False)
        return labels[top - rows.start :][:strip]

    return np.concatenate(pool_map(improve, range(0, len(start), strip)))


def _labels_near(labels: Ints) -> Ints:
    """The set of labels in the 3 x 3 window around each pixel, as bits. The outer ring adds none."""
    sets = np.zeros(labels.shape, np.uint32)
    sets[1:-1, 1:-1] = np.uint32(1) << (labels[1:-1, 1:-1] & 31)
    return _widened(sets)


@kernel
def _widened(sets: Ints) -> Ints:
    """The union over 3 x 3 pixels."""
    out, rows = np.empty_like(sets), np.zeros(sets.shape[1] + 2, np.uint32)
    for y in range(len(sets)):
        above, own, below, row = sets[max(y - 1, 0)], sets[y], sets[min(y + 1, len(sets) - 1)], out[y]
        for x in range(row.size):
            rows[x + 1] = above[x] | own[x] | below[x]
        for x in range(row.size):
            row[x] = rows[x] | rows[x + 1] | rows[x + 2]
    return out


@kernel
def _coarsen_rows(costs: Ints, weights: Ints, coarse_costs: Ints, coarse_weights: Ints, top: int, bottom: int) -> None:
    """A quarter of the energy of labels that are constant on each block. An odd size takes in the empty outer ring."""
    blocks = coarse_costs.shape[2] - 2
    for y in range(top + 1, bottom + 1):
        for label in range(costs.shape[0]):
            upper, lower, out = costs[label, 2 * y - 1, 1:], costs[label, 2 * y, 1:], coarse_costs[label, y, 1:]
            for x in range(blocks):
                out[x] = (upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1]) >> 2
        for x in range(1, blocks + 1):
            coarse_weights[y, x, 0] = (weights[2 * y - 1, 2 * x, 0] + weights[2 * y, 2 * x, 0]) >> 2
            coarse_weights[y, x, 1] = (weights[2 * y, 2 * x - 1, 1] + weights[2 * y, 2 * x, 1]) >> 2


def _half_weights(valid: Mask, beta: float, ties: Floats | None) -> Ints:
    weights = np.zeros((valid.shape[0] + 2, valid.shape[1] + 2, 2), np.int32)
    scales = np.ones((2, 1, valid.shape[1]), np.float32) if ties is None else np.ascontiguousarray(ties, np.float32)
    over_rows(_weight_rows, valid.shape, np.ascontiguousarray(valid), scales, np.float32(beta * _SCALE / 2), weights)
    return weights


@kernel
def _weight_rows(valid: Mask, ties: Floats, half: np.float32, weights: Ints, top: int, bottom: int) -> None:
    """A single row of `ties` serves for all."""
    for y in range(top, bottom):
        own, right, out, row = valid[y], valid[y, 1:], weights[y + 1, 1:], min(y, ties.shape[1] - 1)
        for x in range(right.size):
            out[x, 0] = np.int32(np.rint(half * ties[0, row, x])) * (own[x] & right[x])
        for x in range(own.size if y + 1 < len(valid) else 0):
            out[x, 1] = np.int32(np.rint(half * ties[1, row, x])) * (own[x] & valid[y + 1, x])


@cache
def _cost_table() -> Ints:
    leading = np.arange((np.float32(1).view(np.uint32) >> _DROPPED_BITS) + 1, dtype=np.uint32)
    middles = ((leading << _DROPPED_BITS) + (1 << _DROPPED_BITS - 1)).view(np.float32)
    return np.rint(-np.log(middles.clip(LEAST_PROBABILITY, 1)) * _SCALE).astype(np.uint16)


@kernel
def _cost_rows(bits: Ints, table: Ints, costs: Ints, top: int, bottom: int) -> None:
    last = np.uint32(table.size - 1)
    for label in range(bits.shape[0]):
        for y in range(top, bottom):
            row, out = bits[label, y], costs[label, y + 1, 1:]
            for x in range(row.size):
                out[x] = table[min(np.uint32((row[x] & 0x7FFFFFFF) >> _DROPPED_BITS), last)]


@kernel
def _most_probable_rows(probabilities: Floats, labels: Ints, top: int, bottom: int) -> None:
    best = np.empty(probabilities.shape[2], np.float32)
    for y in range(top, bottom):
        best[:] = -1.0
        out = labels[y + 1, 1:]
        for label in range(probabilities.shape[0]):
            row = probabilities[label, y]
            for x in range(row.size):
                out[x] = label if row[x] > best[x] else out[x]
                best[x] = max(best[x], row[x])
