"""Suggested places and random samples as points, which become labels once their class is filled in."""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from polcover.arrays import Array, Doubles
from polcover.errors import InputError
from polcover.files import replacing
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference
from polcover.remote import Location

# A place stands for a square of this many pixels a side.
SQUARE = 9


class Place(NamedTuple):
    row: int
    column: int
    predicted: str
    reason: str


class SamplePoint(NamedTuple):
    """A pixel of a random sample. Its `stratum` is the id of its class in the map.

    The `stratum_area` is in square metres, or in pixels without a CRS. A whole number survives any spreadsheet. Over
    the number of the stratum's points that were labelled, it is the point's weight.
    """

    row: int
    column: int
    stratum: int
    stratum_area: int


def check_format(path: Location) -> None:
    if path.suffix.lower() not in (".geojson", ".json", ".csv"):
        raise InputError(f"points are written as GeoJSON or CSV, so the name {path.name} must end in .geojson or .csv")


def columns_of(places: Sequence[Place] | Sequence[SamplePoint]) -> dict[str, Array]:
    """Their attributes, and a blank class."""
    cells = zip(places[0]._fields, zip(*places, strict=True), strict=True)
    columns = {name: np.array(column, object if isinstance(column[0], str) else np.int64) for name, column in cells}
    return columns | {"class": np.full(len(places), "", object)}


def coordinates(columns: Mapping[str, Array], georeference: Georeference | None) -> Doubles:
    """(N, 2) longitudes and latitudes. Without a georeference they are columns and negative rows, as in QGIS."""
    pixels = np.column_stack([columns["column"], columns["row"]]) + 0.5
    if not georeference:
        return pixels * (1, -1)
    with rasters.as_input_error("the scene's georeference", "cannot be turned into longitude and latitude"):
        return grids.reprojected(grids.to_map(georeference, pixels), georeference.crs, "EPSG:4326").round(9)


def coordinate_columns(points: Doubles, georeference: Georeference | None) -> dict[str, Array]:
    """What places the points in a table. Without a georeference, their rows and columns do."""
    names = ("longitude", "latitude") if georeference and georeference.crs else ("x", "y")
    return dict(zip(names, points.T, strict=True)) if georeference else {}


def write_places(path: Location, places: Sequence[Place], georeference: Georeference | None) -> None:
    write_points(path, columns_of(places), georeference)


def write_points(path: Location, columns: Mapping[str, Array], georeference: Georeference | None) -> None:
    """As CSV or GeoJSON, by the name's ending."""
    points = coordinates(columns, georeference)
    if path.suffix.lower() == ".csv":
        from polcover.outputs.tables import write_table

        write_table(path, points, coordinate_columns(points, georeference) | dict(columns), None)
        return
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    features = (
        {
            "type": "Feature",
            "properties": {name: cell if cell == cell else None for name, cell in zip(columns, row, strict=True)},
            "geometry": {"type": "Point", "coordinates": point},
        }
        for row, point in zip(rows, points.tolist(), strict=True)
    )
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False, default=str) for feature in features)
    with replacing(path) as temporary:
        temporary.write_text(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n', encoding="utf-8")
