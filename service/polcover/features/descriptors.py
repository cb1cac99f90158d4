"""A matrix as levels in decibels and normalised correlations, the form in which it is averaged over neighbourhoods."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from polcover.arrays import Floats, Ints
from polcover.features.base import Unit, to_decibels
from polcover.matrices import ORDER, diagonal, layout, plane_names
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows
from polcover.scene import Layer


def descriptor_units(kind: str) -> dict[str, Unit]:
    """One descriptor a matrix plane, under the plane's name."""
    parts = layout(ORDER[kind])
    return {name: Unit.NUMBER if part[2] else Unit.LEVEL for name, part in zip(plane_names(kind), parts, strict=True)}


def descriptors(layer: Layer, names: Sequence[str], out: Floats | None = None) -> Floats:
    """(len(names), H, W): 10 log10 M_ii for a diagonal plane, else the plane over sqrt(M_ii M_jj). Zero at no-data."""
    out = np.empty((len(names), *layer.valid.shape), np.float32) if out is None else out
    terms, floor = _terms(layer.kind, tuple(names)), layer.floor

    def fill(top: int, bottom: int) -> None:
        _describe_rows(layer.planes, floor, terms, out, top, bottom)
        for position, (plane, first, _) in enumerate(terms.tolist()):
            if plane == first:
                to_decibels(out[position, top:bottom])

    over_rows(fill, out.shape)
    return out


@cache
def _terms(kind: str, names: tuple[str, ...]) -> Ints:
    """For each name: its plane, and the diagonal planes of its row and its column."""
    planes, powers = [plane_names(kind).index(name) for name in names], diagonal(ORDER[kind])
    terms = [(plane, *(powers[channel] for channel in layout(ORDER[kind])[plane][:2])) for plane in planes]
    return np.array(terms, np.int64).reshape(-1, 3)


@kernel
def _describe_rows(planes: Floats, floor: Floats, terms: Ints, out: Floats, top: int, bottom: int) -> None:
    """Correlations, and floored powers. Only a matrix far from semidefinite overflows, and the clip mends that."""
    one, scales = np.float32(1), np.empty((len(planes), floor.shape[1]), np.float32)
    is_scaled = np.zeros(len(planes), np.bool_)
    for plane, first, second in terms:
        if plane != first:
            is_scaled[first] = is_scaled[second] = True
    for y in range(top, bottom):
        least = floor[y]
        for plane in range(len(planes)):
            values, scale = planes[plane, y], scales[plane]
            for x in range(least.size if is_scaled[plane] else 0):
                scale[x] = one / np.sqrt(max(values[x], least[x]))
        for position, (plane, first, second) in enumerate(terms):
            values, row, by, and_by = planes[plane, y], out[position, y], scales[first], scales[second]
            if plane == first:
                for x in range(row.size):
                    row[x] = max(values[x], least[x])
            else:
                for x in range(row.size):
                    row[x] = min(max(values[x] * by[x] * and_by[x], -one), one)
