"""Posteriors of grid cells, interpolated to pixels."""

import numpy as np

from polcover.arrays import Floats, Mask
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.parallel import over_rows


def to_pixels(cells: Floats, valid_cells: Mask, step: int, valid: Mask) -> Floats:
    """Interpolate (K, h, w) values bilinearly between the centres of the valid cells, to (K, H, W).

    `cells` must be zero where it is not valid. So is the result.
    """
    if step == 1:
        return cells
    out = np.empty((len(cells), *valid.shape), np.float32)
    over_rows(_interpolate_rows, out.shape, cells, valid_cells.astype(np.float32), step, valid, out)
    return out


@inline
def _place(pixel: int, step: int) -> tuple[int, np.float32]:
    """The cell before a pixel, counted from a border cell, and the weight of the cell after it."""
    before, remainder = divmod(2 * pixel + 1 + step, 2 * step)
    return before, np.float32(remainder / (2 * step))


@inline
def _across(blend: Floats, step: int, out: Floats) -> None:
    for cell in range(blend.size - 2):
        for pixel in range(step):
            before, right = _place(pixel, step)
            value = (np.float32(1) - right) * blend[np.uint64(cell + before)]
            out[np.uint64(cell * step + pixel)] = value + right * blend[np.uint64(cell + before + 1)]


@inline
def _line(plane: Floats, y: int, step: int, blend: Floats, out: Floats) -> None:
    (row, down), inner = _place(y, step), blend[1:]
    blend[:] = 0.0
    for source, weight in ((row - 1, np.float32(1) - down), (row, down)):
        if 0 <= source < plane.shape[0]:
            values = plane[source]
            for x in range(values.size):
                inner[x] += weight * values[x]
    if step == 2:  # only a constant step is compiled to vector instructions
        _across(blend, 2, out)
    else:
        _across(blend, step, out)


@kernel
def _interpolate_rows(
    cells: Floats, weights: Floats, step: int, valid: Mask, out: Floats, top: int, bottom: int
) -> None:
    blend, line = np.empty(cells.shape[2] + 2, np.float32), np.empty(cells.shape[2] * step, np.float32)
    scale = np.empty(out.shape[2], np.float32)
    for y in range(top, bottom):
        _line(weights, y, step, blend, line)
        for x in range(scale.size):
            scale[x] = np.float32(1) / line[x] if valid[y, x] else np.float32(0)
        for plane in range(cells.shape[0]):
            _line(cells[plane], y, step, blend, line)
            row = out[plane, y]
            for x in range(scale.size):
                row[x] = line[x] * scale[x]
