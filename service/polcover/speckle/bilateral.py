"""Means that stop at edges: a bilateral filter with holes (Dammertz et al., High Performance Graphics, 2010)."""

import numpy as np

from polcover.arrays import Floats, Mask
from polcover.parallel import inline, kernel, over_rows

REACH = 2


def edge_aware_mean(
    planes: Floats, guide: Floats, valid: Mask, spacing: int, cutoff: float, out: Floats | None = None
) -> Floats:
    """The mean over 5 x 5 valid pixels, `spacing` apart, with the weights (1 - d / cutoff)^2.

    d is a pixel's squared distance from the centre in the `guide` planes. Past the cutoff it has no weight.
    """
    out = np.empty_like(planes) if out is None else out
    over_rows(_rows, out.shape, planes, guide, valid.astype(np.float32), spacing, np.float32(1 / cutoff), out)
    return out


@inline
def _weigh(guide: Floats, valid: Floats, y: int, source: int, dx: int, steepness: np.float32, weights: Floats) -> None:
    """The weights of row `source`, shifted by `dx`, for the columns of row `y` that have such a neighbour."""
    first = max(-dx, 0)
    weights[:] = 0.0
    for plane in range(guide.shape[0]):
        own, other = guide[plane, y, first:], guide[plane, source, first + dx :]
        for x in range(weights.size):
            weights[x] += (own[x] - other[x]) * (own[x] - other[x])
    present = valid[source, first + dx :]
    for x in range(weights.size):
        closeness = max(np.float32(1) - weights[x] * steepness, np.float32(0))
        weights[x] = closeness * closeness * present[x]


@inline
def _add_weighted(total: Floats, row: Floats, weights: Floats) -> None:
    for x in range(weights.size):
        total[x] += weights[x] * row[x]


@kernel
def _rows(
    planes: Floats,
    guide: Floats,
    valid: Floats,
    spacing: int,
    steepness: np.float32,
    out: Floats,
    top: int,
    bottom: int,
) -> None:
    count, height, width = planes.shape
    buffer, total = np.empty(width, np.float32), np.empty(width, np.float32)
    for y in range(top, bottom):
        total[:], out[:, y] = 0.0, 0.0
        for source in range(y - REACH * spacing, y + REACH * spacing + 1, spacing):
            for dx in range(-REACH * spacing, REACH * spacing + 1, spacing):
                if 0 <= source < height and abs(dx) < width:
                    first, weights = max(-dx, 0), buffer[: width - abs(dx)]
                    _weigh(guide, valid, y, source, dx, steepness, weights)
                    _add_weighted(total[first:], valid[source, first + dx :], weights)
                    for plane in range(count):
                        _add_weighted(out[plane, y, first:], planes[plane, source, first + dx :], weights)
        for x in range(width):
            total[x] = valid[y, x] / max(total[x], np.float32(1))
        for plane in range(count):
            row = out[plane, y]
            for x in range(width):
                row[x] *= total[x]
