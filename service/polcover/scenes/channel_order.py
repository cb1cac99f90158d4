"""Which of two channels is the co-polar one, by a sample of their powers."""

from collections.abc import Sequence

import numpy as np

from polcover.advice import list_advice, option
from polcover.arrays import Floats
from polcover.errors import InputError
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import LayerSource

# Co-polar backscatter exceeds cross-polar by an amount between these over nearly any ground.
_CLEARLY_STRONGER_DB, _FAR_STRONGER_DB = 2.0, 20.0
# A C2 may also hold HH and VV, or compact-pol channels, of which either can be somewhat the stronger.
_STRONGER_IN_A_MATRIX_DB = 4.0


def exchanged(planes: Floats) -> Floats:
    """Two intensities, or the four planes of a C2, with the channels in the other order. C12 becomes its conjugate."""
    return planes[::-1] if len(planes) == 2 else np.stack([planes[3], planes[1], -planes[2], planes[0]])


def is_cross_polar_first(
    layer: LayerSource, powers: Floats, options: SceneOptions, what: str, notes: list[str]
) -> bool:
    """Of two unnamed channels, the stronger is the co-polar one. Named channels stay, with a note if they look odd."""
    if layer.kind != "C2":
        return False
    both = powers[:, (powers > 0).all(axis=0)]
    lead = float(np.median(10 * np.log10(both[0] / both[1]))) if both.size else 0.0
    swapped = lead <= -_CLEARLY_STRONGER_DB
    if layer.channels:
        if swapped and layer.channels[1] in ("HV", "VH"):
            notes.append(f"{layer.channels[1]} is {-lead:.0f} dB stronger than {layer.channels[0]}: are they swapped?")
        return False
    if not layer.intensities_only:
        exchange = lead <= -_STRONGER_IN_A_MATRIX_DB and not layer.in_order
        if swapped:
            verdict = "is taken to be cross-polar, and the two are exchanged" if exchange else "may be cross-polar"
            notes.append(
                f"C22 is {-lead:.0f} dB stronger than C11, so C11 {verdict}. "
                f"To say which channels they are, name them in their order, as in {option('channels', 'VH,VV')}."
            )
        return exchange
    if abs(lead) > _FAR_STRONGER_DB or len(set(layer.units)) > 1:
        raise InputError(
            f"the two bands of {what} name no channels, and are too unlike to be co- and cross-polar; "
            f"name them in their order, as in {option('channels', 'VV,angle')}"
        )
    if abs(lead) < _CLEARLY_STRONGER_DB and both.size and not options.matrix:
        raise InputError(
            f"the two bands of {what} name no channels, and neither is clearly the stronger, co-polar one; "
            f"name them in their order, as in {option('channels', 'VV,VH')}"
        )
    notes.append(
        f"The bands name no channels. The {'second' if swapped else 'first'} is taken as co-polar and the other, "
        f"{-lead if swapped else lead:.0f} dB weaker, as cross-polar. To name them, give {option('channels')}."
    )
    return swapped


def refuse_mixed_order(layer: LayerSource, samples: Sequence[Floats], what: str) -> None:
    """Of two unnamed bands in any units, the same one must be the stronger on every date."""
    if layer.kind != "C2" or layer.channels or not layer.intensities_only:
        return
    shares = [np.mean((a > b)[a != b]) for a, b in samples if np.count_nonzero(a != b) > 30]
    if shares and min(shares) < 0.25 and max(shares) > 0.75:
        raise InputError(
            f"the bands of {what} name no channels, and the stronger is first on some dates or tiles and second on "
            f"others; {list_advice()}"
        )


def refuse_data_mask(layer: LayerSource, sample: Floats, what: str) -> None:
    """Sentinel Hub gives a channel and its dataMask as two unnamed bands."""
    if layer.kind != "C2" or layer.channels or not layer.intensities_only:
        return
    is_mask = [bool(np.isin(values, (0, 1, 255)).all() and values.any()) for values in sample]
    if sum(is_mask) == 1 and np.unique(sample).size > 8:
        raise InputError(
            f"one of the two unnamed bands of {what} holds only a mask's values, so it is no channel; "
            f"name them in their order, as in {option('channels', 'dataMask,VV' if is_mask[0] else 'VV,dataMask')}"
        )
