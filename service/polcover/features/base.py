"""What every feature family offers."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from enum import StrEnum
from typing import ClassVar, Self

import numpy as np

from polcover.arrays import Floats
from polcover.options import Options
from polcover.scene import Layer

QUAD_POL = ("T3", "T6")
ANY_KIND = ("T3", "T6", "C2", "I")


class Unit(StrEnum):
    POWER = "linear power"
    SIGNED_POWER = "linear power, signed"
    AMPLITUDE = "amplitude"
    LEVEL = "dB"
    RATIO_DB = "dB of a ratio"
    RATIO = "power ratio"
    DEGREES = "degrees"
    NUMBER = "1"


class Family(Options):
    """Features that are computed together. A subclass's fields are its parameters, and whatever it fitted.

    `raw` takes the family's input from before the speckle filter, and `only` keeps some of its features.
    """

    raw: bool = False
    only: tuple[str, ...] = ()

    kinds: ClassVar[tuple[str, ...]] = QUAD_POL
    # A joint family describes all the layers together, instead of each apart.
    joint: ClassVar[bool] = False
    # An optional family is passed over where no layer suits it.
    optional: ClassVar[bool] = False
    # Of a polarimetric family, the features that the channels' intensities are enough for.
    from_intensities: ClassVar[tuple[str, ...]] = ()

    @property
    def halo(self) -> int:
        """How many pixels away a pixel can affect a feature."""
        return 0

    @property
    def layers(self) -> Sequence[str]:
        """The layers that the family describes together, if they are not simply all or one."""
        return ()

    @abstractmethod
    def outputs(self, kind: str) -> Mapping[str, Unit]:
        """The features' names and units, for a layer of this kind."""

    @abstractmethod
    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        """(H, W) planes by name: at least those `wanted`. They must be finite at valid pixels."""

    def needing_phase(self, kind: str) -> Collection[str]:
        """The features that need off-diagonal terms. A family for any kind of layer describes whatever it gets."""
        return () if self.kinds == ANY_KIND else self.outputs(kind).keys() - self.from_intensities

    def working_planes(self, kind: str) -> int:
        """About how many planes `compute` needs beside its input and its features, for the server's estimates."""
        return 8 + (len(self.outputs(kind)) if self.halo else 0)

    def merge(self, layers: Sequence[Layer]) -> Layer:
        """What `fit` and `compute` are given. Only a joint family, or one with `layers`, gets several."""
        return layers[0]

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        """A copy that holds what the family learns from parts of a training scene `width` pixels wide."""
        return self


def floored(power: Floats, layer: Layer) -> Floats:
    """`power`, raised to the layer's floor, so that it can divide and has a logarithm."""
    return np.maximum(power, layer.floor)


def decibels(power: Floats, layer: Layer) -> Floats:
    """10 log10 of a floored power; zero at no-data."""
    return to_decibels(floored(power, layer))


def to_decibels(power: Floats) -> Floats:
    """10 log10 of a positive power, in place."""
    return np.multiply(np.log(power, out=power), np.float32(10 / np.log(10)), out=power)


def conditioned(plane: Floats, unit: Unit, layer: Layer) -> Floats:
    """Spread a heavy-tailed feature out, so that distances between pixels mean something."""
    match unit:
        case Unit.POWER:
            return decibels(plane, layer)
        case Unit.AMPLITUDE:
            return decibels(plane * plane, layer)
        case Unit.SIGNED_POWER:
            return np.clip(plane / floored(layer.span, layer), -2, 2)
        case Unit.RATIO:
            return 10 * np.log10(np.maximum(plane, 1e-6))
    return plane


def phase(real: Floats, imaginary: Floats) -> Floats:
    return np.degrees(np.arctan2(imaginary, real))


def amplitude(power: Floats) -> Floats:
    return np.sqrt(np.maximum(power, 0))
