"""Points and parcels with their attributes, as `stratify`, `suggest` and `parcels` return them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from polcover.arrays import Array
from polcover.errors import InputError, unknown
from polcover.geo import grids
from polcover.geo.georeference import Georeference
from polcover.labels import suggested
from polcover.labels.arguments import PathLike, location
from polcover.labels.vector_layers import VectorFile, VectorLayer
from polcover.outputs import places, tables
from polcover.outputs.notebooks import library
from polcover.outputs.summaries import Block, Summarised, Table, as_html

_SHOWN_ROWS, _SHOWN_COLUMNS = 5, 12


class FeatureTable(Summarised):
    """Points or parcels with their attributes. It prints, and shows in a notebook, as its command's summary.

    `table[name]` is a column as a NumPy array, and may be set. The table can be given back as labels.

    Attributes:
        columns: The columns by name. A blank is None, NaN or masked.
        geometries: The features as Shapely's geometries.
        crs: Their CRS, or None.
        notes: What was guessed or left out.

    Example:
        >>> points = polcover.stratify("map.tif")
        >>> points["class"] = true_classes
        >>> result = polcover.evaluate("map.tif", points, areas=True)
    """

    def __init__(
        self, columns: dict[str, Array], geometries: Array, crs: str | None, notes: Sequence[str], summary: list[Block]
    ) -> None:
        self.columns, self.geometries, self.crs, self.notes = columns, geometries, crs, tuple(dict.fromkeys(notes))
        self._summary = summary

    def __len__(self) -> int:
        return len(self.geometries)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __getitem__(self, name: str) -> Array:
        if name not in self.columns:
            raise KeyError(unknown("column", str(name), self.columns))
        return self.columns[name]

    def __setitem__(self, name: str, values: Any) -> None:
        if (column := np.array(values, object)).shape != (len(self),):
            raise InputError(f"the column {name!r} needs {len(self):,} values, one for each feature")
        self.columns[name] = np.fromiter((v.item() if isinstance(v, np.generic) else v for v in column), object)

    def save(self, path: PathLike) -> None:
        """Write the table as its command does: parcels as .gpkg, .parquet or .csv, and points as .geojson or .csv.

        Example:
            >>> polcover.parcels("map.tif", "register.gpkg").save("parcels.csv")
        """
        tables.check_format(target := location(path, "path"))
        tables.write_table(target, self.geometries, self.columns, self.crs)

    def to_pandas(self) -> Any:
        """The columns as a DataFrame, without geometries."""
        pandas, columns = library("pandas"), dict[str, Any]()
        for name, column in self.columns.items():
            kind = {"b": "boolean", "i": "Int64", "u": "UInt64"}.get(column.dtype.kind)
            columns[name] = pandas.array(column.tolist(), kind) if np.ma.is_masked(column) else np.ma.getdata(column)
        return pandas.DataFrame(columns)

    def to_geopandas(self) -> Any:
        """The table as a GeoDataFrame.

        Example:
            >>> polcover.parcels(prediction, register).to_geopandas().plot("predicted")
        """
        name = tables.free_name("geometry", self.columns)
        frame = self.to_pandas().assign(**{name: self.geometries})
        return library("geopandas").GeoDataFrame(frame, geometry=name, crs=self.crs)

    def as_labels(self) -> VectorFile:
        name, unreadable = "the table of features", np.zeros(len(self), bool)
        layer = VectorLayer(Path(name), "features", self.geometries, dict(self.columns), self.crs, unreadable)
        return VectorFile(Path(name), name, [layer])

    def summary(self) -> list[Block]:
        return self._summary

    def _repr_html_(self) -> str:
        names = [name for name in self.columns if not name.startswith("share_")][-_SHOWN_COLUMNS:]
        cells = ([_shown(cell) for cell in self.columns[name][:_SHOWN_ROWS].tolist()] for name in names)
        caption = f"The first of {len(self):,} rows, in {len(names)} of {len(self.columns)} columns"
        return as_html([*self._summary, caption, Table(names, list(zip(*cells, strict=True)), 0)])


def _shown(cell: Any) -> object:
    return "" if cell is None or cell != cell else f"{cell:.6g}" if isinstance(cell, float) else str(cell)[:60]


class PointTable(FeatureTable):
    """Pixels of a grid, whose `class` a user is to fill in."""

    def __init__(
        self, columns: dict[str, Array], place: Georeference | None, notes: Sequence[str], summary: list[Block]
    ) -> None:
        self._points, self._place = places.coordinates(columns, place), place
        crs = grids.LONGITUDE_LATITUDE if place and place.crs else None
        super().__init__(columns, shapely.points(self._points), crs, notes, summary)

    def save(self, path: PathLike) -> None:
        suggested.check_output(target := location(path, "path"))
        places.write_points(target, self.columns, self._place)

    def to_pandas(self) -> Any:
        return super().to_pandas().assign(**places.coordinate_columns(self._points, self._place))

    def _repr_html_(self) -> str:
        """Suggested places are all in their summary."""
        return as_html(self._summary) if "reason" in self.columns else super()._repr_html_()
