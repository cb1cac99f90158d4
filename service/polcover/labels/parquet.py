"""Features in GeoParquet: one file, or a folder of parts, which may be partitioned as Hive does it."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import shapely
from rasterio.errors import CRSError

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo import grids
from polcover.labels.frames import layer_of
from polcover.labels.joining import concatenated
from polcover.labels.vector_layers import VectorLayer
from polcover.remote import archives

SUFFIXES = (".parquet", ".geoparquet", ".pq")
# GeoParquet without a CRS is in longitude and latitude.
_DEFAULT_CRS = grids.LONGITUDE_LATITUDE
_EXACT_DIGITS = 15
# As Spark, Dask, Arrow and DuckDB name the parts of one table.
_PART = re.compile(r"(part|data)[-._]\d+.*")
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def is_table(path: Path) -> bool:
    """Whether a file or a folder is one Parquet table. A folder of files with names of their own is several."""
    if path.suffix.lower() in SUFFIXES or not path.is_dir():
        return path.suffix.lower() in SUFFIXES
    parts = [part for part in _parts(path) if part.suffix.lower() in SUFFIXES]
    return bool(parts) and all(part.parent != path or _PART.fullmatch(part.name) for part in parts)


def _parts(folder: Path, any_folder: bool = False) -> Iterator[Path]:
    for entry in archives.contents(folder):
        if entry.is_dir():
            yield from _parts(entry, any_folder) if any_folder or "=" in entry.name else ()
        elif not entry.name.startswith("_") and entry.suffix.lower() in ("", *SUFFIXES):
            yield entry


def read(path: Path) -> VectorLayer:
    """Each part has its own CRS. A folder that is named KEY=VALUE gives its parts that attribute."""
    if not path.is_dir():
        return _read_file(path)
    layers = []
    for part in _parts(path, any_folder=True):
        layer = _read_file(part)
        keys = (name.split("=", 1) for name in part.relative_to(path).parts[:-1] if "=" in name)
        shared = {unquote(key): None if value == _NO_VALUE else unquote(value) for key, value in keys}
        values = {key: np.full(len(layer.geometries), value, object) for key, value in shared.items()}
        layers.append(replace(layer, values={**values, **layer.values}))
    if not layers:
        raise InputError(f"{path} is not a readable GeoParquet folder: it holds no Parquet file")
    return replace(concatenated(layers), file=path, name=path.stem)


def _read_file(file: Path) -> VectorLayer:
    try:
        import pyarrow.parquet
    except ImportError:
        raise InputError(f"reading {file} needs pyarrow: install polcover[parquet]") from None
    try:
        with pyarrow.parquet.ParquetFile(file) as opened:
            table, (geometry, facts) = opened.read(), _geometry_column(opened)
        index = {path[0] for path in facts.get("covering", {}).get("bbox", {}).values()}
        values = {name: _values(table[name]) for name in table.column_names if name not in {geometry, *index}}
        if geometry:
            values[geometry] = _shapes(table[geometry].combine_chunks(), facts.get("encoding", "WKB"))
        crs = facts.get("crs", _DEFAULT_CRS)
        crs = grids.wkt(json.dumps(crs)) if isinstance(crs, dict) else crs
    except (pyarrow.ArrowException, OSError, KeyError, CRSError) as error:
        raise InputError(f"{file} is not a readable GeoParquet file: {error}") from None
    return layer_of(file, file.stem, values, geometry, crs)


def _geometry_column(opened: Any) -> tuple[str, dict[str, Any]]:
    """Its name, and what GeoParquet's metadata says of it. Where that names no CRS, Parquet's own type may."""
    metadata = opened.metadata.metadata or {}
    described = json.loads(metadata.get(b"geo", "{}"))
    columns = map(opened.schema.column, range(opened.metadata.num_columns))
    typed = {
        column.path: json.loads(column.logical_type.to_json()).get("crs", "")
        for column in columns
        if column.logical_type.type in ("GEOMETRY", "GEOGRAPHY")
    }
    name = described.get("primary_column", "")
    facts = described["columns"][name] if name else {}
    name = name or next(iter(typed), "")
    if name in typed and not facts.get("crs") and (typed[name] or "crs" not in facts):
        facts["crs"] = _typed_crs(typed[name], metadata)
    return name, facts if name else {"crs": None}


def _typed_crs(text: str, metadata: dict[bytes, bytes]) -> Any:
    """Parquet gives a CRS as a code, as PROJJSON or WKT, or as the key of the metadata that holds PROJJSON."""
    if text.startswith("projjson:"):
        text = metadata[text.removeprefix("projjson:").encode()].decode()
    if text.startswith("{"):
        return json.loads(text)
    if code := re.fullmatch(r"(?:srid:|epsg:)?(\d+)", text, re.IGNORECASE):
        return grids.wkt(int(code[1])) if int(code[1]) else None
    if text.upper() in ("", "OGC:CRS84"):
        return _DEFAULT_CRS
    return grids.wkt(text) if re.fullmatch(r"[A-Z]+:\w+", text) else grids.parsed_crs(text)


def _values(column: Any) -> Array:
    import pyarrow

    kinds = pyarrow.types
    if kinds.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if kinds.is_decimal(column.type) and column.type.precision <= _EXACT_DIGITS:
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if kinds.is_integer(column.type) or kinds.is_boolean(column.type):
        filled = column.fill_null(pyarrow.scalar(0).cast(column.type))
        return np.ma.array(filled.to_numpy(), mask=column.is_null().to_numpy())
    is_time = kinds.is_date(column.type) or (kinds.is_timestamp(column.type) and not column.type.tz)
    if is_time or kinds.is_floating(column.type):
        return column.to_numpy()
    return np.fromiter(column.to_pylist(), object, len(column))


def _shapes(column: Any, encoding: str) -> Array:
    """WKB as it is, or GeoArrow's nested lists of coordinates as geometries."""
    column, offsets = getattr(column, "storage", column), list[Array]()
    if encoding.upper() == "WKB":
        return column.to_numpy(zero_copy_only=False)
    present = column.is_valid().to_numpy(zero_copy_only=False)
    column, shapes = column.drop_null(), np.full(len(present), None)
    while hasattr(column, "offsets"):
        offsets, column = [column.offsets.to_numpy(), *offsets], column.values
    points = np.stack([column.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"], axis=1)
    shapes[present] = shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], points, offsets or None)
    return shapes
