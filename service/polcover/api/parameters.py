"""A request's parameters, from its query, its form and its JSON. None that was sent is ever dropped."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from polcover.errors import InputError, unknown
from polcover.matrices import ORDER
from polcover.options import Options, validated
from polcover.scenes.options import LARGEST_GAIN_DB, SceneOptions
from polcover.smoothing.settings import Beta

OUTPUTS = ("labels", "probabilities", "confidence", "detections", "picture", "novelty")


def _output_names(value: Any) -> Any:
    names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    for name in names:
        if name not in OUTPUTS:
            raise ValueError(unknown("output", str(name), OUTPUTS))
    return [name for name in OUTPUTS if name in names]


_KINDS = f"{', '.join(ORDER)}; for layers, L:T3,X:I"
# SceneOptions checks these two ranges, for every caller.
_Gain = Annotated[float, Field(json_schema_extra={"minimum": -LARGEST_GAIN_DB, "maximum": LARGEST_GAIN_DB})]
_Scale = Annotated[float, Field(json_schema_extra={"exclusiveMinimum": 0})]
_Bits = Annotated[Literal[8, 32], BeforeValidator(lambda value: int(value) if value in ("8", "32") else value)]
_Outputs = Annotated[tuple[str, ...], BeforeValidator(_output_names)]


class Parameters(Options):
    matrix: str | None = Field(None, description=f"The tile's kind, unless the body says it: {_KINDS}.")
    units: str | None = Field(None, description="The units of intensities, unless the body or its values say them.")
    gain_db: _Gain | None = Field(None, description="A calibration gain in decibels, applied once values are power.")
    channels: str | None = Field(
        None, description="The bands' channels in order, as VV,VH, unless the body names them."
    )
    dates: str | None = Field(
        None, description="The period to read of a series, as 2023-03-01/2023-10-31 or 03-01/10-31."
    )
    scale: _Scale | None = Field(None, description="A factor for the stored values, such as 0.1 for dB x 10.")
    frequency: str | None = Field(None, description="A or B, of a NISAR product.")
    halo: int = Field(0, ge=0, description="Border pixels to trim from the answer.")
    smoothing: Beta | None = Field(None, description="The MRF's beta; 0 turns it off.")
    probability_bits: _Bits = Field(32, description="With 8, probabilities are bytes: 255 p, rounded.")
    outputs: _Outputs = Field(("labels", "probabilities"), description="By default labels and probabilities.")

    @property
    def reading(self) -> SceneOptions:
        return SceneOptions(
            self.matrix,
            units=self.units,
            gain_db=self.gain_db,
            channels=self.channels,
            frequency=self.frequency,
            dates=self.dates,
            scale=self.scale,
        )


def parameters(*parts: Mapping[str, Any]) -> Parameters:
    """Outputs, channels and the layers' kinds add up when they are repeated. Any other parameter has one value.

    In each part of a request, a parameter has a value or a list of them.
    """
    values: dict[str, list[Any]] = {}
    for part in parts:
        for name, value in part.items():
            sent = value if isinstance(value, list) and value else [value]
            # A series repeats its channels, so equal ones are kept. Two parts of a request must list the same.
            values.setdefault(name, []).extend([",".join(map(str, sent))] if name == "channels" and value else sent)
    return validated(Parameters, {name: _combined(name, sent) for name, sent in values.items()}, "parameters")


def _combined(name: str, sent: list[Any]) -> Any:
    if len(sent) == 1:
        return sent[0]
    texts = list(dict.fromkeys(map(str, sent)))
    if name == "matrix":
        texts = list(dict.fromkeys(entry.strip() for text in texts for entry in text.split(",")))
    if name == "outputs" or (name == "matrix" and len({text.rpartition(":")[0] for text in texts}) == len(texts)):
        return ",".join(texts)
    if len(texts) > 1:
        raise InputError(
            f"the parameter {name[:80]!r} is given as both {texts[0][:80]!r} and {texts[1][:80]!r}; give it once"
        )
    return sent[0]
