"""From an image of features to probabilities and labels on pixels. Serving and validation both map with this."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.features.novelty import Novelty
from polcover.features.plan import FeatureImage, FeaturePlan
from polcover.inference.session import DETECTIONS, PROBABILITIES, Session
from polcover.runtime.timing import Stopwatch
from polcover.smoothing.interpolate import to_pixels
from polcover.smoothing.outlines import outlined
from polcover.smoothing.potts import smooth, smooth_cells
from polcover.smoothing.settings import Smoothing

_TINY = np.float32(1e-37)


class Maps(NamedTuple):
    """(K, H, W) probabilities and detections, (H, W) class indices, and novelty."""

    probabilities: Floats
    detections: Floats | None
    labels: Ints
    novelty: Floats | None


class Predictor(NamedTuple):
    """The part of a model that follows its features. The session takes those of them that `inputs` names."""

    features: FeaturePlan
    inputs: Sequence[str]
    session: Session
    smoothing: Smoothing
    novelty: Novelty | None = None

    def map(
        self,
        image: FeatureImage,
        valid: Mask,
        beta: float,
        detections: bool = False,
        stopwatch: Stopwatch | None = None,
    ) -> Maps:
        """Map the features of a tile whose `valid` pixels hold data."""
        stage, step = (stopwatch or Stopwatch()).stage, self.features.alignment
        with stage("classify"):
            cells = self._on_cells(PROBABILITIES, image)
            probabilities = to_pixels(cells, image.valid, step, valid)
            detected = self._detections(image, valid) if detections else None
        with stage("novelty"):
            novelty = self._novelty(image, valid)
        with stage("smooth"):
            if beta and self.smoothing.on_cells and step > 1:
                # A cell has step^2 pixels, and shares `step` pairs of them with its neighbour.
                ties = self.smoothing.ties(self.features.selected, image, 1, image.valid, step)
                cells = self.smoothing.evenly_doubted(cells)
                labels = outlined(smooth_cells(cells, image.valid, beta / step, ties), image.valid, step, probabilities)
            else:
                ties = self.smoothing.ties(self.features.selected, image, step, valid) if beta else None
                del image, cells  # the graph cut needs the memory
                labels = smooth(probabilities, valid, beta, ties, self.smoothing.block, self.smoothing.blocks_from)
        return Maps(probabilities, detected, labels, novelty)

    def _novelty(self, image: FeatureImage, valid: Mask) -> Floats | None:
        if not self.novelty:
            return None
        cells = self.novelty.map(dict(zip(self.features.selected, image.planes, strict=True)), image.valid)
        return to_pixels(cells[None], image.valid, self.features.alignment, valid)[0]

    def _on_cells(self, name: str, image: FeatureImage) -> Floats:
        planes = dict(zip(self.features.selected, image.planes, strict=True))
        return self.session.map(FeatureImage([planes[feature] for feature in self.inputs], image.valid), name)

    def _detections(self, image: FeatureImage, valid: Mask) -> Floats:
        cells = self._on_cells(DETECTIONS, image)
        interpolated = partial(to_pixels, valid_cells=image.valid, step=self.features.alignment, valid=valid)
        if self.features.grid.stride == 1:
            return interpolated(cells)
        # The classes' shares and their total are interpolated apart, so that the shares stay the probabilities.
        totals = cells.sum(axis=0, keepdims=True)
        shares = interpolated(cells / np.maximum(totals, _TINY))
        return shares * np.minimum(interpolated(totals), 1 / np.maximum(shares.max(axis=0), _TINY))
