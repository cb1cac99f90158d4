"""Whole scenes, a window at a time."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from polcover.arrays import Array
from polcover.errors import InputError, PolcoverError, TooLargeError
from polcover.geo.windows import Shape, Window, round_up, tiles
from polcover.inference.prediction import IMAGES, Prediction
from polcover.registry.manifest import ModelCard, SceneCheck
from polcover.scene import Scene
from polcover.scenes import open_stored
from polcover.scenes.assembler import assemble
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import Readable, SceneSource
from polcover.scenes.units import as_power

# Probabilities need only the model's halo. The MRF has no bound on its reach, so it gets a margin to settle in.
# A strong one reaches further.
_LEAST_MARGIN, _MARGIN_PER_BETA, _LARGEST_MARGIN = 32, 3, 96
# A window is not cut into parts narrower than this share of their margin, as they would be nearly all margin.
_LEAST_SIDE = 0.25
# After a refusal, a tile of a new size has at most this share of the refused one's pixels.
_BELOW_REFUSED = 0.75

_Result = TypeVar("_Result")

SceneLike = Readable | str | os.PathLike[str] | Array | Mapping[str, Array]


class WindowClassifier(NamedTuple):
    """A model version, a way to classify any window of one scene with it, and how many windows to have under way."""

    card: ModelCard
    classify: Callable[[Window], Prediction]
    concurrency: int
    check: SceneCheck = SceneCheck()

    def stitch(self, shape: Shape, size: int) -> Prediction:
        """The whole scene's prediction, in memory."""
        if size < 1:
            raise InputError(f"the tile size must be at least 1, not {size}")
        parts = in_order(self.classify, tiles(shape, self.card.tile_side(size), self.card.alignment), self.concurrency)
        return _joined(Window.whole(shape), parts).with_check(self.check)


def _joined(whole: Window, parts: Iterator[tuple[Window, Prediction]]) -> Prediction:
    """One prediction of parts that cover a window, starting at its upper left corner."""
    corner, first = next(parts)
    if corner == whole:
        return first
    padding = (0, whole.bottom - corner.bottom), (0, whole.right - corner.right)
    present = {name: image for name in IMAGES if (image := getattr(first, name)) is not None}
    images: dict[str, Any] = {
        name: np.pad(image, ((0, 0),) * (image.ndim - 2) + padding) for name, image in present.items()
    }
    warnings = dict.fromkeys(first.warnings)
    for window, part in parts:
        warnings |= dict.fromkeys(part.warnings)
        for name, image in images.items():
            image[..., *window.within(whole).slices] = getattr(part, name)
    return replace(first, warnings=tuple(warnings), **images)


def in_order(
    compute: Callable[[Window], _Result], windows: Iterable[Window], concurrency: int
) -> Iterator[tuple[Window, _Result]]:
    """No more windows are started than `concurrency`, so memory does not grow with the scene."""
    pending: deque[tuple[Window, Future[_Result]]] = deque()
    pool = ThreadPoolExecutor(concurrency)
    try:
        for window in windows:
            pending.append((window, pool.submit(copy_context().run, compute, window)))
            if len(pending) > concurrency:
                yield pending[0][0], pending.popleft()[1].result()
        while pending:
            yield pending[0][0], pending.popleft()[1].result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def as_scene(scene: SceneLike, options: SceneOptions) -> Readable:
    """An opened scene as it is, and a path, an array, a mapping of arrays or an xarray object as a scene."""
    if not hasattr(scene, "kinds"):
        return open_stored(scene, options)
    if options.dates is not None and isinstance(scene, SceneSource):
        used = [*(band for layer in scene.layers.values() for band in layer.bands), *scene.masks]
        scene = as_power(assemble(used, scene.options._replace(dates=options.dates))).noting(*scene.notes)
        options = options._replace(dates=None)
    if options._replace(matrix=None) != SceneOptions():
        raise InputError(
            "units, gain_db, channels, dates and scale are for paths and arrays; "
            "for a scene that is already open, give them to open_scene"
        )
    return cast("Readable", scene)


def with_margin(
    card: ModelCard, beta: float, scene: Readable, classify: Callable[[Scene], Prediction], window: Window
) -> Prediction:
    """Classify a window together with the pixels around it that its answer depends on."""
    outer = window_with_margin(card, beta, scene.shape, window)
    return classify(scene.read(outer)).crop(window.within(outer))


def window_with_margin(card: ModelCard, beta: float, scene: Shape, window: Window) -> Window:
    outer = window.grown(_margin(card, beta), scene)
    return outer._replace(top=outer.top - outer.top % card.alignment, left=outer.left - outer.left % card.alignment)


def _margin(card: ModelCard, beta: float) -> int:
    for_mrf = int(min(_LARGEST_MARGIN, max(_LEAST_MARGIN, _MARGIN_PER_BETA * beta)))
    return round_up(card.halo + for_mrf, card.alignment)


class SplittingClassifier:
    """Classifies a window with its margin, and in halves if `classify` refuses it as too large.

    All of a service's limits grow with a tile's pixels. So once a tile was refused, none is sent that is nearly as
    large, unless one of that size has been answered.
    """

    def __init__(self, card: ModelCard, beta: float, scene: Readable, classify: Callable[[Scene], Prediction]) -> None:
        self._card, self._beta, self._scene, self._classify = card, beta, scene, classify
        self._least_refused, self._most_answered, self._lock = math.inf, 0, threading.Lock()

    def __call__(self, window: Window) -> Prediction:
        pixels, halves = self._pixels(window), self._halves(window)
        if not halves or pixels <= max(self._most_answered, _BELOW_REFUSED * self._least_refused):
            try:
                prediction = with_margin(self._card, self._beta, self._scene, self._classify, window)
            except PolcoverError as error:
                if error.status != TooLargeError.status or not halves:
                    raise
                with self._lock:
                    self._least_refused = min(self._least_refused, pixels)
                    self._most_answered = min(self._most_answered, pixels - 1)
            else:
                with self._lock:
                    self._most_answered = max(self._most_answered, pixels)
                return prediction
        return _joined(window, ((half, self(half)) for half in halves))

    def _pixels(self, window: Window) -> int:
        return math.prod(window_with_margin(self._card, self._beta, self._scene.shape, window).shape)

    def _halves(self, window: Window) -> tuple[Window, ...]:
        """The window cut across its longer side, on a multiple of the alignment. A tiny one has no halves."""
        top, left, bottom, right = window
        row, column = (round_up(ends // 2, self._card.alignment) for ends in (top + bottom, left + right))
        cuts = [
            (window._replace(bottom=row), window._replace(top=row)),
            (window._replace(right=column), window._replace(left=column)),
        ]
        sides = [min(row - top, bottom - row), min(column - left, right - column)]
        return cuts[sides.index(max(sides))] if max(sides) >= _LEAST_SIDE * _margin(self._card, self._beta) else ()
