"""Scenes made of planes that have names, wherever they are stored."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.formats.containers.named_arrays import kind_of_planes, parse_matrix
from polcover.formats.containers.tiles import Sliceable, layer_from_planes
from polcover.formats.source import LayerSource

# A plane's name, and after it any suffix such as SNAP's _mst_01Jan2020.
_PLANE = re.compile(r"([tc][1-6]{2}(?:_real|_imag)?|s[12]{2}|[iq]_[hv]{2})(?:[_. ].*)?")
_SCATTERING = {"s11": "hh", "s12": "hv", "s21": "vh", "s22": "vv"}


@dataclass(frozen=True)
class Combined:
    """A weighted sum of planes, plus a constant."""

    terms: tuple[tuple[complex, Sliceable], ...]
    constant: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms[0][1].shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.result_type(
            np.float32, *(weight for weight, _ in self.terms), *(plane.dtype for _, plane in self.terms)
        )

    def __getitem__(self, key: Any) -> Array:
        return sum((weight * plane[key] for weight, plane in self.terms), np.array(self.constant, self.dtype))


def plane_name(name: str) -> str | None:
    """The lower-case plane that a band or file name stands for."""
    match = _PLANE.fullmatch(name.strip().lower())
    return match[1] if match else None


def confirmed_kind(kind: str, matrix: str | None, what: str) -> str:
    """The kind that a file states, unless the caller contradicts it."""
    if (asked := parse_matrix(matrix).get("", kind)) != kind:
        raise InputError(f"{what} holds {kind}, but matrix={asked} was given")
    return kind


def layer_from_named(named: Mapping[str, Sliceable], matrix: str | None, what: str) -> LayerSource | None:
    """The layer that these bands make up, or None if their names are not those of planes."""
    planes: dict[str, Sliceable] = {}
    for name, plane in named.items():
        if (key := plane_name(name)) and planes.setdefault(key, plane) is not plane:
            raise InputError(
                f"{what} has {key.upper()} more than once, as for several dates; store each apart, as a layer"
            )
    for element, channel in _SCATTERING.items():
        if f"i_{channel}" in planes and f"q_{channel}" in planes:
            planes[element] = Combined(((1, planes[f"i_{channel}"]), (1j, planes[f"q_{channel}"])))
    if len(channels := [planes[element] for element in _SCATTERING if element in planes]) == 2:
        confirmed_kind("C2", matrix, what)
        return layer_from_channels(channels[::-1] if "s22" in planes and "s11" not in planes else channels, what)
    if not (kind := kind_of_planes(planes)):
        return None
    if missing := [name for name in matrices.plane_names(kind) if name.lower() not in planes]:
        raise InputError(f"{what} holds {kind} but lacks {', '.join(missing)}")
    ordered = [planes[name.lower()] for name in matrices.plane_names(kind)]
    return layer_from_planes(ordered, confirmed_kind(kind, matrix, what), what)


def layer_from_channels(channels: list[Sliceable], what: str) -> LayerSource:
    """One or two single-look complex channels, as an intensity or a C2."""
    if len({channel.shape for channel in channels}) > 1:
        raise InputError(f"the channels of {what} differ in size")

    def read(window: Any) -> Array:
        vector = np.stack([channel[window.slices] for channel in channels], axis=-1).astype(np.complex64)
        return matrices.to_planes(vector[..., :, None] * vector[..., None, :].conj())

    height, width = channels[0].shape
    return LayerSource("C2" if len(channels) == 2 else "I", (height, width), read)
