"""A list of bands: a table that says what each band of a scene is. An empty cell leaves that to the band's file."""

import csv
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

from polcover import matrices
from polcover.advice import option
from polcover.errors import InputError, unknown
from polcover.files import replacing
from polcover.remote import Location, archives, is_upload, linked
from polcover.scenes.band import Band, Source, split
from polcover.scenes.dates import Time, loose_time_in, time_in
from polcover.scenes.names import CHANNELS, MASK, BandName, Role, parse_band_name, parse_orbit, quantity
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource
from polcover.text import encoding_notes, listed, read_tables

COLUMNS = ("path", "band", "layer", "name", "time", "orbit", "units", "scale")
_UNITS = {"db": "db", "decibel": "db", "decibels": "db", "amplitude": "amplitude", "power": "power", "linear": "power"}
# What spreadsheets make of an ISO time.
_LOCAL_TIME = re.compile(
    r"(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)(?:,? (\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?)?", re.IGNORECASE
)
_WORDED_DAYS = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_FIRST_SERIAL_DAY = datetime(1899, 12, 30)

_Row = Mapping[str, str]


def recognises(path: Location) -> bool:
    return path.suffix.lower() in (".csv", ".tsv") and path.is_file()


def list_bands(path: Location, _: SceneOptions, list_named: Callable[[Location], list[Band]]) -> list[Band]:
    """The bands of its rows, and after them the other bands of their files, which are marked as not listed."""
    rows, notes = _rows(path)
    files, chosen, taken = dict[Location, list[Band]](), list[Band](), set[Band]()
    day_first = cache(lambda: _is_day_first([row.get("time", "") for row in rows.values()]))
    for line, row in rows.items():
        try:
            if (file := _file(row.get("path", ""), path)) not in files:
                files[file] = list_named(file)
            if len(files[file]) == 1 and len(files[file][0].stored.shape) == 3 and row.get("band", "").isdecimal():
                files[file] = files[file] if row.get("name", "").upper() in matrices.ORDER else split(files[file][0])
            time = _time(row["time"], day_first) if "time" in row else None
            for band in _selected(files[file], row, time):
                taken.add(band)
                chosen.append(_as_said(replace(band, sources=dict(band.sources)), row, time, notes))
        except InputError as error:
            raise type(error)(f"{path}, line {line}: {error}") from None
    rest = [band for bands in files.values() for band in bands if band not in taken]
    for band in rest:
        band.listed = False
    chosen[0].file.omissions += [*encoding_notes(path), *notes]
    return chosen + rest


def _rows(path: Location) -> tuple[dict[int, _Row], list[str]]:
    """The cells that are not empty, by line and column, below the header. A title above it is skipped."""
    for table in sorted(read_tables(path), key=lambda rows: -max((len(cells) for _, cells in rows[:8]), default=0)):
        for at, (_, cells) in enumerate(table):
            if "path" not in (header := [cell.lower().lstrip("# ") for cell in cells]):
                continue
            body = {line: row for line, row in table[at + 1 :] if row != cells and not row[0].startswith("# ")}
            if long := [line for line, row in body.items() if any(row[len(header) :])]:
                raise InputError(f"{path}, line {long[0]}: more cells than the header has; put the path in quotes")
            if not body or any(header.count(column) > 1 for column in COLUMNS):
                raise InputError(f"{path} must have each column once, and a row for each band below them")
            strange = [name for name in header if name and name not in COLUMNS]
            notes = [f"These columns of the list are not read: {listed(strange)}."] if strange else []
            return {line: {k: v for k, v in zip(header, row, strict=False) if v} for line, row in body.items()}, notes
    raise InputError(f"{path} is no list of bands: it has no column path. The columns are {', '.join(COLUMNS)}")


def _file(text: str, home: Location) -> Location:
    """A form holds its files by their names, whatever folders the list has for them."""
    if not text:
        raise InputError("the path is empty")
    spellings = [linked(spelling, home) for spelling in dict.fromkeys([text, text.replace("\\", "/")])]
    spellings += [home.with_name(spellings[-1].name)] if is_upload(home) else []
    if is_upload(home) and not any(path.exists() for path in spellings):
        raise InputError(f"{text[:200]} is not among the files that were sent")
    return next((path for path in spellings if path.exists()), spellings[0])


def _selected(bands: Sequence[Band], row: _Row, time: Time | None) -> list[Band]:
    """A variable's planes go by the row's time, and a row without a band is for all of its file."""
    asked = re.sub(r"^(\d+)[.,]0*$", r"\1", row.get("band", ""))
    held = [band for band in bands if asked in ("", str(band.number)) and (asked or not band.is_mask or not bands[1:])]
    held = held or [band for band in bands if asked.casefold() in (band.variable.casefold(), band.label.casefold())]
    if not held:
        titles = listed([*dict.fromkeys(band.title for band in bands)])
        raise InputError(f"there is no band {asked[:80]!r}; give a number up to {len(bands)}, or one of {titles}")
    if time and len(dated := [band for band in held if band.time]) > 1 and len({band.time for band in dated}) > 1:
        held = [band for band in dated if band.time == time] or [b for b in dated if b.time and b.time.day == time.day]
        if not held:
            raise InputError(f"no band there has the time {time}; to give one another time, name it by its number")
    times = {band.time or time_in(band.label) for band in held}
    if "name" in row and len(times) < len(held):  # one name may be for all dates, but not for several bands of one
        raise InputError(f"the file has {len(held)} bands, so say which of them is {row['name'][:80]}")
    return held


def _as_said(band: Band, row: _Row, time: Time | None, notes: list[str]) -> Band:
    text, orbit = row.get("name", ""), parse_orbit(row.get("orbit", ""))
    if "orbit" in row and not orbit:
        raise InputError(unknown("orbit", row["orbit"], ("ascending", "descending")))
    if "units" in row and row["units"].lower() not in _UNITS:
        raise InputError(unknown("units", row["units"], ("power", "amplitude", "db")))
    band.layer = row.get("layer", "")
    band.learn(Source.USER, time=time, orbit=orbit, units=_UNITS.get(row.get("units", "").lower()))
    if text.lower() == "mask":
        band.learn(Source.USER, name=MASK)
    elif len(band.stored.shape) != 2 and text.upper() in matrices.ORDER:
        band.kind = text.upper()
    elif parse_band_name(text).is_radar:
        band.learn_name(Source.USER, text)
    elif text:
        band.learn(Source.USER, name=BandName(Role.VALUES, quantity(text)), kind=matrices.VALUES)
        if parse_band_name(text).role is Role.UNNAMED and text != "values":
            notes.append(f"{text[:80]!r} is no channel, such as VV, so it is read as plain values.")
    with suppress(ValueError):
        band.scale = float(row.get("scale", str(band.scale)).replace(",", "."))
        if "scale" not in row or 0 < band.scale < float("inf"):
            return band
    raise InputError(f"the scale must be a positive number, such as 0.1, not {row['scale'][:40]!r}")


def _is_day_first(texts: Sequence[str]) -> bool:
    """Whether dates such as 03/04/2023 have the day first, as some date of the column must show."""
    dates = [match for text in texts if (match := _LOCAL_TIME.fullmatch(text))]
    day_first, month_first = (any(int(match[place]) > 12 for match in dates) for place in (1, 3))
    if day_first == month_first and not all(match[2] == "." or match[1] == match[3] for match in dates):
        raise InputError(f"the date {dates[0][0]} may have the day or the month first; write it as 2023-04-03")
    return not month_first


def _time(text: str, is_day_first: Callable[[], bool]) -> Time:
    with suppress(ValueError):
        if local := _LOCAL_TIME.fullmatch(text):
            day, month = (int(local[1]), int(local[3]))[:: 1 if is_day_first() else -1]
            hour = int(local[5] or 0) if not local[8] else int(local[5]) % 12 + 12 * (local[8].lower() == "pm")
            year = int(local[4]) + 2000 * (len(local[4]) == 2)
            return Time.at(datetime(year, month, day, hour, int(local[6] or 0), int(local[7] or 0)))
        if re.fullmatch(r"[2-5]\d{4}([.,]\d+)?", text):
            return Time.at(_FIRST_SERIAL_DAY + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400)))
    for form in _WORDED_DAYS:
        with suppress(ValueError):
            return Time(datetime.strptime(" ".join(re.findall(r"[^\W_]+", text)), form))
    padded = re.sub(r"(?<![\d:])\d(?!\d)", r"0\g<0>", re.sub(r"(?i)^([a-z]{3})-(\d\d)$", r"\1-20\2", text))
    if time := time_in(padded) or (loose_time_in(padded) if len(re.findall(r"[^\W_]+", padded)) < 3 else None):
        return time
    raise InputError(f"{text[:40]!r} is not a time; write it as 2023-04-03, 2023-04-03T17:26:00 or 2023-04")


def write_list(out: Location, bands: Sequence[Band], scene: SceneSource | None) -> list[str]:
    """The bands that a scene uses, or all that were understood of one that was refused. Returns notes."""
    rows = _scene_rows(scene) if scene else ((b, b.layer, b.units, b.scale) for b in bands if b.listed)
    once = {(band.file, band.variable, band.time) for band in bands if band.variable}
    by_variable = len(once) == sum(bool(band.variable) for band in bands)
    # Spreadsheets need a byte-order mark to read anything but ASCII.
    is_ascii = all((band.file.what + band.layer + band.name.term).isascii() for band in bands)
    with replacing(out) as file, file.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(COLUMNS)
        for band, layer, units, scale in rows:
            number = band.variable if by_variable and re.fullmatch(r"[^\W\d][\w/ .-]*", band.variable) else band.number
            facts = band.time or "", band.orbit, units or "", "" if scale == 1 else f"{scale:.12g}"
            writer.writerow([_relative(band, out), number, re.sub(r"^\W+", "", layer), _name(band), *facts])
    options = scene.options if scene else SceneOptions()
    again = [option(name) for name in ("looks", "size", "gain_db", "frequency") if getattr(options, name)]
    notes = [f"The list does not hold {' and '.join(again)}, so give that with it."] if again else []
    if any(band.file.rests_on_catalogue for band in bands):
        notes.append("The catalogue gives a no-data value, an offset or a place, which the list does not hold.")
    return notes


def _scene_rows(scene: SceneSource) -> Iterator[tuple[Band, str, str | None, float]]:
    for name, layer in scene.layers.items():
        guessed = layer.units[0] if layer.intensities_only and len(set(layer.units)) == 1 else None
        series = re.sub(r"(^|\.)(asc|desc|main)$", "", layer.series or name)
        for band in layer.bands:
            units = band.units if band.units and not scene.options.units else guessed
            scale = band.scale * layer.scale / layer.pieces[0].layer.scale
            yield band, band.layer if layer.kind == matrices.VALUES else series, units, scale
    with_data = {band.file for layer in scene.layers.values() for band in layer.bands}
    yield from ((mask, mask.layer, None, 1.0) for mask in scene.masks if mask.label or mask.file not in with_data)


def _name(band: Band) -> str:
    name = band.name
    if name.role is Role.CHANNEL and name.term not in CHANNELS:
        return ""
    if band.kind == matrices.VALUES:
        return name.term or "values"
    return f"{name.term}_{name.part}".rstrip("_") if name.is_radar or band.is_mask else ""


def _relative(band: Band, out: Location) -> str:
    """A path that begins as a formula does is written from ./ instead."""
    assert band.file.path
    path = archives.as_packed(band.file.path)
    if not isinstance(path, Path):
        return str(path)
    path = path.parent.resolve() / path.name
    text = os.path.relpath(path, out.parent.resolve()) if isinstance(out, Path) else str(path)
    return f"./{text}" if text[0] in "=+-@#" else text
