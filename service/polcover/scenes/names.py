"""What the name of a band or file says: VV, Sigma0_IW2_VH_db, HHHV, i_HH, C12_real or NDVI."""

import re
from collections.abc import Collection
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from polcover.errors import InputError
from polcover.scene import SOLE_LAYER
from polcover.scenes.dates import without_time
from polcover.scenes.options import Units

# Co-polar first, as matrices list them. R and L are the circular transmissions of compact-pol.
CHANNELS = ("HH", "HV", "VH", "VV", "RH", "RV", "LH", "LV")
_CROSS_POLAR = ("HV", "VH")

_PLANE = re.compile(r"(?<![a-z0-9])([tc][1-6]{2}|s[12]{2})(?:[_ .-]?(real|imag))?(?![a-z0-9])")
_LINEAR = re.compile(r"(?<![a-z])([hv]{2})([hv]{2})?(?=db|[^a-z]|$)")
_COMPACT = re.compile(r"(?<![a-z0-9])(?:([rl])c?|c)([hv])([rl][hv])?(?![a-z0-9])")
_PRODUCT_OF_CHANNELS = re.compile(r"[hv]{2}(?:x|over|div|by|minus|plus)[hv]{2}")
_CALIBRATION = re.compile(r"(?<![a-z])(sigma|gamma|beta)[ _-]?(?:0(?!\d)|n[ao]ught|zero)|^(sigma|gamma|beta)$")
# The last two forms are those of pyroSAR's and NISAR's names.
_ORBIT = re.compile(
    r"(?<![a-zA-Z])(?:(?i:(asc|desc|dsc)(?:ending)?)|(DES))(?![a-zA-Z])"
    r"|___([AD])_\d{8}T|NISAR_L\d_\w\w_[A-Z]{4}_\d{3}_\d{3}_([AD])_"
)
# Copernicus Browser names the acquisition's channels before the file's own: IW_VV+VH_VV.
_ACQUISITION_MODE = re.compile(r"(?<![a-z])(iw|ew|sm)[-_ ](?:vv[-+_ ]?vh|hh[-+_ ]?hv)(?=[_ ]+[hv]{2}(?![a-z]))")
_PARTS = {"i": "real", "q": "imag", "real": "real", "imag": "imag", "phase": "phase"}
_UNIT_WORDS: dict[str, Units] = {"db": "db", "decibel": "db", "decibels": "db", "amplitude": "amplitude"}
_UNIT_WORDS["amp"] = "amplitude"
_EMPTY_WORDS = re.compile(r"intensity|power|linear|band|mst|slv\d*|(sigma|gamma|beta)0")
_DERIVED = re.compile(
    r"ratio|diff(erence)?|coh(erence)?|std(d?ev)?|var(iance)?|count|nesz|noise|mask|angle|glcm\w*|texture|contrast"
    r"|dissimilarity|homogeneity|asm|energy|entropy|correlation|labels|confidence"
)
TERRAIN = re.compile(r"d[est]m|srtm|elev(ation)?|slope|aspect", re.IGNORECASE)
_TERRAIN_OR_INDEX = rf"{TERRAIN.pattern}|(local)?incidence(angle)?|nd(vi|wi|mi|bi|re)|mndwi|evi2?"
_OPTICAL = r"b0[1-9]|b8a|b1[0-2]|scl|qa60|fmask|clm|cloud_?mask|aot|wvp"
_PLAIN_VALUES = re.compile(
    rf"{_TERRAIN_OR_INDEX}|height|altitude|hand|twi|tpi|angle|l?inci?|lia|m?savi|nbr|lai|fapar|fcover"
    rf"|red|green|blue|coastal|nir\d*|swir\d*|rededge\d?|b[1-9]|{_OPTICAL}|qa\d*|msk"
)


class Role(Enum):
    """A DERIVED band is no backscatter, but a ratio, a texture or the like. A MATRIX holds all its elements."""

    UNNAMED, CHANNEL, PRODUCT, ELEMENT, MATRIX, VALUES, MASK, DERIVED = range(8)


class BandName(NamedTuple):
    """`term` is a channel such as VV, a product such as HHHV, an element such as T12, or a quantity such as NDVI.

    `part` is real, imag, phase or "" for the whole. `words` are the others of the name.
    """

    role: Role = Role.UNNAMED
    term: str = ""
    part: str = ""
    units: Units | None = None
    swath: str = ""
    words: tuple[str, ...] = ()

    @property
    def is_radar(self) -> bool:
        return self.role in (Role.CHANNEL, Role.PRODUCT, Role.ELEMENT, Role.MATRIX)

    @property
    def is_derived(self) -> bool:
        return any(map(_DERIVED.fullmatch, self.words))


MASK = BandName(Role.MASK, "mask")


@lru_cache(maxsize=2**12)
def parse_band_name(name: str) -> BandName:
    """Sentinel Hub's dataMask is a mask. Of other bands that are called one, the good values are not known."""
    radar, words = parse_channel(name), _words(name)
    if radar.is_radar:
        return BandName(Role.DERIVED, quantity(name)) if radar.is_derived else radar
    if "datamask" in "".join(words):
        return MASK
    if any(map(_PLAIN_VALUES.fullmatch, words)):
        return BandName(Role.VALUES, quantity(name))
    is_derived = any(map(_DERIVED.fullmatch, words)) or re.search("[hv]{2}.+[hv]{2}", name.lower())
    return BandName(Role.DERIVED if is_derived else Role.UNNAMED, quantity(name))


@lru_cache(maxsize=2**12)
def parse_channel(name: str) -> BandName:
    """The channel, product or element in any name. It is UNNAMED if there is none, or several as in VV/VH."""
    text = _ACQUISITION_MODE.sub(r"\1", name.strip().lower())
    plane, channels = _PLANE.search(text), list(_LINEAR.finditer(text)) or list(_COMPACT.finditer(text))
    if plane and (plane.start() == 0 or not channels):
        return _qualified(BandName(Role.ELEMENT, plane[1].upper(), plane[2] or ""), text, plane)
    if len(set(map(_term, channels))) != 1 or _PRODUCT_OF_CHANNELS.search(text):
        return BandName()
    term = _term(channels[0])
    if term[2:] == term[:2]:
        return _qualified(BandName(Role.CHANNEL, term[:2], units="power"), text, channels[0])
    return _qualified(BandName(Role.PRODUCT if term[2:] else Role.CHANNEL, term), text, channels[0])


def quantity(name: str) -> str:
    """A band's name as that of a layer."""
    return re.sub(r"[^\w-]+", "_", without_time(name)).strip("_-")[:40]


def quantity_in(name: str) -> str:
    """The plain values that the name of a file or layer gives. There, a word such as red or b2 may mean anything."""
    words = re.findall(r"[^\W_]+", re.sub("(?i)(?<![a-z])inc_map", "incidence", without_time(name)))
    ends = [word for word in words[:1] + words[-1:] if re.fullmatch(_TERRAIN_OR_INDEX, word.lower())]
    optical = re.findall(rf"(?i)(?<![a-z0-9])(?:{_OPTICAL}|sr_b\d|qa_[a-z]+)(?![a-z0-9])", name)
    return "" if listed_channels(name) else next(iter(ends + optical[-1:]), "")


def calibration_in(name: str) -> str:
    """sigma0, gamma0, beta0, or "" if a name gives none or several."""
    named = {match[1] or match[2] for match in _CALIBRATION.finditer(name.lower())}
    return f"{named.pop()}0" if len(named) == 1 else ""


def orbit_in(name: str) -> str:
    """ascending, descending, or "" if a name gives neither or both."""
    letters = {"".join(groups)[0].upper() for groups in _ORBIT.findall(name)}
    return {"A": "ascending", "D": "descending"}.get("".join(letters), "")


def parse_orbit(text: str) -> str:
    """As `orbit_in`, for a text that is known to be a direction, where one letter is enough."""
    return orbit_in({"a": "asc", "d": "desc"}.get(text.strip().lower(), text))


def units_in(name: str) -> Units | None:
    named = {_UNIT_WORDS[word] for word in _words(name) if word in _UNIT_WORDS}
    return "db" if "db" in named else next(iter(named), None)


def in_order(channels: Collection[str], what: str) -> tuple[str, ...]:
    """As a matrix lists them: co-polar first for two, and HH, HV, VH, VV for more."""
    ordered = [channel for channel in CHANNELS if channel in channels]
    if len(ordered) == 2:
        ordered.sort(key=lambda channel: channel in _CROSS_POLAR)
    linear = [channel[0] in "HV" for channel in ordered]
    dual = len(ordered) == 2 and ordered[0] not in _CROSS_POLAR and (all(linear) or ordered[0][0] == ordered[1][0])
    quad = len(ordered) > 2 and (ordered[0], ordered[-1]) == ("HH", "VV")
    if not (len(ordered) == 1 or dual or quad):
        raise InputError(f"{what} has the channels {', '.join(ordered)}, which make up no polarimetric matrix")
    return tuple(ordered)


def listed_channels(name: str) -> list[str]:
    """The channels that a name such as `S1_VV_VH` lists, in its order."""
    return [term[at : at + 2] for term in map(_term, _LINEAR.finditer(name.lower())) for at in range(0, len(term), 2)]


def channel_pattern(stem: str) -> str | None:
    """A file's name with a star for its channel or element. The files of one scene have the same."""
    if parse_channel(stem).role not in (Role.CHANNEL, Role.PRODUCT):
        return _PLANE.sub("*", stem.lower()) if is_element(without_time(stem)) else None
    text = re.sub("^[iq]_|_(real|imag)$", "", _ACQUISITION_MODE.sub(r"\1", stem.lower()))
    pattern, count = _LINEAR.subn("*", text)
    return pattern if count else _COMPACT.sub("*", text)


def is_element(stem: str) -> bool:
    """Whether a file is named just as a matrix plane is, such as T12_real."""
    return bool(_PLANE.fullmatch(stem.lower()))


def inner_name(outer: str, inner: str) -> str:
    """The name of a part of a layer, such as s1.date1. A sole layer adds nothing."""
    return ".".join(name for name in (outer, inner) if name not in ("", SOLE_LAYER)) or SOLE_LAYER


def _term(match: re.Match[str]) -> str:
    return (match[0] if match.re is _LINEAR else f"{match[1] or 'r'}{match[2]}{match[3] or ''}").upper()


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _qualified(name: BandName, text: str, match: re.Match[str]) -> BandName:
    rest, words = f"{text[: match.start()]} {text[match.end() :]}", []
    for word in _words(rest):
        if word in _PARTS and not name.part:
            name = name._replace(part=_PARTS[word])
        elif re.fullmatch(r"(?:iw|ew|s)\d", word) and word != "s1":
            name = name._replace(swath=word.upper())
        elif not (word in _UNIT_WORDS or _EMPTY_WORDS.fullmatch(word)):
            words.append(word)
    return name._replace(units=units_in(rest) or name.units, words=tuple(words))
