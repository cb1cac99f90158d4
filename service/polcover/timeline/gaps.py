"""What the gaps of a window mean for its map: how far the confidence holds, and what to warn of."""

from collections.abc import Sequence

import numpy as np

from polcover.arrays import Floats, Mask
from polcover.geo.windows import Shape
from polcover.scene import Layer
from polcover.timeline import CLOUDY
from polcover.timeline.compositing import Composite
from polcover.timeline.matching import ENOUGH, HARMFUL, Match, consequence
from polcover.warning import Code, MapWarning

# A window gets a warning if this share of its pixels has too little of the season, or the second too many clouds.
_MANY, _MANY_CLOUDY = 0.05, 0.25
# Pixels that lack this much more of the season than the scene does are warned of, whatever loss was measured.
_LONG_GAP = 0.2
# Plain values that are this many times larger or smaller than in training are on another scale.
_OTHER_SCALE = 50
# From this coverage on, the confidence is not lowered.
_WHOLE_SEASON = 0.98


def effective_coverage(radar: Sequence[Composite], is_measured: bool, shape: Shape) -> Floats:
    """Each pixel's share of the season. Where the harm was measured, it is the share that stands for that doubt."""
    if not is_measured:
        return np.minimum.reduce([part.coverage for part in radar] or [np.ones(shape, np.float32)])
    doubt = sum((part.doubt for part in radar), np.float32(0)) / np.float32(len(radar))
    return np.where(doubt > 1e-4, np.sqrt(1 - doubt) * np.float32(_WHOLE_SEASON), np.float32(1))


def spread_doubt(probabilities: Floats, coverage: Layer) -> None:
    """A pixel keeps the square of its coverage of its probabilities. The rest is spread evenly over the classes."""
    trust = np.minimum(coverage.planes[0] * np.float32(1 / _WHOLE_SEASON), 1) ** 2
    if (trust[coverage.valid] < 1).any():
        probabilities *= trust
        probabilities += (1 - trust) * coverage.valid / np.float32(len(probabilities))


def gap_warning(match: Match, part: Composite, valid: Mask) -> list[MapWarning]:
    """A warning if many pixels lack a period for which the scene has dates elsewhere."""
    is_harmed = part.coverage < ENOUGH
    if match.harm:
        is_harmed = (part.loss >= match.loss + HARMFUL) | (part.coverage < match.coverage - _LONG_GAP)
    harmed = valid & is_harmed & (part.missing > 0)
    if (missing := part.missing[harmed]).size <= _MANY * np.count_nonzero(valid):
        return []
    counts = np.array([np.count_nonzero(missing & np.uint64(1 << step)) for step in range(match.timeline.steps)])
    follows = consequence(float(np.median(part.loss[harmed]))) if match.harm else f"{consequence(None)} there"
    text = f"part of the scene has no data from {match.periods(2 * counts >= counts.max())}; {follows}"
    return [MapWarning(Code.MISSING_DATES, text)]


def scale_warning(name: str, group: Sequence[Match], part: Composite) -> list[MapWarning]:
    """Reflectances and indices are published both as fractions and times 10,000."""
    seen, usual = part.coverage[::4, ::4] > CLOUDY, max(match.size for match in group)
    if not (usual and seen.any()):
        return []
    ratio = float(np.median(abs(part.means[..., ::4, ::4]).max(axis=(0, 1))[seen])) / usual
    if 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
        return []
    text = (
        f"the values of {name} are far {'larger' if ratio > 1 else 'smaller'} than in training, so they may be on "
        "another scale; give their factor in the column scale of a list of bands"
    )
    return [MapWarning(Code.OTHER_CALIBRATION, text)]


def cloud_warning(name: str, part: Composite, valid: Mask) -> list[MapWarning]:
    if np.count_nonzero(valid & (part.coverage <= CLOUDY)) <= _MANY_CLOUDY * np.count_nonzero(valid):
        return []
    text = (
        f"clouds or gaps hide over {1 - CLOUDY:.0%} of the season in {name} on much of the scene, "
        "which is mapped from the radar alone"
    )
    return [MapWarning(Code.MISSING_DATES, text)]
