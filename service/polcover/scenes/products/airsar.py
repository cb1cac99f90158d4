"""AIRSAR's compressed Stokes matrices (STK-MLC) and scattering matrices: ten signed bytes a pixel."""

import re

import numpy as np

from polcover.advice import option
from polcover.arrays import Array, Floats, Ints
from polcover.errors import InputError
from polcover.geo.windows import Shape
from polcover.remote import Location
from polcover.scenes.band import Band, File, Lazy
from polcover.scenes.containers.raw import read_part

_BYTES = 10
_FIELD_LENGTH = 50
_SIGNATURE = b"RECORD LENGTH IN BYTES"


def _start(path: Location) -> bytes:
    with path.open("rb") as file:
        return file.read(20 * _FIELD_LENGTH)


def recognises(path: Location) -> bool:
    return path.is_file() and (path.suffix.lower() == ".stk" or _start(path).startswith(_SIGNATURE))


def list_bands(path: Location, file: File) -> list[Band]:
    """A file without a header needs its size, and is taken to hold Stokes matrices."""
    size, single_look = file.options.size, False
    if (start := _start(path)).startswith(_SIGNATURE):
        shape, offset, record = _layout(start, path)
        single_look = _is_single_look(start, path)
    elif size:
        shape, offset, record = size, 0, size[1] * _BYTES
        file.notes.append("The file has no header, and is read as compressed Stokes matrices.")
    else:
        raise InputError(f"{path} has no AIRSAR header, so give its rows and columns as {option('size')}")
    expected, actual = offset + shape[0] * record, path.stat().st_size
    if actual < expected or (actual > expected and not offset):
        raise InputError(
            f"{path} has {actual:,} bytes, but {shape[0]} x {shape[1]} compressed Stokes pixels take {expected:,}; "
            "the size is wrong or the file is truncated"
        )

    def read(key: tuple[slice, slice, slice]) -> Array:
        part = key[1], slice(key[2].start * _BYTES, key[2].stop * _BYTES)
        rows = read_part(path, np.dtype(np.int8), offset, (shape[0], record), part)
        packed = np.moveaxis(rows.reshape(len(rows), -1, _BYTES), -1, 0)
        return (_scattering(packed) if single_look else _coherency(packed))[key[0]]

    kind, planes, dtype = ("S2", 4, np.complex64) if single_look else ("T3", 9, np.float32)
    return [Band(Lazy((planes, *shape), np.dtype(dtype), read), file, kind=kind)]


def _fields(start: bytes) -> list[str]:
    return [start[at : at + _FIELD_LENGTH].decode("latin-1") for at in range(0, len(start), _FIELD_LENGTH)]


def _is_single_look(start: bytes, path: Location) -> bool:
    stated = [
        field.removeprefix("DATA TYPE").strip(" =\0") for field in _fields(start) if field.startswith("DATA TYPE")
    ]
    if stated and "COMPRESSED" not in stated[0]:
        raise InputError(f"{path} is an AIRSAR file of the type {stated[0]!r}, and not one of compressed matrices")
    return bool(stated) and "SCATTERING" in stated[0]


def _layout(start: bytes, path: Location) -> tuple[Shape, int, int]:
    def number(key: str) -> int:
        for field in _fields(start):
            if match := re.match(rf"{key}[ =]+(\d+)", field):
                return int(match[1])
        raise InputError(f"the AIRSAR header of {path} lacks {key}")

    shape = number("NUMBER OF LINES IN IMAGE"), number("NUMBER OF SAMPLES PER RECORD")
    record = number("RECORD LENGTH IN BYTES")
    if record < shape[1] * _BYTES:
        raise InputError(f"{path} is an AIRSAR file, but not one of compressed Stokes matrices, ten bytes a pixel")
    return shape, number("BYTE OFFSET OF FIRST DATA RECORD"), record


def _scattering(packed: Ints) -> Array:
    """s11, s12, s21 and s22, from their real and imaginary parts."""
    b = packed.astype(np.float64)
    return np.sqrt((b[1] / 254 + 1.5) * 2 ** b[0]) / 127 * (b[2::2] + 1j * b[3::2])


def _coherency(packed: Ints) -> Floats:
    b = packed.astype(np.float64)
    m11 = (b[1] / 254 + 1.5) * 2 ** b[0] * packed.any(axis=0)  # ten zeros are padding, not a bright target
    m12, m33, m34, m44 = b[[2, 7, 8, 9]] / 127
    m13, m14, m23, m24 = b[3:7] * abs(b[3:7]) / 127**2
    with np.errstate(over="ignore"):
        return (2 * m11 * np.array([1 - m44, m12, m34, m13, -m24, 1 - m33, m23, -m14, m33 + m44])).astype(np.float32)
