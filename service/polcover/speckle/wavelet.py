"""Context-based wavelet shrinkage of a log-intensity image, after Pizurica, Philips, Lemahieu and Acheroy (2001).

The undecimated B3-spline transform splits the image into details and a smooth rest. From coarse to fine, each detail is
multiplied by the probability that it is signal. The odds are a likelihood ratio, which grows with the detail's size,
times an Ising prior, which grows with the number of its neighbours that are marked as edges. A detail is marked if its
product with the cleaned coarser detail exceeds the noise, since edges persist across scales and speckle does not.
"""

from collections.abc import Sequence

import numpy as np

from polcover.arrays import Floats, Mask
from polcover.speckle.means import correlate, weighted_mean

# A detail of this many noise deviations is as likely signal as noise, and the log odds rise by _SLOPE for each more.
_EVEN_ODDS, _SLOPE = 2.0, 2.0
# Each marked neighbour adds this to the log odds, and each unmarked one takes it away.
_COUPLING = 0.6
_MARK = 1.5


def reach(scales: int) -> int:
    return 2 * (2**scales - 1) + scales


def decompose(level: Floats, valid: Mask, scales: int) -> tuple[list[Floats], Floats]:
    """The details, finest first, and the rest. They add up to `level`, which must be zero at no-data."""
    details = []
    for scale in range(scales):
        taps = np.zeros(4 * 2**scale + 1, np.float32)
        taps[:: 2**scale] = 1, 4, 6, 4, 1
        smooth = weighted_mean(level[None], valid, taps)[0]
        details.append(level - smooth)
        level = smooth
    return details, level


def noise_deviation(details: Floats) -> float:
    """By the median magnitude, which edges hardly move."""
    return max(float(np.median(abs(details))) / 0.6745, 1e-3)


def shrink(level: Floats, valid: Mask, noise: Sequence[float]) -> Floats:
    """Clean an image in dB, given the noise deviation of each scale's details."""
    details, cleaned = decompose(level, valid, len(noise))
    ones, coarser = np.ones(3, np.float32), None
    for detail, deviation in zip(details[::-1], noise[::-1], strict=True):
        size = abs(detail) / np.float32(deviation)
        evidence = size * (size if coarser is None else coarser)
        marks = np.where(evidence > _MARK**2, np.float32(1), np.float32(-1)) * valid
        neighbours = correlate(marks[None], ones, ones)[0] - marks
        log_odds = np.float32(_SLOPE) * (size - np.float32(_EVEN_ODDS)) + np.float32(_COUPLING) * neighbours
        probability = 1 / (1 + np.exp(-log_odds))
        cleaned += probability * detail
        coarser = probability * size
    return cleaned
