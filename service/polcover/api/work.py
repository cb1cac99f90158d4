"""Classifying one request's tile, whichever protocol it came by."""

from collections.abc import Mapping
from typing import Annotated, Any

from flask import current_app, g
from pydantic import BeforeValidator, Field

from polcover.api import metrics
from polcover.api.catalogue import Catalogue
from polcover.api.codecs import OUTPUTS
from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import InputError, TooLargeError, unknown
from polcover.formats.source import SceneSource
from polcover.inference.model import Model, Prediction
from polcover.options import Options, validated
from polcover.smoothing.settings import Beta
from polcover.windows import Window


def settings() -> Settings:
    return current_app.extensions["polcover.settings"]


def catalogue() -> Catalogue:
    return current_app.extensions["polcover.catalogue"]


def _output_names(value: Any) -> Any:
    names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    for name in names:
        if name not in OUTPUTS:
            raise ValueError(unknown("output", str(name), OUTPUTS))
    return [name for name in OUTPUTS if name in names]


class Parameters(Options):
    matrix: str | None = None
    halo: Annotated[int, Field(ge=0)] = 0
    smoothing: Beta | None = None
    outputs: Annotated[tuple[str, ...], BeforeValidator(_output_names)] = ("labels", "probabilities")


def parameters(values: Mapping[str, Any]) -> Parameters:
    return validated(Parameters, dict(values), "parameters")


def classify(model: Model, source: SceneSource, asked: Parameters) -> Prediction:
    """Check the tile's declared size, and only then read it."""
    (height, width), limits = source.shape, settings()
    if height * width > limits.max_pixels:
        raise TooLargeError(
            f"the tile has {height} x {width} pixels, over the limit of {limits.max_pixels:,} (max-pixels); "
            "send smaller tiles, each with the model's halo"
        )
    if source.nbytes > limits.max_inflated_mb * MEGABYTE:
        raise TooLargeError(
            f"the tile's arrays take {source.nbytes / MEGABYTE:.0f} MB, over the limit of {limits.max_inflated_mb} "
            "(max-inflated-mb); send single precision, or smaller tiles"
        )
    if 2 * asked.halo >= min(height, width):
        raise InputError(f"halo={asked.halo} leaves nothing of a {height} x {width} tile")
    whole = model.classify(
        source, smoothing=asked.smoothing, detections="detections" in asked.outputs, stopwatch=g.stopwatch
    )
    prediction = whole.crop(Window(asked.halo, asked.halo, height - asked.halo, width - asked.halo))
    metrics.record_prediction(prediction, height * width)
    g.model, g.warnings = prediction.model, prediction.warnings
    return prediction
