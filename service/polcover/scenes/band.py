"""A band: how to read a window of it, where it lies, and what is known of it, with the source of each fact."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from polcover.arrays import Array
from polcover.geo.georeference import Georeference, Grid
from polcover.remote import Location
from polcover.runtime import allowance
from polcover.scenes.clouds import cloud_mask
from polcover.scenes.dates import Time, time_in
from polcover.scenes.names import BandName, Role, calibration_in, orbit_in, parse_band_name, units_in
from polcover.scenes.options import SceneOptions, Units
from polcover.text import one_line

_Item = TypeVar("_Item")
_Key = TypeVar("_Key", bound=Hashable)

# What a band takes in records and readers, with its share of a layer.
_BAND_BYTES = 3000
_LONGEST_LABEL = 300
# The tags that date an acquisition, the best first. The others may date the file or a whole period.
_TIME_TAGS = (
    "acquisition_datetime", "acquisition_date", "acquisition_time", "acquisition_start_time", "zero_doppler_start_time",
    "sensing_time",
)  # fmt: skip
_LOOSE_TIME_TAGS = ("datetime", "date", "time", "start_date", "start_time", "time_coverage_start")
_ORBIT_TAG = re.compile("orbit|pass|direction|^name$|^title$")
_CALIBRATION_TAG = re.compile("^calibration$|output_backscatter_normalization|coefficient$|^long_name$")


class Sliceable(Protocol):
    """A NumPy array, or something on disk that slices like one."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True, slots=True)
class Lazy:
    """An array whose parts `read` gives when it is sliced."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Array]

    def __getitem__(self, key: Any) -> Array:
        return self.read(key)


def derived(function: Callable[..., Array], *planes: Sliceable, dtype: Any = None) -> Lazy:
    """A function of planes of one size. Without a `dtype`, it has the first plane's, or else a float that holds it."""

    def read(key: Any) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return function(*(plane[key] for plane in planes))

    return Lazy(planes[0].shape, np.dtype(dtype or np.result_type(np.float32, planes[0].dtype)), read)


class Source(IntEnum):
    """Where a fact comes from. A later source outranks an earlier one."""

    GUESS, FOLDER_NAME, LOOSE_TAG, FILE_NAME, FILE_METADATA, BAND_NAME, BAND_METADATA, USER = range(8)


class Statement(NamedTuple):
    """Facts by the names of a band's fields. One that is None or "" says nothing."""

    source: Source
    facts: Mapping[str, Any]


@dataclass(eq=False)
class File:
    """What a file's bands share. `what` names it in messages, and `folder` is its place in the one that was given.

    `stated` holds for all its bands, and `channel` is what a catalogue says that it holds. Its `notes` are given if it
    is used, and its `omissions`, of what beside it was not opened, in any case. `parts` are the files that it is read
    from. A matrix is `in_order` if its co-polar channel is first by definition, and `quad_pol` says that the product
    calls itself so, whatever planes are left of it.
    """

    what: str
    path: Location | None = None
    format: str = ""
    stem: str = ""
    folder: str = ""
    options: SceneOptions = field(default=SceneOptions())
    stated: list[Statement] = field(default_factory=list)
    channel: str = ""
    notes: list[str] = field(default_factory=list)
    omissions: list[str] = field(default_factory=list)
    parts: tuple[Location, ...] = ()
    in_order: bool = False
    quad_pol: bool = False
    rests_on_catalogue: bool = False  # for a fill value, an offset or a place


@dataclass(eq=False, slots=True)
class Band:
    """(H, W) values as they are `stored`, or a whole matrix. A mask is positive where pixels are valid.

    `label` is its name in the file, `number` its place there, and `variable` its variable or entry, if it has one.
    `key` is what the caller calls it, such as s1 or 20230601/VV. A list of bands may leave it out: it is not `listed`.
    The assembler calls `reserve` for the bands that it uses, in the order of their use. A mask that
    `marks_clouds` is stored in the codes that its name stands for.
    """

    stored: Sliceable
    file: File
    label: str = ""
    place: Georeference | None = None
    fills: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    gain_db: float = 0.0
    reserve: Callable[[], None] | None = None
    number: int = 1
    variable: str = ""
    key: str = ""
    listed: bool = True
    marks_clouds: bool = False
    layer: str = ""
    name: BandName = field(default=BandName())
    kind: str | None = None
    time: Time | None = None
    orbit: str = ""
    calibration: str = ""
    units: Units | None = None
    sources: dict[str, Source] = field(default_factory=dict)

    def __post_init__(self) -> None:
        allowance.take(_BAND_BYTES)
        self.label = self.label[:_LONGEST_LABEL]

    def learn(self, source: Source, **facts: Any) -> "Band":
        """Take the facts that no better source has given. Of two times of one day, the more precise one counts."""
        for fact, value in facts.items():
            if not value:
                continue
            if fact == "time" and self.time and self.time.day == value.day and self.time.precision != value.precision:
                self.time = value if value.precision == "second" else self.time
                self.sources[fact] = max(source, self.sources[fact])
            elif source > self.sources.get(fact, -1):
                setattr(self, fact, value)
                self.sources[fact] = source
        return self

    def learn_name(self, source: Source, text: str, time: Time | None = None) -> None:
        """Learn all that a name says."""
        name, facts = parse_band_name(text), {"orbit": orbit_in(text), "calibration": calibration_in(text)}
        self.learn(source, name=name, units=name.units, time=time or time_in(text), **facts)

    @property
    def has_own_time(self) -> bool:
        """Whether it is dated apart from its file."""
        return self.sources.get("time", -1) >= Source.BAND_NAME

    @property
    def is_mask(self) -> bool:
        return self.name.role is Role.MASK

    @property
    def is_complex(self) -> bool:
        return self.stored.dtype.kind == "c"

    @property
    def grid(self) -> Grid:
        height, width = (self.stored.shape[:2] if len(self.stored.shape) == 4 else (0, 0, *self.stored.shape))[-2:]
        return Grid((height, width), self.place)

    @property
    def title(self) -> str:
        """Its name in messages."""
        name = self.variable or self.label or (f"band {self.number}" if self.number > 1 else "")
        below, path = self.file.folder.partition("/")[2], self.file.path
        return one_line(name or (f"{below}/{path.name}".lstrip("/") if path else self.file.what))

    @property
    def values(self) -> Sliceable:
        """Scaled, with NaN for fill. A fill of zero stays, since that is an ordinary off-diagonal value."""
        if self.marks_clouds and (mask := cloud_mask(self.name.term)):
            return derived(mask.is_clear, self.stored, dtype=bool)
        return self._decoded([fill for fill in self.fills if fill or self.offset])

    @property
    def intensity(self) -> Sliceable:
        return self._decoded(self.fills)

    def _decoded(self, fills: Iterable[float]) -> Sliceable:
        fills, scale, offset = [fill for fill in set(fills) if not math.isnan(fill)], self.scale, self.offset
        if self.name.role is Role.MATRIX or not (fills or offset or scale != 1):
            return self.stored

        def decode(stored: Array) -> Array:
            values = stored if stored.dtype.kind in "fc" else stored.astype(np.float32)
            for fill in fills:
                values = np.where(stored == fill, np.nan, values)
            return values * scale + offset if offset or scale != 1 else values

        return derived(decode, self.stored)


def split(band: Band) -> list[Band]:
    """An array of (B, H, W) planes as B bands."""

    def plane(index: int) -> Band:
        stored = Lazy(band.stored.shape[1:], band.stored.dtype, lambda key: band.stored[index, *key])
        return replace(band, stored=stored, number=index + 1, sources=dict(band.sources))

    return [plane(index) for index in range(band.stored.shape[0])]


def grouped(items: Iterable[_Item], key: Callable[[_Item], _Key]) -> dict[_Key, list[_Item]]:
    """In the order in which the keys first come."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def tagged_facts(tags: Mapping[str, Any], source: Source) -> list[Statement]:
    """The time, the orbit direction, the calibration and the units that tags with lower-case keys give."""

    def values(pattern: re.Pattern[str]) -> str:
        return " ".join(str(value)[:200] for key, value in tags.items() if pattern.search(key))

    def time(keys: Iterable[str]) -> Time | None:
        texts = (re.sub(r"^(\d{4}):(\d\d):", r"\1-\2-", str(tags[key])[:80]) for key in keys if key in tags)
        return time_in(" ".join(texts))

    facts = {"orbit": orbit_in(values(_ORBIT_TAG)), "calibration": calibration_in(values(_CALIBRATION_TAG))}
    facts |= {"time": time(_TIME_TAGS), "units": units_in(str(tags.get("units", "")))}  # type: ignore[dict-item]
    loose = Source.LOOSE_TAG if source == Source.FILE_METADATA else Source.BAND_NAME
    return [Statement(source, facts), Statement(loose, {"time": time(_LOOSE_TIME_TAGS)})] if tags else []
