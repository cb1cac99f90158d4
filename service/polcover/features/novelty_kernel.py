"""The kernel of the measure of novelty."""

import math

import numpy as np

from polcover.arrays import Floats, Ints
from polcover.runtime.compiler import kernel
from polcover.runtime.vectors import LANES, copy, full, if_less, load, store, zeros

# A valid pixel's novelty is never zero, which marks no-data.
_LEAST, _LARGEST = 1e-3, 1e3


@kernel
def distances(
    x: Floats, centre: Floats, weights: Floats, points: Floats, levels: Floats, ends: Ints, scales: Floats, out: Floats
) -> None:
    """sqrt(d1^2 * d1 / d2 + e^2) for each column of `x`.

    d1 and d2 are the distances to the nearest two classes, and e is the difference in level from the nearest prototype.
    The last of the `weights` give the level.
    """
    centred, z, terms = zeros(len(x) * LANES), zeros(len(weights) * LANES), zeros(2 * LANES)
    for start in range(0, len(out), LANES):
        count = min(LANES, len(out) - start)
        for f in range(len(x)):
            copy(x, f * len(out) + start, centred, f * LANES, count)
            store(centred, f * LANES, load(centred, f * LANES) - full(centre[f]))
        for axis in range(len(weights)):
            level = full(0)
            for f in range(len(x)):
                level = level + full(weights[axis, f]) * load(centred, f * LANES)
            store(z, axis * LANES, level)
        first = second = full(np.inf)
        offset = own_level = full(0)
        for index in range(len(ends)):
            own = full(np.inf)
            for point in range(ends[index - 1] if index else 0, ends[index]):
                square = full(0)
                for axis in range(points.shape[1]):
                    apart = load(z, axis * LANES) - full(points[point, axis])
                    square = square + apart * apart
                own_level, own = if_less(square, own, full(levels[point]), own_level), if_less(square, own, square, own)
            own, apart = own * full(scales[index, 0]), level - own_level
            offset = if_less(own, first, apart * apart * full(scales[index, 1]), offset)
            second = if_less(own, first, first, if_less(own, second, own, second))
            first = if_less(own, first, own, first)
        store(terms, 0, first)
        store(terms, LANES, offset)
        store(z, 0, first / (second + full(1e-20)))
        found = out[start:]
        for i in range(count):
            value = math.sqrt(terms[i] * math.sqrt(z[i]) + terms[LANES + i])
            found[i] = max(value, _LEAST) if value < _LARGEST else _LARGEST
