"""Multilooking onto a coarser grid."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from polcover.arrays import Floats, Ints, Mask
from polcover.options import Options
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.parallel import over_rows
from polcover.scene import Layer
from polcover.speckle.means import add_scaled


class Cells(Options):
    """Cells of `step` x `step` pixels, each described by the mean matrix of the `patch` x `patch` pixels around it.

    With a `stride`, features are still computed from every cell, but only the middle cell of each `stride` x `stride`
    block is classified. Probabilities are interpolated between the cells that are classified.
    """

    step: Annotated[int, Field(ge=1, le=64)] = 1
    patch: Annotated[int, Field(ge=1, le=256)] | None = None
    stride: Annotated[int, Field(ge=1, le=15)] = 1

    @model_validator(mode="after")
    def _centred(self) -> Self:
        if self.patch is not None and (self.patch < self.step or (self.patch - self.step) % 2):
            raise ValueError("to be centred on its cell, patch must equal step or exceed it by an even number")
        return self

    @property
    def margin(self) -> int:
        """How far a patch reaches past its cell."""
        return ((self.patch or self.step) - self.step) // 2

    def apply(self, layer: Layer) -> Layer:
        """The layer on this grid. A cell is valid if one of its own pixels is."""
        if self.step == 1 and not self.margin:
            return layer
        ones = layer.valid[None].astype(np.float32)
        count = _patch_sums(ones, self.step, self.margin)
        valid = (_patch_sums(ones, self.step, 0) if self.margin else count)[0] > 0
        means = _patch_sums(layer.planes, self.step, self.margin)
        means *= np.divide(1, count, out=np.zeros_like(count), where=valid)
        return Layer(layer.kind, means, valid)

    def classified_cells(self, valid: Mask) -> tuple[Ints, Ints]:
        """The row and column of each block's middle cell, or of the nearest in the block that is valid."""
        blocks = -(-valid.shape[0] // self.stride), -(-valid.shape[1] // self.stride)
        corners, last = np.indices(blocks) * self.stride, np.reshape(valid.shape, (2, 1, 1)) - 1
        middle = (self.stride - 1) / 2
        offsets = sorted(np.ndindex(self.stride, self.stride), key=lambda own: math.dist(own, (middle, middle)))
        chosen, found = corners.copy(), np.zeros(blocks, bool)
        for offset in offsets:
            cells = np.minimum(corners + np.reshape(offset, (2, 1, 1)), last)
            np.copyto(chosen, cells, where=(usable := valid[*cells] & ~found))
            if (found := found | usable).all():
                break
        return chosen[0], chosen[1]


def _patch_sums(planes: Floats, step: int, margin: int) -> Floats:
    count, height, width = planes.shape
    out = np.empty((count, -(-height // step), -(-width // step)), np.float32)
    over_rows(_sum_rows, out.shape, planes, step, margin, out)
    return out


@inline
def _sum_columns(columns: Floats, step: int, patch: int, out: Floats) -> None:
    for x in range(out.size):
        total = np.float32(0)
        for offset in range(patch):
            total += columns[np.uint64(x * step + offset)]
        out[x] = total


@kernel
def _sum_rows(planes: Floats, step: int, margin: int, out: Floats, top: int, bottom: int) -> None:
    _, height, width = planes.shape
    padded = np.zeros(out.shape[2] * step + 2 * margin, np.float32)
    columns = padded[margin : margin + width]
    for plane in range(planes.shape[0]):
        for y in range(top, bottom):
            columns[:] = 0.0
            for source in range(max(y * step - margin, 0), min((y + 1) * step + margin, height)):
                add_scaled(columns, planes[plane, source], np.float32(1))
            if step == 2 and not margin:  # only constants are compiled to vector instructions
                _sum_columns(padded, 2, 2, out[plane, y])
            else:
                _sum_columns(padded, step, step + 2 * margin, out[plane, y])
