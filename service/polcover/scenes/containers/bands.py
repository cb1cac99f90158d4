"""Named bands, as every container gives them."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Array
from polcover.geo.georeference import Georeference
from polcover.remote import Location
from polcover.scenes.containers.tiles import Sliceable
from polcover.scenes.dates import date_in
from polcover.scenes.names import calibration_in, orbit_in
from polcover.scenes.options import Units
from polcover.scenes.source import MaskReader

# The tags that date an acquisition, the best first. TIFF's own date is that of the file.
_DATE_TAGS = (
    "acquisition_datetime", "acquisition_date", "acquisition_time", "acquisition_start_time", "zero_doppler_start_time",
    "sensing_time", "datetime", "date", "time", "start_date", "start_time", "time_coverage_start",
)  # fmt: skip
# What a band takes in records and readers, with its share of a layer.
BAND_BYTES = 3000
RAW_SENTINEL_1 = "sentinel-1-ipf"
_ORBIT_TAG = re.compile("orbit|pass|direction|^name$|^title$")
_CALIBRATION_TAG = re.compile("^calibration$|output_backscatter_normalization|coefficient$|^long_name$")


class Band(NamedTuple):
    """(H, W) values, scaled as the file says, with NaN at no-data.

    A no-data tag of zero is only recorded, in `zero_is_no_data`, since zero is an ordinary off-diagonal value.
    """

    values: Sliceable
    name: str = ""
    units: Units | None = None
    zero_is_no_data: bool = False
    scale: float = 1.0

    @property
    def intensity(self) -> Sliceable:
        return without(self.values, 0) if self.zero_is_no_data else self.values


class BandSet(NamedTuple):
    """The bands of a file, or of several on one grid. `what` names it in messages, and `kind` is the one it states.

    `facts` are words from the file's tags and name, which give a date, calibration or orbit direction to all its bands.
    """

    what: str
    bands: Sequence[Band]
    georeference: Georeference | None = None
    masks: tuple[MaskReader, ...] = ()
    kind: str | None = None
    gain_db: float = 0.0
    notes: tuple[str, ...] = ()
    files: tuple[Location, ...] = ()
    facts: str = ""


@dataclass(frozen=True)
class Derived:
    """A function of planes of one size, which is computed for each window."""

    function: Callable[..., Array]
    planes: Sequence[Sliceable]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes[0].shape

    def __getitem__(self, key: Any) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.function(*(plane[key] for plane in self.planes))


def derived(function: Callable[..., Array], *planes: Sliceable, dtype: Any = None) -> Derived:
    """Without a `dtype`, the result has the first plane's, or else a float that holds it."""
    return Derived(function, planes, np.dtype(dtype or np.result_type(np.float32, planes[0].dtype)))


def complex_from(real: Sliceable, imaginary: Sliceable) -> Sliceable:
    return derived(lambda i, q: i + 1j * q, real, imaginary, dtype=np.complex64)


def scaled(plane: Sliceable, factor: complex, offset: float = 0.0) -> Sliceable:
    return plane if (factor, offset) == (1, 0) else derived(lambda values: _floats(values) * factor + offset, plane)


def without(plane: Sliceable, no_data: float) -> Sliceable:
    return derived(lambda values: np.where(values == no_data, np.nan, _floats(values)), plane)


def _floats(values: Array) -> Array:
    return values if values.dtype.kind in "fc" else values.astype(np.float32)


def decoded(band: Band, no_data: float | None, factor: float, offset: float) -> Band:
    """A band of stored values, with its no-data value and its scaling applied."""
    # A tagged zero is left to those who know what the band is, unless an offset would hide it from them.
    marked = no_data is not None and not math.isnan(no_data) and bool(no_data or offset)
    values = scaled(without(band.values, no_data or 0) if marked else band.values, factor, offset)
    return band._replace(values=values, zero_is_no_data=no_data == 0 and not marked, scale=factor)


def tagged_facts(tags: Mapping[str, Any]) -> str:
    """Words for the date, the orbit direction and the calibration that tags with lower-case keys give.

    They end in RAW_SENTINEL_1 if ESA's processor wrote the file.
    """

    def values(pattern: re.Pattern[str]) -> str:
        return " ".join(str(value)[:200] for key, value in tags.items() if pattern.search(key))

    day = date_in(" ".join(str(tags[key]).replace(":", "-", 2) for key in _DATE_TAGS if key in tags))
    words = str(day or ""), orbit_in(values(_ORBIT_TAG)), calibration_in(values(_CALIBRATION_TAG))
    is_raw = str(tags.get("tifftag_software")).startswith("Sentinel-1 IPF")
    return " ".join(filter(None, (*words, RAW_SENTINEL_1 if is_raw else "")))


def stated_units(text: str | None) -> Units | None:
    """The units that a tag such as `dB`, `intensity_db` or `amplitude` stands for."""
    words = (text or "").lower().replace("_", " ").split()
    if {"db", "decibel", "decibels"} & set(words):
        return "db"
    return "amplitude" if "amplitude" in words else None
