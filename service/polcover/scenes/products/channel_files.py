"""Products with a GeoTIFF for each channel, known by its name: RTC of OPERA, HyP3 and CARD4L, and PALSAR's mosaics."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from polcover.arrays import Array, Mask
from polcover.scenes.band import Band, Source, derived
from polcover.scenes.names import MASK

# The first two letters of the six give the calibration and the units.
_HYP3 = re.compile(r"_rtc\d+_g_([gs])([pad])[a-z]{4}_")
_HYP3_WORDS = {"p": "power", "a": "amplitude", "d": "db", "g": "gamma0", "s": "sigma0"}
_PALSAR_TILE = re.compile(r"[ns]\d\d[ew]\d{3}_\d{2,4}_sl_[hv]{2}(?![a-z])")
_PALSAR_GAIN_DB = -83.0

# By the name of a mask's file: which of its codes are good, and what the others are.
_MASKS: dict[str, tuple[Callable[[Array], Mask], str]] = {
    r"opera_.*_mask": (lambda codes: codes == 0, "OPERA's mask marks as shadow, layover or fill"),
    # The first bit says that a pixel was tested. The others are kinds of layover and shadow.
    r".*ls_map": (lambda codes: ~(codes > 1), "HyP3's map marks as layover or shadow"),
    r"s1_rtc_.*_mask": (lambda codes: codes == 1, "the CARD4L mask marks as invalid or empty"),
    # 2 and 3 are the layover and shadow of ground that was filled in from ScanSAR.
    r"[ns]\d\d[ew]\d{3}_\d+_mask.*": (
        lambda codes: np.isfinite(codes) & ~np.isin(codes, (0, 2, 3, 100, 150)),
        "PALSAR's mask marks as layover, shadow or empty",
    ),
}


def mask_codes(stem: str) -> tuple[Callable[[Array], Mask], str] | None:
    """None unless the file is a product's mask."""
    return next((codes for pattern, codes in _MASKS.items() if re.fullmatch(pattern, stem.lower())), None)


def describe(bands: Sequence[Band], stem: str) -> None:
    """Give the bands of a file the units, calibration, gain and fill values that its name stands for."""
    name = stem.lower()
    for band in (band for band in bands if not band.is_mask):
        if codes := mask_codes(stem):
            band.stored, band.fills, band.label = derived(codes[0], band.values, dtype=bool), (), ""
            band.learn(Source.BAND_METADATA, name=MASK).file.notes.append(f"Pixels that {codes[1]} are no-data.")
        elif hyp3 := _HYP3.search(name):
            band.learn(Source.FILE_METADATA, units=_HYP3_WORDS[hyp3[2]], calibration=_HYP3_WORDS[hyp3[1]])
            band.fills += (0,)
        elif _PALSAR_TILE.match(name) and not band.is_complex and "_db" not in name:
            # The digital numbers are amplitudes: gamma0 in dB is 10 log10 DN^2 - 83. Both 0 and 1 are fill.
            band.learn(Source.FILE_METADATA, units="amplitude", calibration="gamma0")
            band.fills, band.gain_db = (*band.fills, 0, 1), _PALSAR_GAIN_DB
        elif name.startswith("opera_l2_rtc"):
            band.learn(Source.FILE_NAME, calibration="gamma0")
