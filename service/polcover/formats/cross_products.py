"""Covariance terms named by their channels, such as HHHV = <HH HV*>, as NISAR and UAVSAR store them: without sqrt2."""

import math
from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np

from polcover import matrices
from polcover.arrays import Floats
from polcover.errors import InputError
from polcover.formats.containers.tiles import Sliceable
from polcover.formats.source import LayerSource
from polcover.windows import Window

_CHANNELS = ("HH", "HV", "VH", "VV", "RH", "RV", "LH", "LV")


def layer_from_terms(terms: Mapping[str, Sliceable], what: str) -> LayerSource:
    """Four channels give C4, three C3, two C2 and one an intensity.

    A dual-pol product may hold intensities alone; its C2 is then diagonal. The co-polar channel comes first.
    """
    channels = [channel for channel in _CHANNELS if channel * 2 in terms]
    if channels == ["VH", "VV"]:
        channels.reverse()
    order = len(channels)
    if not 1 <= order <= 4 or (order == 3 and channels[::2] != ["HH", "VV"]):
        raise InputError(f"{what} has the terms {', '.join(terms) or '(none)'}, which make up no covariance matrix")
    pairs = [(a, b) for i, a in enumerate(channels) for b in channels[i + 1 :]]
    if order > 2 and (missing := [a + b for a, b in pairs if a + b not in terms and b + a not in terms]):
        raise InputError(f"{what} is quad-pol but lacks {', '.join(missing)}; use a product with the full covariance")
    if len({term.shape for term in terms.values()}) > 1:
        raise InputError(f"the terms of {what} differ in size")
    scale = [1, math.sqrt(2), 1] if order == 3 else [1] * order

    def read(window: Window) -> Floats:
        planes = np.zeros((order * order, *window.shape), np.float32)
        for i, j in combinations_with_replacement(range(order), 2):
            name, mirrored = channels[i] + channels[j], channels[j] + channels[i]
            if name in terms or mirrored in terms:
                values = terms[name][window.slices] if name in terms else terms[mirrored][window.slices].conj()
                first = matrices.plane_index(order, i, j)
                planes[first] = scale[i] * scale[j] * values.real
                if i != j:
                    planes[first + 1] = scale[i] * scale[j] * values.imag
        return planes

    height, width = next(iter(terms.values())).shape
    return LayerSource(("I", "C2", "C3", "C4")[order - 1], (height, width), read)
