"""Which of a scene's dates are the season of a timeline, and what they leave out."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from polcover import matrices
from polcover.advice import option
from polcover.arrays import Doubles, Mask
from polcover.errors import MismatchError
from polcover.scene import SOLE_LAYER
from polcover.scenes.dates import describe_dates
from polcover.scenes.source import LayerSource
from polcover.text import listed
from polcover.timeline import Timeline
from polcover.timeline.harm import Harm, gap_depths
from polcover.warning import Code, MapWarning

# A step is missing if it has under this share of the evidence that it had in training.
MISSING = 0.55
# Below this coverage there is a warning. Dates that cover less than the second, and lie mostly outside, are refused.
ENOUGH, _LEAST = 0.9, 1 / 3
# Where the harm was measured, there is a warning from this loss of accuracy on. A gap this deep, of about a quarter
# of the season, always gets one: another year or place may depend on other weeks than validation did.
HARMFUL, _DEEP = 0.03, 0.8
_NUMBERED_DATE = re.compile(r"(?:(.+)\.)?date(\d+)")


class OtherSeason(NamedTuple):
    """One that comes `days` later, lacks about the share `dropped` of its dates, and has none after the share `end`."""

    days: float = 0.0
    dropped: float = 0.0
    end: float = math.inf


class Match(NamedTuple):
    """The `layers` of a scene that lie in a timeline's season, `years` after training, and `offsets` days into it."""

    timeline: Timeline
    layers: Sequence[LayerSource]
    offsets: Doubles
    years: int
    harm: Harm | None = None
    size: float = 0.0  # the largest mean of a class in training

    @property
    def is_plain(self) -> bool:
        return self.layers[0].kind == matrices.VALUES

    @property
    def middle(self) -> date:
        return self.timeline.day_at(self.timeline.step_offsets[-1] / 2, self.years)

    @property
    def loss(self) -> float:
        """The accuracy that the dates cost, if that was measured."""
        return float(self.harm.of(self.evidence[:, None], self.timeline.usual_evidence)[0][0]) if self.harm else 0.0

    @property
    def evidence(self) -> Doubles:
        return self.timeline.evidence(self.offsets).sum(axis=1)

    @property
    def covered(self) -> Doubles:
        """Each step's evidence, up to what it had in training."""
        return np.minimum(self.evidence, self.timeline.support)

    @property
    def coverage(self) -> float:
        """The share of the season that the dates cover."""
        return float(self.covered.sum() / sum(self.timeline.support))

    @property
    def missing(self) -> Mask:
        return self.covered < MISSING * np.array(self.timeline.support)

    def periods(self, steps: Mask) -> str:
        """Runs of steps in words, with the dates of the scene's own year."""
        timeline, edges = self.timeline, np.flatnonzero(np.diff(steps, prepend=False, append=False)).reshape(-1, 2)
        offsets = (edges - 0.5).clip(0, timeline.steps - 1) * timeline.step_days
        return listed([" to ".join(str(timeline.day_at(end, self.years)) for end in run) for run in offsets], 4)

    def varied(self, season: OtherSeason, rng: np.random.Generator) -> Self:
        """Two dates are never dropped, and the first is never cut off."""
        kept = rng.random(len(self.layers)) >= season.dropped
        kept[rng.permutation(len(kept))[:2]] = True
        kept &= self.offsets <= max(season.end * self.timeline.step_offsets[-1], self.offsets[0])
        return self._replace(offsets=self.offsets + season.days).only(kept)

    def only(self, kept: Mask) -> Self:
        layers = [layer for layer, keep in zip(self.layers, kept, strict=True) if keep]
        return self._replace(layers=layers, offsets=self.offsets[kept])


def series_in(layers: Mapping[str, LayerSource]) -> dict[str, list[str]]:
    """The names of the layers of each series, in order of time."""
    series: dict[str, list[str]] = {}
    for name, layer in layers.items():
        if layer.series:
            series.setdefault(layer.series, []).append(name)
    return series


def find_series(
    layers: Mapping[str, LayerSource], wanted: Sequence[str], others: Sequence[str]
) -> dict[str, list[str]]:
    """The layers of each series that a model wants. A sole series may have any name.

    Layers that the caller calls date1, date2, ... are a series too, as is a radar layer that is none of `others`.
    """
    series = series_in(layers)
    loose = {name: layer for name, layer in layers.items() if not layer.series and name not in others}
    numbered = sorted((int(match[2]), match[1], name) for name in loose if (match := _NUMBERED_DATE.fullmatch(name)))
    for _, prefix, name in numbered:
        series.setdefault(prefix or SOLE_LAYER, []).append(name)
        del loose[name]
    radar = [name for name, layer in loose.items() if layer.kind != matrices.VALUES]
    if len(wanted) == 1 and not series and radar and (len(radar) == 1 or all(layers[name].day for name in radar)):
        return {wanted[0]: radar}
    series |= {name: [name] for name, layer in loose.items() if name in wanted and (name in radar or layer.day)}
    if len(wanted) == len(series) == 1:
        return dict(zip(wanted, series.values(), strict=True))
    if series.keys() != set(wanted):
        held = f"the series {listed([*series])}" if series else f"the layers {listed([*layers])}, without dates"
        expected = f"the series {listed(wanted)}" if len(wanted) > 1 else "one series of dates"
        raise MismatchError(
            f"the model was trained on {expected}, but the scene has {held}; "
            "put the dates into the names of its bands or files, as in 20230601_VV, "
            "and name several series as NAME=FILE"
        )
    return series


def match_dates(
    timeline: Timeline, layers: Sequence[LayerSource], what: str, harm: Harm | None = None, near: date | None = None
) -> tuple[Match, str]:
    """The match, and a note on how it was made. Another season is refused.

    Of several years that the dates reach into, plain values take the one `near` the radar's season.
    """
    days, assumed = _days_of(timeline, layers, what)
    layers, days = [layers[index] for index in sorted(range(len(days)), key=days.__getitem__)], sorted(days)
    years, *other_years = timeline.best_years(days)
    if near:
        nearest = round((near - timeline.day_at(timeline.step_offsets[-1] / 2)).days / 365.25)
        if timeline.in_season(timeline.offsets(days, nearest)).any():
            years, other_years = nearest, []
        else:
            assumed = f"{assumed} {what[0].upper()}{what[1:]} is of another year than the radar.".strip()
    offsets = timeline.offsets(days, years)
    used = np.flatnonzero(timeline.in_season(offsets)).tolist()
    match = Match(timeline, [layers[index] for index in used], offsets[used], years, harm)
    if not used or (match.coverage < _LEAST and 2 * len(used) < len(days)):
        raise MismatchError(
            f"{what} is of another season: it has {describe_dates(days)}, but the model was trained on "
            f"{timeline.first} to {timeline.last}; give dates of that season in any year, or train on this one"
        )
    season = f"{timeline.day_at(0, years)} to {timeline.day_at(timeline.step_offsets[-1], years)}"
    is_short = match.coverage < ENOUGH or match.loss >= HARMFUL
    sentences = [
        assumed,
        f"The season is taken as {season}, in {timeline.steps} steps of {timeline.step_days:.0f} days.",
        f"{what[0].upper()}{what[1:]} covers {match.coverage:.0%} of it with {describe_dates(days[i] for i in used)}.",
        f"Dates outside it are left out: {len(days) - len(used)}." if len(used) < len(days) else "",
        f"That costs {_in_points(match.loss)}, going by validation." if harm and is_short else "",
        "A pixel's gaps are filled from its other dates.",
        f"Another year is covered as well; choose it with {option('dates')}." if other_years else "",
    ]
    return match, " ".join(filter(None, sentences))


def _days_of(timeline: Timeline, layers: Sequence[LayerSource], what: str) -> tuple[list[date], str]:
    """The layers' dates, and a note if those of training have to stand in for them."""
    if len(days := [layer.day for layer in layers if layer.day]) == len(layers):
        return days, ""
    for trained in timeline.dates:
        if len(trained) == len(layers):
            return list(trained), f"The {len(layers)} layers name no dates, and are taken to have those of training."
    raise MismatchError(
        f"{what} has {len(layers)} layer{'s' * (len(layers) > 1)} without dates, but the model was trained on "
        f"{describe_dates(timeline.dates[0])}; put the dates into the names of its bands or files, as in 20230601_VV"
    )


def _in_points(loss: float) -> str:
    return f"{'about' if loss >= HARMFUL else 'under'} {100 * max(loss, HARMFUL):.0f} points of accuracy"


def missing_dates_warning(match: Match, what: str) -> tuple[MapWarning, ...]:
    support = np.array(match.timeline.support)
    if match.harm:
        depth = gap_depths(match.evidence[:, None], match.timeline.usual_evidence).max()
        is_enough = match.loss < HARMFUL and depth < _DEEP
    else:
        is_enough = match.coverage >= ENOUGH and (match.covered >= MISSING / 2 * support).all()
    if is_enough:
        return ()
    if match.coverage >= ENOUGH and not match.missing.any():
        text = f"{what} has only {len(match.offsets)} dates in the model's season"
    else:
        periods = match.periods(match.missing if match.missing.any() else match.covered < support)
        text = f"{what} covers only {match.coverage:.0%} of the model's season, with too few dates from {periods}"
    return (MapWarning(Code.MISSING_DATES, f"{text}; {consequence(match.loss if match.harm else None)}"),)


def consequence(loss: float | None) -> str:
    """What a warning says follows from missing dates, whose `loss` may not have been measured."""
    if loss is None:
        return "that time is filled in from the nearest dates, and the confidence is lowered"
    return (
        f"in validation, a season like that lost {_in_points(loss)}, and the confidence allows for that much; "
        "another year or place may lose more"
    )
