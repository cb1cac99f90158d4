"""A layer of features in memory, whatever it was read from."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Array, Ints, Mask
from polcover.text import listed, one_line

# What spreadsheets and databases write in place of nothing.
_BLANKS = frozenset(("", "-", "--", "?", "na", "n/a", "nan", "null", "<null>", "#n/a", "#value!", "#ref!", "#null!"))
_IDENTIFIER = re.compile(r"id$|^id|name|^n[or]$|number", re.IGNORECASE)
_MOST_NAMED = 8


def as_text(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = "" if value is None else one_line(str(value))
    return "" if text.lower() in _BLANKS or text in ("NaT", "<NA>") else text


class _Texts(Mapping[str, list[str]]):
    """A register has many attributes, so each is turned into text only when it is asked for."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values, self._texts = values, dict[str, list[str]]()

    def __getitem__(self, name: str) -> list[str]:
        if name not in self._texts:
            self._texts[name] = list(map(as_text, self._values[name].tolist()))
        return self._texts[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


@dataclass(frozen=True, eq=False)
class VectorLayer:
    """Geometries, which may be None, and the `values` of their attributes, which may be masked.

    `extras` are columns that are never the class: the primary key, or a table's coordinates. `lines` are the features'
    lines in a table. A feature that is `unreadable` has something in place of a geometry.
    """

    file: Path
    name: str
    geometries: Array
    values: Mapping[str, Array]
    crs: str | None
    unreadable: Mask
    in_pixels: bool = False
    notes: tuple[str, ...] = ()
    extras: Mapping[str, Array] = field(default_factory=dict)
    lines: Sequence[int] = ()

    @cached_property
    def columns(self) -> Mapping[str, list[str]]:
        """The attributes as text, in which "" is blank."""
        return _Texts(self.values)

    def without_unreadable(self) -> "VectorLayer":
        """With blank attributes for unreadable features, such as a table's row of units, unless all are unreadable."""
        if not self.unreadable.any() or self.unreadable.all():
            return self
        return replace(self, values={k: np.ma.masked_where(self.unreadable, v) for k, v in self.values.items()})

    def take(self, rows: Ints) -> "VectorLayer":
        """Only these features."""
        values, extras = ({name: column[rows] for name, column in part.items()} for part in (self.values, self.extras))
        lines = [self.lines[row] for row in rows.tolist()] if self.lines else ()
        shapes, unreadable = self.geometries[rows], self.unreadable[rows]
        return replace(self, geometries=shapes, values=values, extras=extras, unreadable=unreadable, lines=lines)

    def lacks(self, suffix: str) -> bool:
        return lacks(self.file, suffix)

    def named(self, chosen: Mask) -> str:
        """Some features as their user would find them: by line, by an attribute that differs for each, or by place."""
        columns = _Texts({**self.values, **self.extras})
        unique = (name for name in columns if _IDENTIFIER.search(name) and len({*columns[name]} - {""}) == len(chosen))
        names: Sequence[object]
        if self.lines:
            heading, names = "line", self.lines
        elif column := next(unique, None):
            heading, names = column, columns[column]
        else:
            heading, names = "counted from 1, feature", range(1, len(chosen) + 1)
        return f"{heading} {listed([str(names[index]) for index in np.flatnonzero(chosen).tolist()], _MOST_NAMED)}"


class VectorFile(NamedTuple):
    """The layers of a file, folder or data frame. `layer` is the one that its source string names."""

    path: Path
    name: str
    layers: Sequence[VectorLayer]
    layer: str | None = None


def lacks(file: Path, suffix: str) -> bool:
    """Whether this is a shapefile without one of its side files."""
    if file.suffix.lower() not in (".shp", ".dbf"):
        return False
    return f"{file.stem}{suffix}".lower() not in (other.name.lower() for other in file.parent.iterdir())
