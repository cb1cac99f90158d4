"""Whole scenes, a window at a time."""

from collections.abc import Iterator, Sequence

import numpy as np

from polcover.arrays import Floats
from polcover.features.plan import FeaturePlan
from polcover.formats.source import Readable
from polcover.inference.model import Model, Prediction
from polcover.progress import Progress, silent
from polcover.registry.manifest import Manifest
from polcover.windows import Window, round_up, tiles

DEFAULT_TILE = 1024

# Probabilities need only the model's halo. The MRF has no bound on its reach, so it gets this much more to settle in.
_SMOOTHING_MARGIN = 32


def margin(manifest: Manifest) -> int:
    """How many pixels around a window are classified with it."""
    return round_up(manifest.halo + _SMOOTHING_MARGIN, manifest.alignment)


def classify_window(
    model: Model, scene: Readable, window: Window, smoothing: float | None = None, detections: bool = False
) -> Prediction:
    outer = window.grown(margin(model.manifest), scene.shape)
    return model.classify(scene.read(outer), smoothing=smoothing, detections=detections).crop(window.within(outer))


def feature_windows(
    plan: FeaturePlan, scene: Readable, size: int = DEFAULT_TILE, progress: Progress = silent
) -> Iterator[tuple[Window, Sequence[Floats]]]:
    """Each window's planes for a plan on the pixel grid, with NaN at no-data."""
    for window in progress(list(tiles(scene.shape, size)), "Computing features"):
        outer = window.grown(plan.halo, scene.shape)
        image, inner = plan.compute(scene.read(outer)), window.within(outer).slices
        yield window, [np.where(image.valid[inner], plane[inner], np.float32(np.nan)) for plane in image.planes]
