"""The matrix's own terms: its planes, its channels' amplitudes, the Pauli powers and the cross-polar level."""

from collections.abc import Collection, Mapping, Sequence
from typing import ClassVar

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, QUAD_POL, Family, Unit, amplitude, decibels
from polcover.matrices import diagonal, plane_names
from polcover.scene import Layer


def channel_names(kind: str) -> tuple[str, ...]:
    """A C2 does not say which polarisations it holds, so its channels are numbered."""
    return {"C2": ("ch1", "ch2"), "I": ("i",)}.get(kind, ("hh", "hv", "vv"))


def intensity(layer: Layer, channel: str) -> Floats:
    """<|S|^2> of one channel."""
    if channel == "hv":
        return layer.c3[5] * np.float32(0.5)
    return layer.c3[0 if channel == "hh" else 8] if channel in ("hh", "vv") else layer.planes[3 * (channel == "ch2")]


def level(layer: Layer, channel: str) -> Floats:
    """A channel's intensity in dB; zero at no-data."""
    return decibels(intensity(layer, channel), layer)


def valid_values(planes: Sequence[Floats], parts: Sequence[Layer]) -> Floats:
    """The values at the valid pixels of all parts, (..., N), from one (..., H, W) array for each part."""
    return np.concatenate([plane[..., part.valid] for plane, part in zip(planes, parts, strict=True)], axis=-1)


class Elements(Family):
    """The real planes of the matrix: T3 for any quad-pol input, else T6, C2 or the intensity."""

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return {name: Unit.SIGNED_POWER if "_" in name else Unit.POWER for name in plane_names(kind)}

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return dict(zip(plane_names(layer.kind), layer.planes, strict=True))


class Amplitudes(Family):
    """|S_hh|, |S_hv| and |S_vv|, as the roots of the mean intensities."""

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(channel_names(kind), Unit.AMPLITUDE)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return {channel: amplitude(intensity(layer, channel)) for channel in wanted}


_PLANES = dict(zip(("surface", "double", "volume"), diagonal(3), strict=True))


class Pauli(Family):
    """The powers |HH + VV|^2 / 2, |HH - VV|^2 / 2 and 2 |HV|^2."""

    from_intensities: ClassVar[tuple[str, ...]] = ("volume",)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(_PLANES, Unit.POWER)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return {name: np.maximum(layer.t3[_PLANES[name]], 0) for name in wanted}


class CrossPol(Family):
    """T33 in dB; of a C2 the second channel, and of a single intensity that intensity.

    It comes from volume scattering, and changes less with incidence angle and wind than the co-polar levels do.
    """

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return {"level": Unit.LEVEL}

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        planes = layer.t3 if layer.kind in QUAD_POL else layer.planes
        return {"level": decibels(planes[-1], layer)}
