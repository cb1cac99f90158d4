"""Descriptors of a 2 x 2 covariance matrix."""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import Family, Unit
from polcover.features.pixelwise import TINY
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows
from polcover.scene import POWER_FLOOR, Layer

_UNITS = {
    "span": Unit.POWER,
    "ratio": Unit.RATIO_DB,
    "coherence": Unit.NUMBER,
    "phase": Unit.DEGREES,
    "polarisation": Unit.NUMBER,
    "entropy": Unit.NUMBER,
    "alpha": Unit.DEGREES,
    "vegetation_index": Unit.NUMBER,
    "ellipticity": Unit.DEGREES,
}


class DualPol(Family):
    """For dual- and compact-pol data: ratio, coherence, degree of polarisation, entropy, alpha and DpRVI."""

    kinds: ClassVar[tuple[str, ...]] = ("C2",)
    from_intensities: ClassVar[tuple[str, ...]] = ("span", "ratio")

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return _UNITS

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        out = np.empty((len(_UNITS), *layer.valid.shape), np.float32)
        over_rows(_rows, out.shape, layer.planes, out)
        return dict(zip(_UNITS, out, strict=True))


@kernel
def _rows(c2: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(c2.shape[2]):
            c11, c22 = np.float64(c2[0, y, x]), np.float64(c2[3, y, x])
            real, imaginary = np.float64(c2[1, y, x]), np.float64(c2[2, y, x])
            span, cross = c11 + c22, math.sqrt(real * real + imaginary * imaginary)
            first, second = max(c11, POWER_FLOOR * span, 1e-100), max(c22, POWER_FLOOR * span, 1e-100)
            polarised = math.sqrt((c11 - c22) ** 2 + 4 * cross * cross)
            m = min(polarised / (span + TINY), 1.0)
            p1, p2 = (1 + m) / 2, (1 - m) / 2
            alpha1 = math.atan2(2 * cross, c11 - c22) / 2
            out[0, y, x] = span
            out[1, y, x] = 10 * math.log10(second / first)
            out[2, y, x] = min(cross / math.sqrt(first * second), 1.0)
            out[3, y, x] = math.degrees(math.atan2(imaginary, real))
            out[4, y, x] = m
            out[5, y, x] = -(p1 * math.log2(p1) + p2 * math.log2(p2 + TINY))
            out[6, y, x] = math.degrees(p1 * alpha1 + p2 * (math.pi / 2 - alpha1))
            out[7, y, x] = 1 - m * p1
            out[8, y, x] = math.degrees(math.asin(min(max(2 * imaginary / (polarised + TINY), -1.0), 1.0)) / 2)
