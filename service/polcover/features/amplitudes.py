"""Channel amplitudes."""

from collections.abc import Collection, Mapping
from typing import ClassVar

from polcover.arrays import Floats
from polcover.features.base import ANY_KIND, Family, Unit, amplitude
from polcover.features.channels import channel_names, intensity
from polcover.scene import Layer


class Amplitudes(Family):
    """|S_hh|, |S_hv| and |S_vv|, as the roots of the mean intensities."""

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(channel_names(kind), Unit.AMPLITUDE)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        return {channel: amplitude(intensity(layer, channel)) for channel in wanted}
