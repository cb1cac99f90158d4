"""Which attribute of a vector layer holds the class."""

import re
from collections.abc import Sequence

import numpy as np
import shapely

from polcover.advice import option
from polcover.errors import InputError, unknown
from polcover.labels.vector_layers import VectorLayer
from polcover.legend import LARGEST_ID
from polcover.text import listed

# A row counts only where there is nothing of those above it.
_USUAL = (
    ("class", "class_name", "classname", "class_id", "label", "landcover"),
    ("classid", "classvalue", "class_code", "land_cover", "landuse", "land_use", "lulc", "cover", "crop", "category"),
    ("grndtruth", "class_value", "class_val", "classcode", "crop_name", "crop_type", "crop_code"),
)
_COUNTERS = ("id", "fid", "objectid", "ogc_fid", "gid", "gml_id", "system:index")
# How headings end, or begin, that give classes their numbers and their names.
_VALUE_WORDS = "value|val|code|cod|cd|id|number|num|nr|no|index|idx|int|key|dn"
_NAME_WORDS = "name|nam|nom|naam|label|lbl|libelle|description|descr|desc|text|txt|type|class"
_AFFIX = re.compile(rf"[_ ]?(?:{_VALUE_WORDS}|{_NAME_WORDS}|(?<=_)[nc])$|^(?:{_VALUE_WORDS}|{_NAME_WORDS})[_ ]")
_VALUE_HEADING = re.compile(rf"(?:{_VALUE_WORDS}|_c)$|^(?:{_VALUE_WORDS})[_ ]")
_NAME_HEADING = re.compile(rf"name|(?:{_NAME_WORDS}|_n)$|^(?:{_NAME_WORDS})[_ ]")
_KML_FIELDS = ("tessellate", "extrude", "visibility", "altitudemode", "draworder", "icon", "timestamp", "begin", "end")
_MEASURE = re.compile(r"(?:^|[_ ])(?:area|length|leng|len|perimeter|hectares?|ha|acres?|sqm|sqkm|m2|km2)(?:$|[_ (])")
# With more features than this, an attribute that differs for each is a serial number.
_MOST_SINGLE_FEATURES = 30


def distinct(values: Sequence[str]) -> set[str]:
    return {value.casefold() for value in values if value}


def numbers(values: Sequence[str]) -> list[float] | None:
    """None unless every value that is not blank is a number."""
    try:
        return [float(value.lstrip("'").replace(",", ".")) for value in values if value]
    except ValueError:
        return None


def find(layer: VectorLayer, name: str) -> str | None:
    """The column of this name, in any case. A shapefile keeps only the first ten letters."""
    spellings = [name.lower(), *([name.lower()[:10]] if layer.file.suffix.lower() == ".shp" else [])]
    return next((column for spelling in spellings for column in layer.columns if column.lower() == spelling), None)


def usual_columns(layer: VectorLayer) -> list[str]:
    rows = ([name for name in layer.columns if name.lower() in row and any(layer.columns[name])] for row in _USUAL)
    return next(filter(None, rows), [])


def class_column(layer: VectorLayer, asked: str | None) -> str:
    if layer.lacks(".dbf"):
        raise InputError(f"{layer.file.with_suffix('.dbf').name}, which holds the classes of {layer.file}, is missing")
    if not asked:
        return _likely_column(layer)
    if not (column := find(layer, asked)):
        raise InputError(f"{layer.file}: {unknown('attribute', asked, layer.columns)}")
    if _is_measure(layer, column):
        raise InputError(f"{column!r} in {layer.file} is each feature's size, not its class; {_offer(layer)}")
    return column


def partner(layer: VectorLayer, column: str) -> str | None:
    """The column that names each number of `column`, or numbers each of its names, as Classname and Classvalue do."""
    own = layer.columns[column]
    wants_names, stem = numbers(own) is not None, _AFFIX.sub("", column.lower())

    def is_akin(other: str) -> bool:
        return _AFFIX.sub("", other.lower()) == stem != ""

    def is_spelled_so(other: str) -> bool:
        heading = (_NAME_HEADING if wants_names else _VALUE_HEADING).search(other.lower())
        is_usual = any(other.lower() in row for row in _USUAL)
        # With one feature for each class, any serial number goes with the names.
        is_serial = not wants_names and other.lower().endswith(("id", "no", "nr", "index")) and not _repeats(own)
        return is_akin(other) or is_usual or (heading is not None and not is_serial)

    for other in sorted(filter(is_spelled_so, layer.columns), key=lambda other: not is_akin(other)):
        values = layer.columns[other]
        codes = numbers(sorted(set(values)))
        are_ids = codes is not None and all(0 <= code <= LARGEST_ID and code.is_integer() for code in codes)
        if any(values) and (codes is None if wants_names else are_ids) and _correspond(own, values):
            return other
    return None


def _correspond(first: Sequence[str], second: Sequence[str]) -> bool:
    """Whether each value of one goes with one value of the other, wherever both are filled in."""
    pairs = {(one.casefold(), other.casefold()) for one, other in set(zip(first, second, strict=True)) if one and other}
    return len(pairs) == len({one for one, _ in pairs}) == len({other for _, other in pairs}) > 0


def _likely_column(layer: VectorLayer) -> str:
    usual = usual_columns(layer)
    if usual and all(_correspond(layer.columns[usual[0]], layer.columns[other]) for other in usual):
        return min(usual, key=lambda name: (layer.columns[name].count(""), numbers(layer.columns[name]) is None))
    filled = [name for name in _possible_columns(layer) if name.lower() not in _COUNTERS]
    if len(filled) > 1 and layer.file.suffix.lower() == ".kml":
        filled = [name for name in filled if name.lower() != "description"]
    repeating = [name for name in _possible_columns(layer) if _repeats(layer.columns[name])]
    likely = usual or filled or repeating
    if len(likely) == 2 and not usual:  # names and their numbers are one attribute
        likely = [name for name in likely if numbers(layer.columns[name]) and partner(layer, name) in likely] or likely
        likely = [str(partner(layer, likely[0]))] if len(likely) == 1 else likely
    if len(likely) != 1 or (likely[0] not in repeating and len(layer.geometries) > _MOST_SINGLE_FEATURES):
        raise InputError(f"it is not clear which attribute of {layer.file} holds the class; {_offer(layer)}")
    return likely[0]


def _repeats(values: Sequence[str]) -> bool:
    return len(distinct(values)) < sum(map(bool, values))


def _possible_columns(layer: VectorLayer) -> list[str]:
    return [
        name
        for name, values in layer.columns.items()
        if any(values) and name.lower() not in _KML_FIELDS and not _is_measure(layer, name)
    ]


def _offer(layer: VectorLayer) -> str:
    counted = [f"{name} ({len(distinct(layer.columns[name]))} values)" for name in _possible_columns(layer)]
    if not counted:
        return "it has none that could, so add one, or give a folder with a file for each class"
    return f"name it with {option('attribute')}: {listed(counted, 20)}"


def _is_measure(layer: VectorLayer, column: str) -> bool:
    """By its name, or because its numbers are in proportion to the polygons' areas."""
    values = layer.columns[column]
    if not (found := numbers(values)):
        return False
    if _MEASURE.search(column.lower()):
        return True
    areas = np.nan_to_num(shapely.area(layer.geometries[[bool(value) for value in values]]))
    if len(set(found)) < 4 or areas.min() <= 0:
        return False
    ratios = np.array(found) / areas
    return bool(np.ptp(ratios) < 0.02 * abs(ratios.mean()))
