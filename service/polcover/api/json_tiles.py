"""Tiles as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from polcover.api.settings import MEGABYTE, Settings
from polcover.arrays import Array
from polcover.errors import InputError, TooLargeError
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1


def parse_object(body: bytes, settings: Settings) -> dict[str, Any]:
    """A JSON object in UTF-8, if its size and depth are within the limits."""
    if len(body) > settings.max_json_mb * MEGABYTE:
        raise TooLargeError(f"the JSON is over {settings.max_json_mb} MB (max-json-mb); send a binary format")
    marks = np.frombuffer(body.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    if np.cumsum(_DEPTH_STEP[marks[~in_string]], dtype=np.int32).max(initial=0) > settings.max_json_depth:
        raise InputError(f"the JSON is nested over {settings.max_json_depth} deep (max-json-depth)")
    try:
        document = json.loads(body.decode("utf-8-sig"), object_pairs_hook=_without_repeats)
    except ValueError as error:
        raise InputError(f"the body is not valid JSON: {str(error)[:200]}") from None
    if not isinstance(document, dict):
        raise InputError('the JSON must be an object, such as {"matrix": "T3", "tile": [...]}')
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise InputError(f"the JSON has two values for {key[:80]!r}; give it once")
    return entries


def numbers(value: Any, what: str) -> Array:
    """Nested lists of numbers as a float32 array; null is NaN."""
    try:
        cells = np.array(value, object)
        if set(map(type, cells.ravel())) <= {int, float, bool, type(None)}:
            with np.errstate(over="ignore"):
                return cells.astype(np.float32)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be nested lists of numbers, all of one length at each level")


def json_parameters(document: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are numbers, text or lists of text. `matrix` is apart, since it is a fact of the arrays."""
    return {
        key: value
        for key, value in document.items()
        if key != "matrix"
        and (isinstance(value, str | int | float) or (isinstance(value, list) and value and isinstance(value[0], str)))
    }


def json_scene(document: Mapping[str, Any], options: SceneOptions) -> SceneSource:
    """Each other entry is a named array. A complex one is {"real": ..., "imag": ...}, or ends in pairs."""
    stated, others = document.get("matrix") or "", {"matrix", *json_parameters(document)}
    if not isinstance(stated, str):
        raise InputError("'matrix' must be a string, such as \"T3\"")
    arrays = {
        key: _array(value, repr(key[:80])) for key, value in document.items() if key not in others and value is not None
    }
    return scene_from_arrays(arrays, options, {"": stated})


def _array(value: Any, what: str) -> Array:
    if isinstance(value, dict) and value.keys() == {"real", "imag"}:
        value = [numbers(value[part], f"the {part} part of {what}") for part in ("real", "imag")]
        if value[0].shape != value[1].shape:
            raise InputError(f"the real and imag parts of {what} differ in shape: {value[0].shape}, {value[1].shape}")
        return np.stack(value, -1).view(np.complex64)[..., 0]
    return complex_pairs(numbers(value, what))


def complex_pairs(array: Array) -> Array:
    """(H, W, n, n, 2) real and imaginary parts as complex matrices. Any other shape stays as it is."""
    if array.ndim == 5 and array.shape[-1] == 2:
        return np.ascontiguousarray(array, np.float32).view(np.complex64)[..., 0]
    return array
