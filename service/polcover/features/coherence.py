"""Polarimetric, interferometric and PolInSAR coherences."""

from collections.abc import Collection, Mapping

import numpy as np

from polcover import matrices
from polcover.arrays import Floats
from polcover.features.base import Family, Unit, floored
from polcover.scene import Layer

_CHANNELS = ("hh", "hv", "vv")
_WITHIN = {f"{_CHANNELS[i]}_{_CHANNELS[j]}": (i, j) for i, j in ((0, 1), (0, 2), (1, 2))}
_ACROSS = {f"{_CHANNELS[i]}1_{_CHANNELS[j]}2": (i, 3 + j) for i in range(3) for j in range(3)}


class Coherence(Family):
    """|<a b*>| / sqrt(<|a|^2> <|b|^2>) between the channels of a pass, and for a T6 between those of its two passes.

    The speckle filter does the averaging: every coherence of a single look is 1.
    """

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(_WITHIN | (_ACROSS if kind == "T6" else {}), Unit.NUMBER)

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        order = layer.order
        weights = matrices.plane_weights(np.kron(np.eye(order // 3), matrices.LEXICOGRAPHIC_FROM_PAULI))
        features = {}
        for name in wanted:
            i, j = (_WITHIN | _ACROSS)[name]
            own, other, cross = (matrices.plane_index(order, *element) for element in ((i, i), (j, j), (i, j)))
            first, second, real, imaginary = matrices.mix(layer.planes, weights[[own, other, cross, cross + 1]])
            scale = np.sqrt(floored(first, layer)) * np.sqrt(floored(second, layer))
            features[name] = np.minimum(np.hypot(real, imaginary) / scale, 1)
        return features
