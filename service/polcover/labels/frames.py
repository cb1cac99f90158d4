"""Features in data frames. Neither pandas nor GeoPandas is imported."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from polcover.arrays import Array
from polcover.labels import geometries
from polcover.labels.point_tables import GEOMETRY_HEADINGS, read_points
from polcover.labels.vector_layers import VectorFile, VectorLayer, as_text


def from_frame(frame: Any) -> VectorFile:
    """A GeoDataFrame, or a DataFrame with the columns of a table of points."""
    name = f"the {type(frame).__name__}"
    values = {str(heading): _values(column) for heading, column in frame.items()}
    kinds = {str(heading): column for heading, column in frame.items() if str(column.dtype) == "geometry"}
    geometry = str(getattr(frame, "active_geometry_name", None) or next(iter(kinds), ""))
    crs = kinds[geometry].array.crs if geometry in kinds else None
    layer = layer_of(Path(name), "labels", values, geometry, crs and crs.to_wkt())
    keys = {str(key): _values(frame.index.get_level_values(key)) for key in frame.index.names if key is not None}
    return VectorFile(Path(name), name, [replace(layer, extras={**keys, **layer.extras})])


def _values(column: Any) -> Array:
    """Numbers and times keep their types, so that they are written back as such."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    kind = dtype.kind if isinstance(dtype, np.dtype) else "O"
    if kind in "biu":
        return np.ma.array(column.to_numpy(dtype, na_value=0), mask=np.asarray(column.isna()))
    if kind == "f":
        return column.to_numpy(dtype, na_value=np.nan)
    return column.to_numpy().astype("datetime64[ms]") if kind == "M" else column.to_numpy(object, na_value=None)


def layer_of(file: Path, name: str, values: Mapping[str, Array], geometry: str, crs: str | None) -> VectorLayer:
    geometry = geometry or next((heading for heading in values if heading.lower() in GEOMETRY_HEADINGS), "")
    if geometry:
        shapes, unreadable = geometries.parsed(values[geometry])
        return VectorLayer(file, name, shapes, {k: v for k, v in values.items() if k != geometry}, crs, unreadable)
    rows = zip(*(map(as_text, column.tolist()) for column in values.values()), strict=True)
    layer = read_points([[(0, list(values)), *enumerate(map(list, rows), 1)]], file, name, tidy=True)
    values, extras = ({heading: values[heading] for heading in part} for part in (layer.values, layer.extras))
    return replace(layer, values=values, extras=extras, lines=())
