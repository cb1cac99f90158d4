"""Which bands make which layer, and which of them are one acquisition. No band is left out without a reason."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta

import numpy as np

from polcover import geo
from polcover.advice import list_advice, option
from polcover.errors import InputError
from polcover.matrices import VALUES
from polcover.scenes.band import Band, Source, grouped
from polcover.scenes.dates import Period, Time, describe_dates
from polcover.scenes.names import TERRAIN, Role, inner_name
from polcover.text import listed

SPARE = "These are no channels, or repeat one in another form, and are passed over"
# A satellite is back after 100 minutes at the soonest.
_LONGEST_PAUSE = timedelta(minutes=30)
# Products are numbered in hexadecimal, so a word of four or more of those letters names no series.
_NO_IDENTIFIER = re.compile("(?![a-f]{4,}$)[a-z]+")
_INTENSITY = re.compile("intensity|power|sigma0|gamma0|beta0", re.IGNORECASE)
_HARMONIC_TERMS = {"const", "constant", "t", "trend", "res", "residual", "residuals", "rmse", "sin", "cos", "cv"}
_SENTINEL_1_PRODUCT = re.compile(r"S1[A-D]_\w\w_(GRD|SLC)")
# Sentinel-1 crosses the equator northwards at 18:00 local solar time, and southwards at 6:00.
_SOLAR_HOURS, _MOST_HOURS_OFF, _HIGHEST_LATITUDE = {"ascending": 18, "descending": 6}, 2.5, 75


class Account:
    """What is said of a scene: its `notes`, and the bands that are left out, by the reason."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.left_out: dict[str, list[Band]] = defaultdict(list)

    def leave_out(self, reason: str, bands: Iterable[Band]) -> None:
        self.left_out[reason] += bands

    def sentences(self) -> list[str]:
        titles = {reason: [*dict.fromkeys(band.title for band in bands)] for reason, bands in self.left_out.items()}
        notes = [f"{reason}: {listed(names)}." for reason, names in titles.items() if names]
        if plain := [band.name.term for band in self.left_out[SPARE] if band.name.role is Role.VALUES]:
            example = option("matrix", f"{plain[-1]}:VALUES")
            notes.append(f"To use one as a layer of plain values, name it, as in {example}.")
        return [*notes, *self.notes]


def without_copies(bands: Sequence[Band], account: Account) -> list[Band]:
    """A band that is given twice in the same way is one."""
    copies = grouped(bands, lambda b: (b.file.path or b.file, b.number, b.variable, b.layer, b.name, b.time, b.orbit))
    repeats = (band for same in copies.values() for band in same[1:] if not band.is_mask)
    account.leave_out("These are given twice, and are read once", repeats)
    return [same[0] for same in copies.values()]


def radar_layers(bands: Sequence[Band], account: Account, by_place: bool) -> dict[str, list[Band]]:
    """The radar bands of one named layer, by the inner layers that their names tell apart, or "".

    Numbered steps are in the order of their numbers, unless they go `by_place` in the file.
    """
    if len(swaths := sorted({band.name.swath for band in bands} - {""})) > 1:
        raise InputError(f"{bands[0].file.what} holds the swaths {', '.join(swaths)}; merge them, or keep one")
    plain_terms = {band.name.term for band in bands if not band.name.is_derived}
    spare = {band for band in bands if band.name.is_derived and band.name.term in plain_terms} | _harmonics(bands)
    if dated := [band for band in bands if band.time]:
        terms = {band.name.term for band in dated} if len(passes(dated)) == 1 else {band.name.term for band in bands}
        undated = [band for band in bands if not band.time and band.name.term in terms]
        account.leave_out("These have no date, and are left out", undated)
        bands = dated + [band for band in bands if not band.time and band.name.term not in terms]
    layers = defaultdict[str, list[Band]](list)
    kept = (band for band in bands if band not in spare)
    families = grouped(kept, lambda b: None if b.sources["name"] == Source.USER and b.name.words else b.file)
    for family in families.values():
        named = _dated_variants(family) if family[0].has_own_time else _variants(family, account, by_place)
        spare |= set(family).difference(*named.values())
        for name, held in named.items():
            layers[name] += held
    account.leave_out(SPARE, (band for band in bands if band in spare))
    return dict(layers)


def _harmonics(bands: Sequence[Band]) -> set[Band]:
    """A complex channel may come with its own intensity. Any other level beside a phase is a fitted harmonic's."""
    with_phase = {band.name.term for band in bands if band.name.part == "phase"}
    levels = [band for band in bands if not band.name.part and band.units != "amplitude"]
    if not any(band.name.term in with_phase and not _INTENSITY.search(band.label) for band in levels):
        return set()
    return set(bands).difference(band for band in levels if not _HARMONIC_TERMS & set(band.name.words))


def repeats(bands: Iterable[Band]) -> list[list[Band]]:
    """A band whose like was seen before goes into the next part, as in VV, VH, VV, VH."""
    parts, seen = list[list[Band]](), Counter[object]()
    for band in bands:
        claim = band.name[:3], band.calibration, band.units, band.is_complex
        parts += [[]] * (seen[claim] == len(parts))
        parts[seen[claim]].append(band)
        seen[claim] += 1
    return parts


def _by_other_words(bands: Sequence[Band], counts: re.Pattern[str]) -> dict[str, list[Band]]:
    common = set.intersection(*(set(band.name.words) for band in bands))
    return grouped(bands, lambda b: "_".join(w for w in b.name.words if w not in common and counts.fullmatch(w))[:40])


def _dated_variants(bands: Sequence[Band]) -> dict[str, list[Band]]:
    """A channel that comes twice on a day is two slices or passes, unless words differ, as in L_20230601_HH."""
    days = grouped(bands, lambda band: (band.time and band.time.day, band.orbit))
    if all(len(repeats(held)) == 1 for held in days.values()):
        return {"": list(bands)}
    variants = _by_other_words(bands, re.compile(f"(?!(asc|desc|dsc|des)(ending)?$){_NO_IDENTIFIER.pattern}"))
    return {"": variants[""]} if "" in variants else variants


def _variants(bands: Sequence[Band], account: Account, by_place: bool) -> dict[str, list[Band]]:
    """VV_june and VV_july are two layers, as are VV and VV_1. Beside a plain VV, VV_filtered is spare."""
    if len(repeats(bands)) == 1:
        return {"": list(bands)}
    groups = _by_other_words(bands, re.compile(".+"))
    groups = {words: held for words, held in groups.items() if "" not in groups or not words or words.isdecimal()}
    if not by_place and all(not words or words.isdecimal() for words in groups):
        groups = dict(sorted(groups.items(), key=lambda entry: int(entry[0] or -1)))
    parts = [part for held in groups.values() for part in repeats(held)]
    if len(parts) == 1:
        return {"": parts[0]}
    worded = len(parts) == len(groups) and all(words and not words.isdecimal() for words in groups)
    names = list(groups) if worded else [f"layer{number}" for number in range(1, len(parts) + 1)]
    shown = listed(names) if worded or len(names) < 4 else f"layer1 to {names[-1]}"
    account.notes.append(f"The channels come {len(parts)} times without dates, and are read as the layers {shown}.")
    return dict(zip(names, parts, strict=True))


def plain_layers(bands: Sequence[Band], has_radar: bool, account: Account) -> dict[str, list[Band]]:
    """Plain values by their quantity. A sole one takes its layer's name. The terrain has no dates."""
    terrain = [b for b in bands if TERRAIN.fullmatch(b.name.term) and b.sources.get("time", 0) < Source.USER]
    dated = grouped((band for band in terrain if band.has_own_time), lambda band: (band.file, band.name.term))
    later = {band for held in dated.values() for band in held[1:]}
    account.leave_out("The terrain is read on its first date alone, and not on the others", later)
    bands, layers = [band for band in bands if band not in later], defaultdict(list)
    for band in set(terrain) - later:
        band.time = None
    for held in grouped(bands, lambda band: band.file).values():
        are_distinct = len({(band.name.term, band.time) for band in held}) == len(held)
        # The names of a mosaic's single bands may only number its tiles.
        is_numbered = not held[1:] and held[0].sources["name"] < Source.USER and re.search(r"\d{3}", held[0].name.term)
        for number, band in enumerate(held, 1):
            term = "" if is_numbered else band.name.term
            is_named = (are_distinct and (term or len({other.name.term for other in held}) == 1)) or band.variable
            layers[term if is_named else f"band{number}"].append(band)
    if len(layers.keys() - {""}) < 2 and not has_radar:
        layers = defaultdict(list, {"": list(bands)})
    for name, held in layers.items():
        if len({band.time for band in held if band.time}) > 1:
            account.leave_out("These have no date, and are left out", (band for band in held if not band.time))
            layers[name] = [band for band in held if band.time]
    return {name or "values" * has_radar: held for name, held in layers.items()}


def in_period(layers: dict[str, list[Band]], period: Period, account: Account) -> dict[str, list[Band]]:
    """The layers without the dates outside a period. Plain values of one date stay, whichever it is."""
    days = {name: {band.time.day for band in bands if band.time} for name, bands in layers.items()}
    days = {name: held for name, held in days.items() if len(held) > (layers[name][0].kind == VALUES)}
    if not days:
        raise InputError(
            f"{option('dates')} selects a period, but the scene names no dates; leave it out, put the dates into the "
            f"names of its bands or files, as in 20230601_VV, or {list_advice()}"
        )
    wanted = period.select(set().union(*days.values()))
    for name, held in days.items():
        if not held & wanted:
            what = f"the layer {name}" if len(layers) > 1 else "the scene"
            raise InputError(f"{what} has {describe_dates(held)}, and none in the period that {option('dates')} gives")
    account.notes.append(f"The period that was asked for holds {describe_dates(wanted)}.")
    if any(period.holds(day) and day not in wanted for held in days.values() for day in held):
        account.notes.append("The scene has that season in other years too, which are left out.")
    return {
        name: [band for band in bands if name not in days or not band.time or band.time.day in wanted]
        for name, bands in layers.items()
    }


def passes(bands: Sequence[Band]) -> list[list[Band]]:
    """The bands of each acquisition, in order of time. One with a day alone joins the only pass of that day."""
    by_time, clusters = grouped(bands, lambda band: band.time), list[list[Band]]()
    undated, last, timed = by_time.pop(None, []), None, defaultdict(list)
    for time in sorted(time for time in by_time if time and time.precision == "second"):
        if not last or time.moment - last.moment > _LONGEST_PAUSE:
            clusters.append([])
            timed[time.day].append(clusters[-1])
        clusters[-1] += by_time[last := time]
    for time in (time for time in by_time if time and time.precision != "second"):
        if len(timed[time.day]) == 1:
            timed[time.day][0] += by_time[time]
        else:
            clusters.append(by_time[time])
    clusters = sorted(clusters, key=lambda held: held[0].time or ()) or [[]]
    clusters[0] += undated
    return [one for held in clusters for one in _by_direction(held)]


def _by_direction(bands: list[Band]) -> list[list[Band]]:
    parts = grouped(bands, lambda band: band.orbit)
    return [parts[orbit] for orbit in sorted(parts)] if len(parts.keys() - {""}) > 1 else [bands][: len(parts)]


def series_of(layer: str, bands: Sequence[Band], account: Account) -> dict[str, list[list[Band]]]:
    """A layer's passes by the name of their series. Orbit directions are separate ones."""
    _guess_orbits(bands, account)
    by_orbit = grouped(passes(bands), lambda held: max(band.orbit for band in held))
    if bands[0].kind == VALUES or not by_orbit.keys() >= _SOLAR_HOURS.keys():
        return {layer: passes(bands)}
    short = {"ascending": "asc", "descending": "desc", "": ""}
    return {inner_name(layer, short[orbit]): held for orbit, held in sorted(by_orbit.items())}


def _guess_orbits(bands: Sequence[Band], account: Account) -> None:
    """By the local time of Sentinel-1's passes: of products under ESA's names, and of VV that has both directions."""
    timed = [band for band in bands if band.time and band.time.precision == "second" and "orbit" not in band.sources]
    hours = {band.time: band.time.moment.hour + band.time.moment.minute / 60 for band in timed if band.time}
    is_named = any(_SENTINEL_1_PRODUCT.match(text) for band in timed[:1] for text in (band.label, band.file.stem))
    first = next(iter(hours.values()), 0)
    are_opposite = bands[0].kind != VALUES and any(abs((hour - first) % 24 - 12) < 4 for hour in hours.values())
    is_sentinel_1 = is_named or (are_opposite and any(band.name.term == "VV" for band in timed))
    orbits = _orbits_by_hour(timed[0], hours) if is_sentinel_1 else {}
    if orbits and len(orbits) == len(hours):
        account.notes.append("The orbit directions are told from the local time of day, as they are for Sentinel-1.")
        for band in timed:
            band.learn(Source.GUESS, orbit=orbits[band.time])
    elif are_opposite:
        account.notes.append(
            "The passes are of opposite times of day, so they may be of both orbit directions, which are mixed in one "
            f"series. To keep them apart, {list_advice()}."
        )


def _orbits_by_hour(band: Band, hours: dict[Time, float]) -> dict[Time | None, str]:
    if not ((place := band.place) and place.crs):
        return {}
    with geo.rasters.as_input_error(band.file.what, "lies off the Earth"):
        middle = geo.grids.to_map(place, np.array([band.grid.shape[::-1]]) / 2)
        [[longitude, latitude]] = geo.grids.reprojected(middle, place.crs, geo.grids.LONGITUDE_LATITUDE)
    return {
        time: orbit
        for time, hour in hours.items()
        for orbit, usual in _SOLAR_HOURS.items()
        if abs((hour + longitude / 15 - usual + 12) % 24 - 12) < _MOST_HOURS_OFF and abs(latitude) < _HIGHEST_LATITUDE
    }
