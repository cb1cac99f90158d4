"""Bringing features to a common scale."""

from typing import NamedTuple

import numpy as np

from polcover.arrays import Floats, Ints
from polcover.training.graph import Graph

# Scaled features stop here, far outside any training data, which keeps every classifier's arithmetic finite.
LIMIT = 1e3


class Scaling(NamedTuple):
    """(x - offset) * scale, for each feature."""

    offset: Floats
    scale: Floats

    def columns(self, columns: Ints) -> "Scaling":
        return Scaling(self.offset[columns], self.scale[columns])

    def export(self, graph: Graph, x: str) -> str:
        return graph.op("Clip", graph.op("Mul", graph.op("Sub", x, self.offset), self.scale), -LIMIT, LIMIT)


def fit_scaling(x: Floats, method: str) -> Scaling | None:
    """A feature that does not vary becomes zero."""
    if method == "none":
        return None
    values = x.astype(np.float64)
    offset, spread = (
        (values.mean(0), values.std(0)) if method == "standard" else (values.min(0), np.ptp(values, axis=0))
    )
    varies = spread > np.maximum(1e-6 * abs(offset), 1e-30)
    scale = np.divide(1, spread, out=np.zeros(len(spread)), where=varies)
    return Scaling(offset.astype(np.float32), scale.astype(np.float32))


def scaled(x: Floats, scaling: Scaling | None) -> Floats:
    """In float32, step for step as the export does it."""
    return ((x - scaling.offset) * scaling.scale).clip(-LIMIT, LIMIT) if scaling else x
