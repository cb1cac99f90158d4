"""Making probabilities mean what they say."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.optimize import minimize_scalar

from polcover.arrays import Array, Doubles, Floats, Mask
from polcover.options import Options
from polcover.training.graph import Graph

_COLDEST, _HOTTEST = 0.2, 5.0
# Added to probabilities before they are tempered, so that a zero can rise.
_FLOOR = 1e-3
_MOST_SHARPENING = 1.5
_MOST_DOUBT = 0.5


class Calibration(NamedTuple):
    """A temperature below 1 sharpens probabilities, and one above flattens them.

    Each class then gives up the share `doubt`, times its `rarity`, and that is spread evenly over the classes.
    """

    temperature: float
    doubt: float = 0.0

    def apply(self, probabilities: Array, rarity: Doubles) -> Array:
        """For (N, K) probabilities."""
        powered = (probabilities + _FLOOR) ** (1 / self.temperature)
        return powered / powered.sum(axis=1, keepdims=True) @ self._transfers(rarity)

    def export(self, graph: Graph, probabilities: str, rarity: Doubles) -> str:
        logits = graph.op("Log", graph.op("Add", probabilities, _FLOOR))
        # This is several times as fast as Softmax, and the floor keeps the powers from vanishing.
        tempered = graph.shares(graph.op("Exp", graph.op("Mul", logits, 1 / self.temperature)), len(rarity))
        return graph.op("MatMul", tempered, self._transfers(rarity).astype(np.float32)) if self.doubt else tempered

    def doubts(self, rarity: Doubles) -> Doubles:
        return np.minimum(self.doubt * rarity, _MOST_DOUBT)

    def _transfers(self, rarity: Doubles) -> Doubles:
        """(K, K): the share of the row's class that goes to the column's."""
        doubts = self.doubts(rarity)
        return np.diag(1 - doubts) + doubts[:, None] / len(doubts)


class CalibrationPrior(Options):
    """Where calibration starts. The `temperature` weighs as much as `regions` held-out regions.

    `doubt` stands for ground unlike any that was labelled, and is halved at `doubt_regions` labelled regions. Such
    ground may be given to any class, so it makes up more of a class that covers little. A class's doubt is therefore
    divided by its area over the mean area, up to a factor of `rarity` either way.

    The doubt is the share of the probability that is spread evenly over the classes. In a recipe, `calibrate = true`
    starts from a temperature of 1 that weighs as much as 4 regions, with no doubt.
    """

    temperature: Annotated[float, Field(ge=_COLDEST, le=_HOTTEST)] = 0.75
    doubt: Annotated[float, Field(ge=0, le=_MOST_DOUBT)] = 0.065
    regions: PositiveFloat = 60.0
    doubt_regions: PositiveFloat = 12.0
    rarity: Annotated[float, Field(ge=1, le=10)] = 1.0

    def rarity_of(self, areas: Array) -> Doubles:
        return 1 / np.clip(areas / areas.mean(), 1 / self.rarity, self.rarity).astype(np.float64)

    def untested(self, labelled_regions: int) -> Calibration:
        doubt = self.doubt * self.doubt_regions / (self.doubt_regions + labelled_regions)
        return Calibration(self.temperature, round(doubt, 4))

    def fit(
        self, start: Calibration, probabilities: Floats, rarity: Doubles, right: Mask, weights: Doubles, regions: int
    ) -> Calibration:
        """Match the confidence of (N, K) held-out probabilities to whether the smoothed map is `right` there."""
        share, found = self.regions / (self.regions + regions), probabilities.astype(np.float64)

        def brier(temperature: float) -> float:
            return (Calibration(temperature, start.doubt).apply(found, rarity).max(axis=1) - right) ** 2 @ weights

        # Where every held-out pixel is right, the best fit is certainty, which the next field would not bear out.
        bounds = max(start.temperature / _MOST_SHARPENING, _COLDEST), _HOTTEST
        fitted = float(minimize_scalar(brier, bounds=bounds, method="bounded").x)
        return Calibration(round(start.temperature**share * fitted ** (1 - share), 3), start.doubt)
