"""Making probabilities mean what they say."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from polcover.arrays import Array, Doubles, Floats, Ints
from polcover.training.graph import Graph

_TEMPERATURES = (0.2, 5.0)
# Added to probabilities before they are tempered, so that a zero can rise.
_FLOOR = 1e-3


class Calibration(NamedTuple):
    """A temperature below 1 sharpens probabilities, and one above flattens them. The order of the classes stays."""

    temperature: float

    def apply(self, probabilities: Array) -> Array:
        """For (N, K) probabilities."""
        powered = (probabilities + _FLOOR) ** (1 / self.temperature)
        return powered / powered.sum(axis=1, keepdims=True)

    def export(self, graph: Graph, probabilities: str) -> str:
        logits = graph.op("Log", graph.op("Add", probabilities, _FLOOR))
        return graph.op("Softmax", graph.op("Mul", logits, 1 / self.temperature))


def least_brier(probabilities: Floats, y: Ints, weights: Doubles) -> float:
    """The temperature with the least Brier score, which a few confidently wrong fields do not dominate."""
    found, truth = probabilities.astype(np.float64), np.eye(probabilities.shape[1])[y]

    def brier(temperature: float) -> float:
        return ((Calibration(temperature).apply(found) - truth) ** 2).sum(axis=1) @ weights

    return float(minimize_scalar(brier, bounds=_TEMPERATURES, method="bounded").x)
