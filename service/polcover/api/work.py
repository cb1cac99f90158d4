"""Classifying one request's tile, whichever protocol it came by."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from flask import Response, current_app, g, request

from polcover.api import memory, metrics
from polcover.api.admission import Admission, Ticket
from polcover.api.bodies import decoded, read_body
from polcover.api.catalogue import Catalogue
from polcover.api.codecs import ENCODERS
from polcover.api.npz_writer import Buffer
from polcover.api.parameters import Parameters
from polcover.api.settings import MEGABYTE, Settings
from polcover.api.tokens import Tokens
from polcover.errors import InputError, OverloadError, SlowClientError, TooLargeError
from polcover.geo.windows import Shape, Window
from polcover.inference.model import Model
from polcover.inference.prediction import Prediction
from polcover.outputs.pictures import pauli_picture
from polcover.outputs.polygons import count_corners
from polcover.registry.manifest import SceneCheck
from polcover.registry.references import Reference
from polcover.runtime.allowance import Allowance, granted
from polcover.runtime.heap import resident_bytes, return_free_memory
from polcover.runtime.parallel import in_place
from polcover.scene import Scene
from polcover.scenes.source import SceneSource
from polcover.scenes.units import as_power

_LEAST_SHARED_PIXELS = 160**2
# A small tile is mostly Python's own work. Two at once would only pass the interpreter's lock back and forth.
_small_tiles = threading.Lock()
# What a larger upload leaves in the heap is given back before the features take their own pages.
_LARGEST_LEFT_BYTES = 32 * MEGABYTE
_TURN_SECONDS, _SIZE_LOOK_SECONDS = 0.1, 0.02


class Service(NamedTuple):
    """What a worker's requests share."""

    settings: Settings
    catalogue: Catalogue
    admission: Admission
    tokens: Tokens | None


def service() -> Service:
    return current_app.extensions["polcover"]


def settings() -> Settings:
    return service().settings


def catalogue() -> Catalogue:
    return service().catalogue


def model_for_tile(reference: Reference) -> Model:
    """The model that is to classify this request's tile. From here on, the request counts as one of that version."""
    model = catalogue().get(reference)
    g.model = model.reference
    return model


def require_ready() -> None:
    if reason := catalogue().why_not_ready():
        raise OverloadError(reason)


def ticket() -> Ticket:
    """This request's claim on the worker, which is given back when its answer has left."""
    if "ticket" not in g:
        g.ticket = Ticket(service().admission, g.caller.check)
    return g.ticket


def grow(size: int) -> None:
    """Reserve more memory for decoding the body."""
    ticket().grow(size, "its body decoded")


def make_room_for_json(text: bytes) -> None:
    if len(text) <= settings().max_json_mb * MEGABYTE:  # longer text is refused unread
        grow(memory.json_bytes(text))


def make_room_for_polygons(prediction: Prediction) -> None:
    corners, most = count_corners(prediction.labels, prediction.unlabelled), settings().max_corners
    if corners > most:
        raise TooLargeError(
            f"the map's polygons have {corners:,} corners, over the limit of {most:,} (max-corners); "
            "raise smoothing, send smaller tiles, or accept image/tiff"
        )
    ticket().grow(memory.CORNER_BYTES * corners, "its polygons")


@contextmanager
def admitted() -> Iterator[None]:
    """Receive the body, wait for a slot, and hold it for the block, whose work has the request's time and memory."""
    if (declared := request.content_length or 0) <= settings().max_body_mb * MEGABYTE:
        service().admission.require_possible(declared, "its body")
    with ExitStack() as held:
        with g.stopwatch.stage("receive"):
            g.body = _received()
        with g.stopwatch.stage("queue"):
            held.enter_context(ticket().slot())
        g.allowance = Allowance(_watch(), partial(ticket().grow, what="its files and bands"))
        held.enter_context(granted(g.allowance))
        yield


def body() -> bytes:
    """The body without its encoding. It is handed over once, so that nothing holds it after the tile is read."""
    return decoded(g.pop("body"), settings(), grow)


def _watch() -> Callable[[], None]:
    """What stops a tile at its deadline, or once it has by itself taken all the room, whatever its estimate was."""
    caller, admission, start, next_look = g.caller, service().admission, resident_bytes(), 0.0

    def check() -> None:
        nonlocal next_look
        caller.check()
        if (now := time.monotonic()) > next_look:
            is_first, next_look = not next_look, now + _SIZE_LOOK_SECONDS
            if not is_first and len(admission.queue[: admission.slots]) == 1:
                admission.require_possible(resident_bytes() - start, "what it has taken so far")

    return check


@contextmanager
def _sharing_cores(shape: Shape) -> Iterator[None]:
    """Threads gain nothing on a small tile, or while other tiles keep the cores busy.

    A tile that is small in pixels may still take long, so no other waits long for its turn.
    """
    is_small = math.prod(shape) < _LEAST_SHARED_PIXELS
    has_turn = is_small and _small_tiles.acquire(timeout=_TURN_SECONDS)
    try:
        with in_place(is_small or len(service().admission.queue) > 1):
            yield
    finally:
        if has_turn:
            _small_tiles.release()


def _received() -> bytes:
    try:
        return read_body(settings(), ticket().receive)
    except InputError:
        if g.caller.expired:
            seconds = settings().request_seconds
            raise SlowClientError(f"the body did not arrive within {seconds:g} seconds (request-seconds)") from None
        raise
    finally:
        g.caller.received()


class Tile(NamedTuple):
    pixels: Scene
    check: SceneCheck


def read(model: Model, source: SceneSource, asked: Parameters, answer_type: str) -> Tile:
    """Check the tile's declared size and reserve its memory, and only then read it."""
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
    g.upload_bytes = ticket().size + g.allowance.kept
    reading = g.upload_bytes + memory.reading_bytes(model.manifest, source, g.allowance.scratch)
    mapping = memory.mapping_bytes(model.manifest, source.shape, asked, ENCODERS[answer_type].bytes_a_value)
    with g.stopwatch.stage("queue"):
        what = f"{height} x {width} pixels of {len(model.card.classes)} classes"
        ticket().reserve(max(reading, mapping), what if mapping > reading else f"{what}, decoded as they are stored")
    with _sharing_cores(source.shape), g.stopwatch.stage("decode"):
        prepared, check = model.prepare(as_power(source), keep=False)
        return Tile(prepared.read(), check)


def classify(model: Model, tile: Tile, asked: Parameters) -> Prediction:
    """The caller must have let go of the tile's source, which the estimate does not count from here on."""
    scene, check, (height, width) = *tile, tile.pixels.shape
    if g.upload_bytes > _LARGEST_LEFT_BYTES:
        return_free_memory()
    with _sharing_cores(scene.shape):
        whole = model.classify_tile(
            scene, smoothing=asked.smoothing, detections="detections" in asked.outputs, stopwatch=g.stopwatch
        )
        if "picture" in asked.outputs:
            whole = replace(whole, picture=np.moveaxis(pauli_picture(scene), -1, 0))
        prediction = whole.crop(Window(asked.halo, asked.halo, height - asked.halo, width - asked.halo)).with_check(
            check
        )
        g.tile = metrics.TileSummary.of(prediction, height * width)
    if asked.probability_bits == 8 and "probabilities" in asked.outputs:
        with g.stopwatch.stage("encode"):
            return prediction.with_8_bits()
    return prediction


def answer(buffers: list[Buffer], content_type: str) -> Response:
    response = Response(content_type=content_type)
    response.response = buffers  # type: ignore[assignment]
    return response
