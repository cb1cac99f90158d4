"""The kernel of the bilateral filter.

Each row is read once at its five shifts, and added to the sums of the five rows that it is a neighbour of. Those sums
are kept in a ring of slots. Rows have zeros on either side, so a pixel at the edge is summed just as any other is.
"""

import numpy as np

from polcover.arrays import Floats
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.vectors import LANES, Vector, copy, full, if_less, load, store, zeros
from polcover.speckle.bilateral import REACH

_SIDE = 2 * REACH + 1


@inline
def _shifts(line: Floats, at: int, spacing: int) -> tuple[Vector, ...]:
    left, right = at - spacing, at + spacing
    return load(line, left - spacing), load(line, left), load(line, at), load(line, right), load(line, right + spacing)


@inline
def _put_row(image: Floats, y: int, rows: Floats, at: int, length: int) -> None:
    count, height, width = image.shape
    for plane in range(count):
        copy(image, (plane * height + y) * width, rows, at + plane * length, width)


@inline
def _weight(distance: Vector, steepness: np.float32) -> Vector:
    closeness = full(1) - distance * full(steepness)
    return if_less(closeness, full(0), full(0), closeness * closeness)


@inline
def _square(values: Vector) -> Vector:
    return values * values


@kernel
def mean_rows(
    planes: Floats,
    guide: Floats,
    valid: Floats,
    spacing: int,
    steepness: np.float32,
    out: Floats,
    top: int,
    bottom: int,
) -> None:
    """A line or slot holds rows of `length`: `valid` or its sum, the planes or their sums, and the guide."""
    (count, height, width), reach = planes.shape, REACH * spacing
    margin = -(-reach // LANES) * LANES
    # An odd number of cache lines, so that the rows do not evict each other.
    length = -(-width // LANES) * LANES + margin + LANES // 2
    guides, size = (1 + count) * length, (1 + count + len(guide)) * length
    line, slots, weights = zeros(size + margin), zeros(_SIDE * size), zeros(_SIDE * _SIDE * LANES)
    for first in range(top, min(top + spacing, bottom)):
        rows = range(first, bottom, spacing)
        for turn in range(len(rows) + _SIDE - 1):
            source, oldest, newest = first - reach + turn * spacing, max(turn - _SIDE + 1, 0), min(turn, len(rows) - 1)
            if newest == turn:
                slots[turn % _SIDE * size :][:guides] = 0.0
                _put_row(guide, source + reach, slots, turn % _SIDE * size + guides, length)
            if 0 <= source < height:
                _put_row(valid, source, line, margin, length)
                _put_row(planes, source, line, margin + length, length)
                _put_row(guide, source, line, margin + guides, length)
                for x in range(0, width, LANES):
                    for row in range(oldest, newest + 1):
                        slot = row % _SIDE
                        d0 = d1 = d2 = d3 = d4 = full(0)
                        for at in range(guides + x, size, length):
                            own, (a, b, c, d, e) = load(slots, slot * size + at), _shifts(line, margin + at, spacing)
                            d0, d1, d2 = d0 + _square(own - a), d1 + _square(own - b), d2 + _square(own - c)
                            d3, d4 = d3 + _square(own - d), d4 + _square(own - e)
                        present, w = _shifts(line, margin + x, spacing), slot * _SIDE * LANES
                        for tap, distance in enumerate((d0, d1, d2, d3, d4)):
                            store(weights, w + tap * LANES, _weight(distance, steepness) * present[tap])
                    for at in range(x, guides, length):
                        a, b, c, d, e = _shifts(line, margin + at, spacing)
                        for slot in range(_SIDE):
                            w = slot * _SIDE * LANES
                            total = load(slots, slot * size + at) + load(weights, w) * a + load(weights, w + LANES) * b
                            total = total + load(weights, w + 2 * LANES) * c + load(weights, w + 3 * LANES) * d
                            store(slots, slot * size + at, total + load(weights, w + 4 * LANES) * e)
            if turn >= _SIDE - 1:
                _write_means(slots[oldest % _SIDE * size :], length, valid, out, source - reach)


@inline
def _write_means(sums: Floats, length: int, valid: Floats, out: Floats, y: int) -> None:
    count, height, width = out.shape
    for x in range(width):
        sums[x] = valid[0, y, x] / max(sums[x], np.float32(1))
    for plane in range(count):
        at = (1 + plane) * length
        for x in range(0, width, LANES):
            store(sums, at + x, load(sums, at + x) * load(sums, x))
        copy(sums, at, out, (plane * height + y) * width, width)
