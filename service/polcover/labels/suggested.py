"""Layers that `suggest` or `stratify` wrote and a user filled in. They are known by their attributes, in any format."""

import numpy as np
import shapely

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.labels import attributes
from polcover.labels.base import LabelOptions
from polcover.labels.vector_files import read_vectors
from polcover.labels.vector_layers import VectorLayer
from polcover.outputs.places import SQUARE, Place, SamplePoint, check_format
from polcover.remote import Location, local_copy

# The samples of release 0.3.0 have no areas.
_SAMPLES = ("row", "column", "stratum"), ("stratum_area",)


def recognises(layer: VectorLayer) -> bool:
    return _has(layer, Place._fields) or any(_has(layer, fields) for fields in _SAMPLES)


def _has(layer: VectorLayer, fields: tuple[str, ...]) -> bool:
    """In a table, the row and column are among the coordinates."""
    return all(attributes.find(layer, name) or name in map(str.lower, layer.extras) for name in fields)


def check_output(out: Location) -> None:
    """Refuse to write places over a file that holds a user's work, in `class` or in an attribute that they added."""
    check_format(out)
    if not out.is_file() or not out.stat().st_size:
        return
    for layer in read_vectors(local_copy(out), out.name, {}).layers:
        filled = {name.lower() for name, values in layer.columns.items() if any(values)}
        if not recognises(layer) or filled - {*Place._fields, *SamplePoint._fields}:
            raise InputError(f"{out} holds labels, which would be lost; choose another name")


def options_for(layer: VectorLayer, options: LabelOptions) -> LabelOptions:
    """An attribute or layer that was named for another label file does not apply, and `predicted` is never guessed."""
    attribute = attributes.find(layer, options.attribute or "class") or attributes.find(layer, "class")
    if not attribute or not any(layer.columns[attribute]):
        raise InputError(
            f"no place in {layer.file} has its class yet; fill in the attribute 'class' with a class's name or id"
        )
    return options._replace(attribute=attribute, layer=None)


def as_squares(geometries: Array, layer: VectorLayer, notes: list[str]) -> Array:
    """Points, in pixels, as the squares that they stand for. A point of a random sample stands only for its pixel."""
    if not _has(layer, Place._fields):
        return geometries
    points = shapely.get_type_id(geometries) == shapely.GeometryType.POINT
    points &= ~shapely.is_empty(geometries)
    left, top = (np.floor(shapely.get_coordinates(geometries[points])) - SQUARE // 2).T
    squares = geometries.copy()
    squares[points] = shapely.box(left, top, left + SQUARE, top + SQUARE)
    notes.append(f"Each suggested place in {layer.file.name} labels the {SQUARE} x {SQUARE} pixels around it.")
    return squares
