"""The strata of a random sample, which its points carry in the attributes `stratum` and `stratum_area`."""

import re
from typing import NamedTuple

import numpy as np
import shapely

from polcover.arrays import Doubles, Ints
from polcover.errors import InputError
from polcover.labels import attributes
from polcover.labels.vector_layers import VectorLayer

# As a spreadsheet shows a whole number, with any mark between its thousands.
_GROUPED = re.compile(r"([1-9]\d{0,2}([.,' ])\d{3}(?:\2\d{3})*)((?!\2)[.,]\d*)?")
# A spreadsheet may round a number in one row and not in another.
_ROUNDING = 0.01


class PointStrata(NamedTuple):
    """The strata's `names`, and the index among them of each point's, or -1 where that is blank.

    `areas` are in square metres, or in pixels for a map without a CRS. The samples of release 0.3.0 have none.
    """

    names: list[str]
    of_point: Ints
    areas: Doubles | None


def read_strata(layer: VectorLayer) -> PointStrata | None:
    """None unless the layer is points with strata."""
    area_column = attributes.find(layer, "stratum_area")
    column = attributes.find(layer, "stratum") or area_column
    if not (column and any(layer.columns[column])) or (shapely.get_dimensions(layer.geometries) > 0).any():
        return None
    cells = [_name(cell) for cell in layer.without_unreadable().columns[column]]
    index = {name: number for number, name in enumerate(sorted(set(cells) - {""}))}
    of_point = np.array([index.get(cell, -1) for cell in cells])
    if not (area_column and any(layer.columns[area_column])):
        return PointStrata(list(index), of_point, None)
    given = np.array([_area(cell) for cell in layer.columns[area_column]])
    if (wrong := (of_point >= 0) & ~((given > 0) & np.isfinite(given))).any():
        raise InputError(
            f"{layer.file}: {area_column!r} must be the stratum's area, as `stratify` wrote it, but is blank or no "
            f"positive number at {layer.named(wrong)}"
        )
    areas = np.array([np.median(given[of_point == number]) for number in index.values()])
    if (wrong := (of_point >= 0) & (abs(given / areas[of_point] - 1) > _ROUNDING)).any():
        raise InputError(
            f"{layer.file}: the points of one stratum differ in {area_column!r}, at {layer.named(wrong)}; "
            "samples that were drawn from different maps cannot be scored as one"
        )
    return PointStrata(list(index), of_point, areas)


def _name(cell: str) -> str:
    """A whole number is one stratum however it is spelled."""
    numbers = attributes.numbers([cell])
    return str(int(numbers[0])) if numbers and numbers[0].is_integer() else cell.casefold()


def _area(cell: str) -> float:
    if grouped := _GROUPED.fullmatch(cell.lstrip("'")):
        cell = grouped[1].replace(grouped[2], "") + (grouped[3] or "")
    return (attributes.numbers([cell]) or [np.nan])[0]
