"""Classifying one request's tile, whichever protocol it came by."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from flask import current_app, g
from pydantic import BeforeValidator, Field

from polcover.api import metrics
from polcover.api.admission import Admission
from polcover.api.bodies import decoded, read_body
from polcover.api.catalogue import Catalogue
from polcover.api.codecs import OUTPUTS
from polcover.api.settings import MEGABYTE, Settings
from polcover.api.tokens import Tokens
from polcover.errors import InputError, OverloadError, RegistryError, TooLargeError, unknown
from polcover.formats.options import SceneOptions
from polcover.formats.outputs.pictures import pauli_picture
from polcover.formats.source import SceneSource
from polcover.formats.units import as_power
from polcover.inference.model import Model
from polcover.inference.prediction import Prediction
from polcover.options import Options, validated
from polcover.smoothing.settings import Beta
from polcover.windows import Window


class Service(NamedTuple):
    """What a worker's requests share."""

    settings: Settings
    catalogue: Catalogue
    admission: Admission
    tokens: Tokens | None
    draining: threading.Event


def service() -> Service:
    return current_app.extensions["polcover"]


def settings() -> Settings:
    return service().settings


def catalogue() -> Catalogue:
    return service().catalogue


def require_ready() -> None:
    if service().draining.is_set():
        raise OverloadError("the server is stopping")
    if not catalogue().ready:
        raise RegistryError("no model is loaded yet: the registry is still being read, unreachable or damaged")


@contextmanager
def admitted() -> Iterator[bytes]:
    """Receive the body, wait for a slot, and hold it for the block."""
    admission = service().admission
    admission.check()
    with ExitStack() as held:

        def arrived(size: int) -> None:
            admission.hold(size)
            held.callback(admission.hold, -size)
            admission.check_memory()

        with g.stopwatch.stage("receive"):
            body = read_body(settings(), arrived)
        with g.stopwatch.stage("queue"):
            held.enter_context(admission.slot())
        with g.stopwatch.stage("decode"):
            body = decoded(body, settings())
        yield body


def _output_names(value: Any) -> Any:
    names = [name.strip() for name in value.split(",")] if isinstance(value, str) else value
    for name in names:
        if name not in OUTPUTS:
            raise ValueError(unknown("output", str(name), OUTPUTS))
    return [name for name in OUTPUTS if name in names]


class Parameters(Options):
    matrix: str | None = None
    units: str | None = None
    gain_db: float | None = None
    channels: str | None = None
    halo: Annotated[int, Field(ge=0)] = 0
    smoothing: Beta | None = None
    outputs: Annotated[tuple[str, ...], BeforeValidator(_output_names)] = ("labels", "probabilities")

    @property
    def reading(self) -> SceneOptions:
        return SceneOptions(self.matrix, units=self.units, gain_db=self.gain_db, channels=self.channels)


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
    if "novelty" in asked.outputs:
        model.card.require_novelty()
    if 2 * asked.halo >= min(height, width):
        raise InputError(f"halo={asked.halo} leaves nothing of a {height} x {width} tile")
    with g.stopwatch.stage("decode"):
        source = as_power(source, asked.reading)
        remarks, scene = model.compare(source), source.read()
    whole = model.classify_tile(
        scene, smoothing=asked.smoothing, detections="detections" in asked.outputs, stopwatch=g.stopwatch
    )
    if "picture" in asked.outputs:
        whole = replace(whole, picture=np.moveaxis(pauli_picture(scene), -1, 0))
    prediction = whole.crop(Window(asked.halo, asked.halo, height - asked.halo, width - asked.halo)).with_remarks(
        remarks
    )
    metrics.record_prediction(prediction, height * width, remarks.usual_novel_share)
    g.model, g.pixels = prediction.model, height * width
    g.warnings, g.notes, g.novel_share = prediction.warnings, prediction.notes, prediction.novel_share
    return prediction
