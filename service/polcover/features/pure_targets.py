"""Decompositions that take a pure target out of the coherency matrix, and leave a roll-invariant remainder.

They are Huynen's (Phenomenological theory of radar targets, 1970), the two of Barnes and Holm, and that of Holm and
Barnes (IEEE National Radar Conference, 1988).
"""

from collections.abc import Mapping
from typing import ClassVar

from polcover.arrays import Floats
from polcover.features.base import Unit
from polcover.features.eigen import EQUAL, dominant_part, eigenvalues
from polcover.features.pixelwise import TINY, Pixelwise, coherency, norm2, trace
from polcover.runtime.compiler import kernel
from polcover.scene import POWER_FLOOR


@kernel
def _huynen_rows(t3: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(t3.shape[2]):
            t = coherency(t3, y, x)
            out[0, y, x], out[1, y, x], out[2, y, x] = t.m11 / 2, (t.m22 + t.m33) / 2, (t.m22 - t.m33) / 2
            out[3, y, x], out[4, y, x] = t.m12.real, -t.m12.imag
            out[5, y, x], out[6, y, x] = t.m23.real, t.m23.imag
            out[7, y, x], out[8, y, x] = t.m13.imag, t.m13.real
            weight = max(t.m11, POWER_FLOOR * trace(t), TINY)
            out[9, y, x] = max(t.m11, 0.0)
            out[10, y, x] = min(norm2(t.m12) / weight, trace(t))
            out[11, y, x] = min(norm2(t.m13) / weight, trace(t))


class Huynen(Pixelwise):
    """The nine parameters of T = [[2 A0, C - jD, H + jG], [., B0 + B, E + jF], [., ., B0 - B]].

    `t11`, `t22` and `t33` are the diagonal of the rank-one target that shares T's first row.
    """

    units: ClassVar[Mapping[str, Unit]] = (
        dict.fromkeys(("a0", "b0"), Unit.POWER)
        | dict.fromkeys("bcdefgh", Unit.SIGNED_POWER)
        | dict.fromkeys(("t11", "t22", "t33"), Unit.POWER)
    )
    rows: ClassVar = staticmethod(_huynen_rows)


@kernel
def _barnes_rows(t3: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(t3.shape[2]):
            t = coherency(t3, y, x)
            span = trace(t)
            for plane, sense in ((0, 1j), (3, -1j)):  # up to a phase, q is (0, 1, sense) / sqrt2
                weight = max(t.m22 + t.m33 - 2 * sense.imag * t.m23.imag, POWER_FLOOR * span, TINY)
                out[plane, y, x] = min(norm2(t.m12 + sense * t.m13) / weight, span)
                out[plane + 1, y, x] = min(norm2(t.m22 + sense * t.m23) / weight, span)
                out[plane + 2, y, x] = min(norm2(t.m23.conjugate() + sense * t.m33) / weight, span)


class Barnes(Pixelwise):
    """The diagonal of (Tq)(Tq)^H / (q^H T q), for q = (0, 1, j) / sqrt2 and for q = (0, j, 1) / sqrt2."""

    units: ClassVar[Mapping[str, Unit]] = {f"{q}_t{i}{i}": Unit.POWER for q in ("first", "second") for i in (1, 2, 3)}
    rows: ClassVar = staticmethod(_barnes_rows)


@kernel
def _holm_rows(t3: Floats, out: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        for x in range(t3.shape[2]):
            t = coherency(t3, y, x)
            l1, l2, l3 = eigenvalues(t)
            part, gap = dominant_part(t, l2, l3), max(l1 - l3, EQUAL * l1, TINY)
            out[0, y, x] = max(part.m11 / gap, 0.0)
            out[1, y, x] = max(part.m22 / gap, 0.0)
            out[2, y, x] = max(part.m33 / gap, 0.0)


class Holm(Pixelwise):
    """The diagonal of (l1 - l2) u1 u1^H."""

    units: ClassVar[Mapping[str, Unit]] = dict.fromkeys(("t11", "t22", "t33"), Unit.POWER)
    rows: ClassVar = staticmethod(_holm_rows)
