"""Label maps, and what their readers share."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polcover.arrays import Array, Ints
from polcover.errors import InputError
from polcover.formats.labels.class_table import ClassTable
from polcover.legend import LARGEST_ID, id_dtype
from polcover.scene import Georeference
from polcover.windows import Shape

POLYGON_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp")


@dataclass(frozen=True)
class Labels:
    """(H, W) class ids, with whatever else the file says of them."""

    ids: Ints
    unlabelled: int = 0
    names: dict[int, str] = field(default_factory=dict)
    colours: dict[int, str] = field(default_factory=dict)
    georeference: Georeference | None = None
    notes: tuple[str, ...] = ()


class Target(NamedTuple):
    """The grid that labels are wanted on, and how to read them.

    Classes given as text or colour take their ids from `known`. Others get new ids, unless the table is `closed`.
    """

    shape: Shape | None = None
    georeference: Georeference | None = None
    unlabelled: int = 0
    attribute: str | None = None
    known: ClassTable = ClassTable({}, {})
    closed: bool = False

    def number(self, keys: Iterable[str], known: dict[int, str], what: str) -> dict[str, int]:
        """An id for each name or colour: the known one, whatever the case, or else the next free one."""
        by_key = {key.casefold(): class_id for class_id, key in known.items()}
        taken = {self.unlabelled, *self.known.names, *self.known.colours}
        free = (class_id for class_id in range(1, LARGEST_ID) if class_id not in taken)
        for key in (ordered := sorted(keys, key=str.casefold)):
            if key.casefold() not in by_key:
                if self.closed:
                    raise InputError(f"{what} {key!r}, which the class table lacks; add it there")
                by_key[key.casefold()] = next(free)
        return {key: by_key[key.casefold()] for key in ordered}


def whole_ids(values: Array, unlabelled: int, path: Path) -> Ints:
    """Values as the smallest integers that hold them. Masked and NaN values become `unlabelled`."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {values.dtype} values, but class ids are whole numbers")
    plain = np.ma.getdata(values)
    missing = np.ma.getmaskarray(values) | (plain != plain)
    distinct = np.unique(plain[~missing & (plain != 0)]).astype(np.float64)
    distinct = distinct[distinct != unlabelled]
    if (wrong := distinct[(distinct < 0) | (distinct > LARGEST_ID) | (distinct != np.floor(distinct))]).size:
        raise InputError(
            f"{path} holds the value {wrong[0]:g}, but class ids are whole numbers from 0 to {LARGEST_ID}; "
            "if it marks unlabelled pixels, give it as --unlabelled"
        )
    ids = np.full(plain.shape, unlabelled, id_dtype(int(distinct.max(initial=0)), unlabelled))
    np.copyto(ids, plain, "unsafe", where=~missing)
    return ids
