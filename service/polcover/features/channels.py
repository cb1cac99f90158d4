"""A layer as the intensities of its polarisation channels."""

from collections.abc import Sequence

import numpy as np

from polcover.arrays import Floats
from polcover.features.base import decibels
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
