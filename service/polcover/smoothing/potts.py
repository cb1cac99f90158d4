"""Labels that minimise a Potts energy."""

from functools import cache

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.parallel import kernel, over_rows
from polcover.smoothing.expansion import BLOCK, expand

LARGEST_BETA = 100.0
MOST_CLASSES = 255

# No class is ruled out at a pixel: it costs at most -ln of this.
LEAST_PROBABILITY = 1e-3

_SCALE = 4096
_CYCLES = 3
# Costs are looked up by a float's leading bits, which keeps 11 bits of its fraction.
_DROPPED_BITS = 12


def smooth(probabilities: Floats, valid: Mask, beta: float, ties: Floats | None = None) -> Ints:
    """The index of each pixel's class, (H, W) uint8, from (K, H, W) probabilities.

    The energy is the sum of -ln p over the valid pixels, plus `beta` for each pair of valid 4-neighbours whose labels
    differ. `ties`, (2, H, W), scales beta towards each pixel's right and lower neighbour. With two classes the result
    is the minimum; with more it is a strong local one. With `beta` 0 it is the most probable class.
    """
    count, height, width = probabilities.shape
    labels = np.zeros((height + 2, width + 2), np.uint8)
    over_rows(_most_probable_rows, valid.shape, probabilities, labels)
    if beta > 0:
        costs = np.zeros((count, *labels.shape), np.uint16)
        over_rows(_cost_rows, valid.shape, probabilities.view(np.uint32), _cost_table(), costs)
        changed = np.zeros((-(-labels.shape[0] // BLOCK), -(-labels.shape[1] // BLOCK)), np.int32)
        expand(costs, _half_weights(valid, beta, ties), labels, changed, _CYCLES)
    return labels[1:-1, 1:-1]


def _half_weights(valid: Mask, beta: float, ties: Floats | None) -> Ints:
    half = np.broadcast_to(np.rint(beta * _SCALE / 2 * (1 if ties is None else ties)), (2, *valid.shape))
    weights = np.zeros((valid.shape[0] + 2, valid.shape[1] + 2, 2), np.int32)
    np.copyto(weights[1:-1, 1:-2, 0], half[0, :, :-1], "unsafe", where=valid[:, :-1] & valid[:, 1:])
    np.copyto(weights[1:-2, 1:-1, 1], half[1, :-1], "unsafe", where=valid[:-1] & valid[1:])
    return weights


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
