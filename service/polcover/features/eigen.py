"""The 3 x 3 Hermitian eigenproblem, and Cloude and Pottier's decomposition by it (IEEE TGRS 35(1), 1997)."""

import math
from collections.abc import Collection, Mapping
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import Unit
from polcover.features.pixelwise import TINY, Hermitian, Pixelwise, coherency, norm2, trace
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.parallel import over_rows
from polcover.scene import Layer

Triple = tuple[float, float, float]

# Eigenvalues closer than this share of the span are equal as far as float32 input can tell.
EQUAL = 1e-6


@inline
def eigenvalues(t: Hermitian) -> Triple:
    """The roots of the characteristic cubic, largest first, by its trigonometric solution. They may be negative."""
    mean = trace(t) / 3
    a, b, c = t.m11 - mean, t.m22 - mean, t.m33 - mean
    n12, n13, n23 = norm2(t.m12), norm2(t.m13), norm2(t.m23)
    radius = math.sqrt((a * a + b * b + c * c + 2 * (n12 + n13 + n23)) / 6)
    determinant = a * b * c + 2 * (t.m12 * t.m23 * t.m13.conjugate()).real - a * n23 - b * n13 - c * n12
    cosine = math.cos(math.acos(min(max(determinant / (2 * radius**3 + TINY), -1.0), 1.0)) / 3)
    offset = math.sqrt(3 * max(1 - cosine * cosine, 0.0))
    return mean + 2 * radius * cosine, mean + radius * (offset - cosine), mean - radius * (offset + cosine)


@inline
def dominant_part(t: Hermitian, l2: float, l3: float) -> Hermitian:
    """(T - l2)(T - l3), which is (l1 - l2)(l1 - l3) u1 u1^H."""
    total, product = l2 + l3, l2 * l3
    n12, n13, n23 = norm2(t.m12), norm2(t.m13), norm2(t.m23)
    return Hermitian(
        t.m11 * (t.m11 - total) + n12 + n13 + product,
        t.m12 * (t.m11 + t.m22 - total) + t.m13 * t.m23.conjugate(),
        t.m13 * (t.m11 + t.m33 - total) + t.m12 * t.m23,
        t.m22 * (t.m22 - total) + n12 + n23 + product,
        t.m23 * (t.m22 + t.m33 - total) + t.m12.conjugate() * t.m13,
        t.m33 * (t.m33 - total) + n13 + n23 + product,
    )


@inline
def _first_component(t: Hermitian, own: float, second: float, third: float) -> float:
    """|u[0]|^2 of the eigenvector of `own`, by the eigenvector-eigenvalue identity."""
    minor = (own - t.m22) * (own - t.m33) - norm2(t.m23)
    return min(max(minor / ((own - second) * (own - third)), 0.0), 1.0)


@inline
def _share(remainder: float, moment: float, larger: float, smaller: float, equal: float) -> float:
    """The larger eigenvalue's part of two weights, from their sum and their eigenvalue-weighted sum."""
    if larger - smaller <= equal:
        return remainder
    return min(max((moment - smaller * remainder) / (larger - smaller), 0.0), remainder)


@inline
def first_components(t: Hermitian, values: Triple) -> Triple:
    """|u_i[0]|^2 for the three eigenvectors, which is cos^2 alpha_i.

    Only the most isolated eigenvalue is put into the identity, which divides by eigenvalue gaps. The other two follow
    from sum w_i = 1 and sum l_i w_i = T11. Equal eigenvalues leave their eigenvectors free: the first of them is taken
    as near the first axis as it can be.
    """
    l1, l2, l3 = values
    equal = EQUAL * abs(l1)
    if l1 - l3 <= equal:
        return 1.0, 0.0, 0.0
    if l1 - l2 >= l2 - l3:
        w1 = _first_component(t, l1, l2, l3)
        w2 = _share(1 - w1, t.m11 - l1 * w1, l2, l3, equal)
        return w1, w2, 1 - w1 - w2
    w3 = _first_component(t, l3, l1, l2)
    w1 = _share(1 - w3, t.m11 - l3 * w3, l1, l2, equal)
    return w1, 1 - w3 - w1, w3


@inline
def _information(p: float) -> float:
    return -p * math.log(p + TINY)


@inline
def _alpha(cos_squared: float) -> float:
    return math.acos(math.sqrt(max(cos_squared, 0.0)))


@inline
def _anisotropy(values: Triple) -> float:
    l1, l2, l3 = max(values[0], 0.0), max(values[1], 0.0), max(values[2], 0.0)
    return (l2 - l3) / (l2 + l3) if l2 + l3 > EQUAL * (l1 + l2 + l3) else 0.0


@kernel
def _anisotropy_rows(t3: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(t3.shape[2]):
            out[y, x] = _anisotropy(eigenvalues(coherency(t3, y, x)))


@kernel
def _rows(t3: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(t3.shape[2]):
            t = coherency(t3, y, x)
            values = eigenvalues(t)
            w1, w2, w3 = first_components(t, values)
            l1, l2, l3 = max(values[0], 0.0), max(values[1], 0.0), max(values[2], 0.0)
            scale = 1 / (l1 + l2 + l3 + TINY)
            p1, p2, p3 = l1 * scale, l2 * scale, l3 * scale
            h = (_information(p1) + _information(p2) + _information(p3)) / math.log(3.0)
            a = _anisotropy(values)
            out[0, y, x] = h
            out[1, y, x] = a
            out[2, y, x] = math.degrees(p1 * _alpha(w1) + p2 * _alpha(w2) + p3 * _alpha(w3))
            out[3, y, x] = h * a
            out[4, y, x] = h * (1 - a)
            out[5, y, x] = (1 - h) * a
            out[6, y, x] = (1 - h) * (1 - a)
            out[7, y, x] = l1


class Cloude(Pixelwise):
    """Entropy, anisotropy and mean alpha; the four products of H and A; the largest eigenvalue."""

    units: ClassVar[Mapping[str, Unit]] = {
        "entropy": Unit.NUMBER,
        "anisotropy": Unit.NUMBER,
        "alpha": Unit.DEGREES,
        "h_a": Unit.NUMBER,
        "h_1ma": Unit.NUMBER,
        "1mh_a": Unit.NUMBER,
        "1mh_1ma": Unit.NUMBER,
        "lambda1": Unit.POWER,
    }
    rows: ClassVar = staticmethod(_rows)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        """Anisotropy alone needs no eigenvector and no logarithm."""
        if set(wanted) != {"anisotropy"}:
            return super().compute(layer, wanted)
        out = np.empty(layer.valid.shape, np.float32)
        over_rows(_anisotropy_rows, out.shape, layer.t3, out)
        return {"anisotropy": out}
