"""Multilooking onto a coarser grid."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from polcover.arrays import Floats
from polcover.options import Options
from polcover.parallel import kernel, over_rows
from polcover.scene import Layer
from polcover.speckle.means import add_scaled


class Grid(Options):
    """Cells of `step` x `step` pixels, each described by the mean matrix of the `patch` x `patch` pixels around it."""

    step: Annotated[int, Field(ge=1, le=64)] = 1
    patch: Annotated[int, Field(ge=1, le=256)] | None = None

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


def _patch_sums(planes: Floats, step: int, margin: int) -> Floats:
    count, height, width = planes.shape
    out = np.empty((count, -(-height // step), -(-width // step)), np.float32)
    over_rows(_sum_rows, out.shape, planes, step, margin, out)
    return out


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
            row = out[plane, y]
            row[:] = 0.0
            for offset in range(step + 2 * margin):
                terms = padded[offset::step]
                for x in range(row.size):
                    row[x] += terms[x]
