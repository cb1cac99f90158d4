"""A model's MRF."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Floats, Mask
from polcover.features.plan import FeatureImage
from polcover.options import Options
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows
from polcover.smoothing.interpolate import to_pixels
from polcover.smoothing.potts import BLOCKS_FROM, LARGEST_BETA, LEVELS

Beta = Annotated[float, Field(ge=0, le=LARGEST_BETA)]
Share = Annotated[float, Field(ge=0, le=1)]


class Smoothing(Options):
    """`beta` is the cost of a boundary between two pixels, in units of -ln p.

    With `edges`, all but the share `weakest` of it falls as 1 / (1 + d / contrast), where d is the pixels' squared
    distance in those features. From a beta of `blocks_from` on, the MRF is first solved on blocks of `block` pixels a
    side. That is several times faster, for a slightly higher energy.

    With `on_cells`, it is solved only on the cells that are classified, and their outlines are then drawn on pixels.
    Such an MRF can be strong enough to remove whole fields of a class that is doubted more than its neighbour. So it
    sees every class with the least of `doubts`, which are the shares of probability that calibration spread evenly.
    """

    beta: Beta = 2.0
    edges: tuple[str, ...] = ()
    contrast: PositiveFloat = 1.0
    weakest: Share = 1 / 3
    block: Literal[2, 4] = 2
    blocks_from: Beta = BLOCKS_FROM
    on_cells: bool = False
    doubts: tuple[Annotated[float, Field(ge=0, lt=1)], ...] = ()

    def evenly_doubted(self, probabilities: Floats) -> Floats:
        """(K, h, w) probabilities as they would be if all `doubts` were the least."""
        if len(set(self.doubts)) < 2:
            return probabilities
        doubts = np.array(self.doubts, np.float32)
        odds, least = doubts / (1 - doubts), doubts.min()
        even = probabilities - np.einsum("k,khw->hw", odds / (len(odds) + odds.sum()), probabilities)
        even *= ((1 - least) / (1 - doubts))[:, None, None]
        even += least / len(doubts)
        return even

    def alignment(self, step: int) -> int:
        """A tile that starts on a multiple of this has the same cells and blocks as the whole scene."""
        return step * 2**LEVELS if self.on_cells and step > 1 else step

    def distances(self, features: Sequence[str], image: FeatureImage, step: int, valid: Mask) -> Floats:
        """d towards each pixel's right and lower neighbour, (2, H, W), for an image of these features."""
        guide = to_pixels(
            np.stack([image.planes[features.index(name)] for name in self.edges]), image.valid, step, valid
        )
        distances = np.empty((2, *valid.shape), np.float32)
        over_rows(_distance_rows, valid.shape, guide, distances)
        return distances

    def ties(
        self, features: Sequence[str], image: FeatureImage, step: int, valid: Mask, spacing: int = 1
    ) -> Floats | None:
        """The share of beta towards each right and lower neighbour, where neighbours are `spacing` pixels apart."""
        if not self.edges:
            return None
        ties, contrast = self.distances(features, image, step, valid), self.contrast * spacing**2

        def weaken(top: int, bottom: int) -> None:
            rows = ties[:, top:bottom]
            rows += contrast
            np.divide((1 - self.weakest) * contrast, rows, out=rows)
            rows += self.weakest

        over_rows(weaken, valid.shape)
        return ties


@kernel
def _distance_rows(guide: Floats, distances: Floats, top: int, bottom: int) -> None:
    for y in range(top, bottom):
        across, down = distances[0, y], distances[1, y]
        across[:] = down[:] = 0.0
        for plane in range(guide.shape[0]):
            own, right, below = guide[plane, y], guide[plane, y, 1:], guide[plane, min(y + 1, guide.shape[1] - 1)]
            for x in range(right.size):
                across[x] += (own[x] - right[x]) * (own[x] - right[x])
            for x in range(own.size):
                down[x] += (own[x] - below[x]) * (own[x] - below[x])
