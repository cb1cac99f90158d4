"""Reading the layers of any file that pyogrio opens, of GeoParquet and of tables of points."""

import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import shapely

from polcover.arrays import Array
from polcover.errors import InputError, unknown
from polcover.labels import geometries, parquet
from polcover.labels.point_tables import read_points
from polcover.labels.vector_layers import VectorFile, VectorLayer, as_text, lacks
from polcover.remote import archives
from polcover.remote.gdal_limits import check_vectors
from polcover.text import encoding_notes, guessed_code_page, one_line, read_tables

_PARQUET = parquet.SUFFIXES
_IN_FOLDERS = (".geojson", ".json", ".gpkg", ".shp", ".kml", ".fgb", ".gml", ".sqlite", ".tab", ".gdb", *_PARQUET)
_TEXT_TABLES = (".csv", ".tsv", ".txt")
_SPREADSHEETS = (".xlsx", ".ods")
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj")
_DAMAGE = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError, ValueError)
_DIMENSIONS = {"point": 0, "line": 1, "curve": 1, "polygon": 2, "surface": 2}
_WITH_ZONE = re.compile(r"T.*[Z+-]")


def read_vectors(path: Path, name: str, choices: Mapping[str, str]) -> VectorFile:
    """`choices` are the parts of a QGIS source string. In a folder of several files, each layer has its file's name."""
    if path.suffix.lower() in _SHAPEFILE_PARTS and path.with_suffix(".shp").exists():
        path = path.with_suffix(".shp")
    files = [path]
    if path.is_dir() and path.suffix.lower() != ".gdb" and not parquet.is_table(path):
        files = [entry for entry in archives.contents(path) if entry.suffix.lower() in _IN_FOLDERS]
    if {"layername", "layerid"} <= choices.keys():
        raise InputError(f"for {path}, the layer is named twice, by layername and layerid; leave one out")
    if len(files) > 1 and "layerid" in choices:
        raise InputError(f"{path} holds several files, so layerid names no layer; give |layername= instead")
    layers = []
    for file in files:
        if file.suffix.lower() == ".shp" and lacks(file, ".shx"):
            raise InputError(f"{file.with_suffix('.shx').name} is missing beside {file}; a shapefile needs it")
        with _as_input_error(file, "picture, raster or vector file of labels"):
            in_file = list(_layers_of(file, choices))
        layers += [replace(in_file[0], name=file.stem)] if len(files) > 1 and len(in_file) == 1 else in_file
    return VectorFile(
        path, name, layers, layers[0].name if layers and "layerid" in choices else choices.get("layername")
    )


def read_table(file: Path) -> VectorLayer:
    """A dBase file without geometries."""
    with _as_input_error(file, "table"):
        return _read_layer(file, file.stem, {})


@contextmanager
def _as_input_error(file: Path, what: str) -> Iterator[None]:
    """GDAL's warnings are of features that are then mended, or left out with a note."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except _DAMAGE as error:
        raise InputError(f"{file} is not a readable {what}: {error}") from None


def _layers_of(file: Path, choices: Mapping[str, str]) -> Iterator[VectorLayer]:
    suffix = _PARQUET[0] if parquet.is_table(file) else file.suffix.lower()
    if suffix in (*_PARQUET, *_TEXT_TABLES, *_SPREADSHEETS) and (
        filters := choices.keys() & {"subset", "geometrytype"}
    ):
        raise InputError(f"|{min(filters)}= cannot be applied to {file}; save the chosen features as a GeoPackage")
    if suffix not in (*_PARQUET, *_TEXT_TABLES):
        check_vectors(file)
    kinds = {file.stem: "table"} if suffix in (*_PARQUET, *_TEXT_TABLES) else dict(pyogrio.list_layers(file).tolist())
    names = [name for name in kinds if name.lower() == choices.get("layername", "").lower()] or list(kinds)
    if "layerid" in choices:
        if not choices["layerid"].isdecimal() or int(choices["layerid"]) >= len(names):
            raise InputError(f"{file}: {unknown('layerid', choices['layerid'], map(str, range(len(names))))}")
        names = [names[int(choices["layerid"])]]
    for name in names:
        if suffix in _PARQUET:
            yield parquet.read(file)
        elif suffix in _TEXT_TABLES:
            yield replace(read_points(read_tables(file), file, name), notes=tuple(encoding_notes(file)))
        elif kinds[name]:
            yield _read_layer(file, name, choices)
        elif suffix in _SPREADSHEETS:
            _, _, _, values = pyogrio.raw.read(file, layer=name, HEADERS="DISABLE", FIELD_TYPES="STRING")
            rows = [[one_line(cell or "") for cell in row] for row in zip(*values, strict=True)]
            yield read_points([[row for row in enumerate(rows, 1) if any(row[1])]], file, name)


def _read_layer(file: Path, name: str, choices: Mapping[str, str]) -> VectorLayer:
    key, subset = pyogrio.read_info(file, layer=name).get("fid_column"), choices.get("subset")
    try:
        facts, fids, wkb, cells = pyogrio.raw.read(
            file, layer=name, where=subset, return_fids=True, datetime_as_string=True
        )
    except _DAMAGE as error:
        if not subset:
            raise
        raise InputError(f"the subset {subset!r} cannot be applied to {file}: {error}") from None
    values = {}
    for heading, dtype, column in zip(facts["fields"], facts["dtypes"], cells, strict=True):
        values[str(heading)] = column = _typed(column, dtype)
        if np.ma.is_masked(column) and column.dtype == np.int64 and abs(column).max() >= 2**53:
            # With gaps, whole numbers arrive as floats, which have fewer digits.
            filled = ~np.ma.getmaskarray(column)
            exact = pyogrio.raw.read(file, layer=name, columns=[heading], fids=fids[filled], read_geometry=False)
            column[filled] = exact[3][0]
    if file.suffix.lower() in (".gml", ".xml"):
        links = _links(file, name, fids)
        values |= {key: link for key, link in links.items() if key not in values or not any(values[key].tolist())}
    notes = _recode(values, file) if lacks(file, ".cpg") else []
    shapes, unreadable = geometries.parsed(np.full(len(fids), None) if wkb is None else wkb)
    is_counter = not key and np.array_equal(fids - fids[:1], np.arange(len(fids))) and not (fids[:1] > 1).any()
    extras = {} if is_counter or (key or "fid").lower() in map(str.lower, values) else {key or "fid": fids}
    kept = _of_type(shapes, choices["geometrytype"]) if "geometrytype" in choices else slice(None)
    values, extras = ({heading: column[kept] for heading, column in part.items()} for part in (values, extras))
    return VectorLayer(
        file, one_line(name), shapes[kept], values, facts["crs"], unreadable[kept], notes=tuple(notes), extras=extras
    )


def _links(file: Path, name: str, fids: Array) -> dict[str, Array]:
    """The elements of GML that link to a code list, as INSPIRE's do: each link, and its title or else its code.

    GDAL passes over them if a schema lies beside the file, so it is shown the file alone.
    """
    with file.open("rb") as stream:
        if b"/1999/xlink" not in stream.read(2**20):
            return {}
    with tempfile.TemporaryDirectory() as folder:
        (alone := Path(folder, file.name)).symlink_to(file.absolute())
        settings = {"GML_ATTRIBUTES_TO_OGR_FIELDS": "YES", "DOWNLOAD_SCHEMA": "NO"}
        try:
            facts, all_fids, _, cells = pyogrio.raw.read(alone, name, read_geometry=False, return_fids=True, **settings)
        except _DAMAGE:  # only its schema says what its features are
            return {}
    row_of = {fid: row for row, fid in enumerate(all_fids.tolist())}
    if not row_of.keys() >= set(fids.tolist()):
        return {}
    rows = [row_of[fid] for fid in fids.tolist()]
    columns, links = {str(heading): column[rows] for heading, column in zip(facts["fields"], cells, strict=True)}, {}
    for stem in dict.fromkeys(
        heading.rpartition("_")[0] for heading in columns if heading.endswith(("_href", "_title"))
    ):
        titles, targets = (
            columns.get(f"{stem}_{part}", np.full(len(rows), None)).tolist() for part in ("title", "href")
        )
        codes = [re.split("[/#]", target)[-1] if isinstance(target, str) else None for target in targets]
        links[stem] = np.fromiter((as_text(title) or code for title, code in zip(titles, codes, strict=True)), object)
        links |= {f"{stem}_href": columns[f"{stem}_href"]} if any(codes) else {}
    return links


def _typed(column: Array, dtype: str) -> Array:
    """A column with the type that the file gives it. Times that have a zone are objects."""
    if dtype.startswith("datetime"):
        with suppress(ValueError):
            if any(_WITH_ZONE.search(cell) for cell in column if cell):
                return np.array([cell and datetime.fromisoformat(cell) for cell in column], object)
            return np.array([(cell or "NaT").replace("/", "-") for cell in column], dtype)
    elif column.dtype.kind == "f" and dtype.startswith(("int", "bool")):
        return np.ma.array(np.nan_to_num(column).astype(dtype), mask=np.isnan(column))
    return column


def _recode(values: dict[str, Array], file: Path) -> list[str]:
    """GDAL reads a dBase file that names no code page as Latin-1. Mend it if it is UTF-8, and else note the guess."""
    texts = {cell for column in values.values() if column.dtype == object for cell in column if isinstance(cell, str)}
    foreign = sorted(text for text in texts if not text.isascii())
    try:
        raw = {text: text.encode("latin-1") for text in foreign}
    except UnicodeEncodeError:  # its header names another code page
        return []
    try:
        meant: dict[Any, str] = {text: data.decode("utf-8") for text, data in raw.items()}
    except UnicodeDecodeError:
        cure = f"write its code page, such as CP932 or CP1250, in {file.with_suffix('.cpg').name}"
        return guessed_code_page(file.name, " ".join(foreign[:100]), cure)
    for heading, column in values.items() if meant else ():
        if column.dtype == object:
            values[heading] = np.array([meant.get(cell, cell) for cell in column], object)
    return []


def _of_type(shapes: Array, geometry_type: str) -> Array:
    dimensions = [dimension for word, dimension in _DIMENSIONS.items() if word in geometry_type.lower()]
    if not dimensions:
        raise InputError(unknown("geometrytype", geometry_type, ("Point", "LineString", "Polygon")))
    return shapely.get_dimensions(shapes) == dimensions[-1]
