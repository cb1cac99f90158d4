"""Times in names, periods and seasons, and dates summed up for people."""

import calendar
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple

from polcover.errors import InputError

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
DAY = re.compile(
    rf"(?<!\d)(?:((?:19|20)\d\d)(?:(\d\d)(\d\d)|[-_./](\d\d)[-_./](\d\d)(?!\d))|(\d\d)-?({_MONTHS})-?(\d{{4}}))"
)
_CLOCK = re.compile(r"(?:t|[ _-]?(?=\d{6}(?!\d)|\d\d:))(\d\d)[:-]?(\d\d)(?:[:-]?(\d\d)[.\d]*)?(?:([+-]\d\d):(\d\d))?")
# Numbers of these forms may as well be offsets or ids: 2023_0403, 2023_04, 202304 and Apr2023.
_YEAR, _MONTH_WORD = r"(?<!\d)(19[89]\d|20[0-3]\d)", rf"(?<![a-z])({_MONTHS})(?:[a-z]{{0,4}}(?:ry|ch|il|e|y|st|er))?"
_LOOSE = re.compile(rf"{_YEAR}[-_./ ]?(?:(\d\d)(\d\d)?(?!\d)|{_MONTH_WORD}(?![a-z]))|{_MONTH_WORD}[-_ ]?{_YEAR}(?!\d)")
_PERIOD_END = re.compile(r"(\d{4})(?:-?(\d\d)(?:-?(\d\d)(?:[T ][\d:.+Z -]+)?)?)?")
_SEASON = re.compile(r"(\d\d?)-(\d\d?)/(\d\d?)-(\d\d?)")
_LEAP_YEAR = 2000


class Time(NamedTuple):
    """In UTC. A month is dated by its 15th."""

    moment: datetime
    precision: Literal["month", "day", "second"] = "day"

    @classmethod
    def at(cls, moment: datetime) -> "Time":
        """Midnight is how a day without a time is stored."""
        moment = moment.replace(microsecond=0)
        return cls(moment, "second" if moment.hour or moment.minute or moment.second else "day")

    @property
    def day(self) -> date:
        return self.moment.date()

    def __str__(self) -> str:
        return self.moment.isoformat()[: {"month": 7, "day": 10, "second": 19}[self.precision]]


def _month(text: str) -> int:
    return int(text) if text.isdecimal() else _MONTHS.split("|").index(text) + 1


def _times(text: str) -> Iterator[Time]:
    for match in DAY.finditer(text):
        year, month, day = filter(None, match.groups()[:5] if match[1] else match.groups()[:4:-1])
        with suppress(ValueError, OverflowError):
            moment = datetime(int(year), _month(month), int(day))
            if clock := _CLOCK.match(text, match.end()):
                hour, minute, second, zone_hours, zone_minutes = (int(part or 0) for part in clock.groups())
                zone = timedelta(hours=zone_hours, minutes=-zone_minutes if zone_hours < 0 else zone_minutes)
                with suppress(ValueError):
                    moment = moment.replace(hour=hour, minute=minute, second=second) - zone
            yield Time.at(moment)


@lru_cache(maxsize=2**12)
def time_in(name: str) -> Time | None:
    """The first time in a name, as 20230601T172600, 2023-06-01 or 01Jun2023; or a third that lies between two."""
    times = list(_times(name.lower()))
    is_within = len(times) > 2 and times[0].day <= times[2].day <= times[1].day != times[0].day
    return times[2] if is_within else next(iter(times), None)


def loose_time_in(name: str) -> Time | None:
    for match in _LOOSE.finditer(name.lower()):
        year, month = match[1] or match[6], match[2] or match[4] or match[5]
        with suppress(ValueError):
            return Time(datetime(int(year), _month(month), int(match[3] or 15)), "day" if match[3] else "month")
    return None


def times_in(names: Iterable[str]) -> dict[str, Time | None]:
    """The time of each name. A loose form counts only if all such names have one, and a month needs another."""
    times, shapes = {name: time_in(name) for name in names}, defaultdict(list)
    for name in (name for name, time in times.items() if not time):
        shapes[re.sub(rf"\d+|{_MONTH_WORD}", "", name.lower())].append(name)
    for alike in shapes.values():
        loose = {name: loose_time_in(name) for name in alike}
        if all(time and (time.precision == "day" or len(set(loose.values())) > 1) for time in loose.values()):
            times |= loose
    return times


def without_time(name: str) -> str:
    """A name without its date and time, nor the marks around them."""
    if match := DAY.search(name.lower()) or _LOOSE.search(name.lower()):
        clock = _CLOCK.match(name.lower(), match.end())
        name = name[: match.start()] + name[(clock or match).end() :].removeprefix("Z")
    return name.strip(" _-.")


class Period(NamedTuple):
    """Both ends belong to it. One that is `yearly` is a season, whose years do not count."""

    first: date = date.min
    last: date = date.max
    yearly: bool = False

    def holds(self, day: date) -> bool:
        if not self.yearly:
            return self.first <= day <= self.last
        day = day.replace(year=_LEAP_YEAR)
        return self.first <= day <= self.last if self.first <= self.last else not self.last < day < self.first

    def select(self, days: Iterable[date]) -> set[date]:
        """Those in the period. Of a season, those of the year that covers most of it, or else of the later one."""
        held = set(filter(self.holds, days))
        years = {day: day.year - (day.replace(year=_LEAP_YEAR) < self.first) for day in held if self.yearly}
        cover = Counter(year for year, *_ in {(year, day.month, day.day // 11) for day, year in years.items()})
        best = max(cover, key=lambda year: (cover[year], year), default=None)
        return {day for day in held if years.get(day) == best}


def parse_period(dates: str | Sequence[object] | None) -> Period:
    """FROM/TO or a pair. An end is a day, a month or a year, or is left open; one alone is the whole period."""
    if dates is None:
        return Period()
    ends = dates.split("/") if isinstance(dates, str) else dates if isinstance(dates, Sequence) else [dates]
    texts = [str(end or "").strip() for end in ends]
    with suppress(ValueError):
        if season := _SEASON.fullmatch("/".join(texts)):
            month, day, last_month, last_day = map(int, season.groups())
            return Period(date(_LEAP_YEAR, month, day), date(_LEAP_YEAR, last_month, last_day), yearly=True)
        if len(texts) in (1, 2) and any(texts):
            period = Period(_days_of(texts[0]).first, _days_of(texts[-1]).last)
            if period.first <= period.last:
                return period
    raise InputError(
        f"the dates {'/'.join(texts)[:80]!r} are not a period; give FROM/TO in ISO dates, the earlier first, "
        "as in 2023-03-01/2023-10-31, or a season of any year by months and days, as in 03-01/10-31"
    )


def _days_of(text: str) -> Period:
    if text in ("", ".."):
        return Period()
    if not (match := _PERIOD_END.fullmatch(text)):
        raise ValueError(text)
    year, month, day = match.groups()
    first, last_month = date(int(year), int(month or 1), int(day or 1)), int(month or 12)
    return Period(first, date(first.year, last_month, int(day or calendar.monthrange(first.year, last_month)[1])))


def describe_dates(days: Iterable[date]) -> str:
    """Dates summed up, as in "73 dates, 2014-10-12 to 2018-12-26"."""
    distinct = sorted(set(days))
    if len(distinct) < 2:
        return f"1 date, {distinct[0]}" if distinct else "no dates"
    return f"{len(distinct)} dates, {distinct[0]} to {distinct[-1]}"
