"""Log-intensities cleaned by wavelet shrinkage."""

from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, Family, Unit
from polcover.features.terms import channel_names, level, valid_values
from polcover.runtime.parallel import pool_map
from polcover.scene import Layer
from polcover.speckle import wavelet

Scales = Annotated[int, Field(ge=1, le=6)]


def fit_noise(levels: Sequence[Floats], parts: Sequence[Layer], scales: int) -> tuple[float, ...]:
    """The noise deviation at each scale, from one channel's levels in each part."""
    details = [
        np.stack(wavelet.decompose(plane, part.valid, scales)[0]) for plane, part in zip(levels, parts, strict=True)
    ]
    return tuple(map(wavelet.noise_deviation, valid_values(details, parts)))


class Despeckled(Family):
    """Each channel's intensity in dB after context-based wavelet shrinkage.

    `noise` and `bias` are fitted for each channel. The bias is what averaging logarithms loses: with it, the original
    intensity over the cleaned one has a mean of 1.
    """

    raw: bool = True
    scales: Scales = 3
    noise: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    bias: dict[str, float] = Field(default_factory=dict)

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    @property
    def halo(self) -> int:
        return wavelet.reach(self.scales)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(channel_names(kind), Unit.LEVEL)

    def working_planes(self, kind: str) -> int:
        return 9 * self.scales

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        noise, bias = {}, {}
        for channel in channel_names(parts[0].kind):
            levels = [level(part, channel) for part in parts]
            noise[channel] = fit_noise(levels, parts, self.scales)
            removed = [p - wavelet.shrink(p, part.valid, noise[channel]) for p, part in zip(levels, parts, strict=True)]
            bias[channel] = float(10 * np.log10(np.mean(10 ** (valid_values(removed, parts).astype(np.float64) / 10))))
        return self.model_copy(update={"noise": noise, "bias": bias})

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        def clean(channel: str) -> Floats:
            return wavelet.shrink(level(layer, channel), layer.valid, self.noise[channel]) + self.bias[channel]

        return dict(zip(wanted, pool_map(clean, wanted), strict=True))
