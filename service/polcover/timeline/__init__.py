"""A model's timeline: even steps through a season, to which any dates of that season are brought."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from polcover.arrays import Doubles, Mask
from polcover.options import Options
from polcover.scene import SOLE_LAYER
from polcover.scenes.band import grouped
from polcover.scenes.names import inner_name

MOST_STEPS = 64
# How many steps a series gets: where each is a layer of its own, and where features run across them.
USUAL_STEPS, FINE_STEPS = 8, 20
# Clouds leave too few dates for more steps of plain values.
MOST_PLAIN_STEPS = 12
# The layer that holds the share of the season in which a pixel's plain values were seen.
# Up to `CLOUDY`, a model goes by the radar alone.
CLEAR, CLOUDY = "season.clear", 0.7
# An acquisition speaks for the ground at least this many days before and after it.
_LEAST_REACH = 12
# The width of the weights in time, in steps. Their tails are long, so the dates beside a gap of any length fill it.
_WIDTH = 0.35


class Timeline(Options):
    """`steps` even steps from `first` to `last`, in the years of training.

    The steps are the layers step1, step2, ..., or SERIES.step1, ... where a model has several series.

    `dates` are those of each training scene, in its own years. A `geometric` timeline is of intensities, which are
    averaged in decibels; any other is of whole matrices, which are averaged as they are.
    """

    series: str = SOLE_LAYER
    first: date
    last: date
    steps: Annotated[int, Field(ge=2, le=MOST_STEPS)]
    dates: Annotated[tuple[tuple[date, ...], ...], Field(min_length=1)]
    geometric: bool = True

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.first >= self.last:
            raise ValueError("its last day must come after its first")
        return self

    @classmethod
    def fit(cls, scenes: Sequence[Sequence[date]], most_steps: int, geometric: bool, series: str) -> Self:
        """The season that at least half of the scenes span, in steps as fine as their dates and `most_steps` allow."""
        longest = max(scenes, key=lambda days: days[-1] - days[0])
        common = {"dates": tuple(dict.fromkeys(map(tuple, scenes))), "geometric": geometric, "series": series}
        draft = cls(first=longest[0], last=longest[-1], steps=min(2 * len(longest), MOST_STEPS), **common)
        offsets = [draft.offsets(days, draft.best_years(days)[0]) for days in scenes]
        offsets = [days for days in offsets if draft.in_season(days).mean() >= 0.5]  # the others are of another season
        start = np.quantile([days[0] for days in offsets], 0.5, method="lower")
        end = np.quantile([days[-1] for days in offsets], 0.5, method="higher")
        spacing = np.quantile(np.concatenate([np.diff(days) for days in offsets]), 0.25)
        steps = min(round((end - start) / spacing) + 1, 2 * max(map(len, scenes)), most_steps)
        return cls(first=draft.day_at(start), last=draft.day_at(max(end, start + 1)), steps=max(steps, 2), **common)

    @property
    def layers(self) -> list[str]:
        return [inner_name(self.series, f"step{number}") for number in range(1, self.steps + 1)]

    @property
    def step_days(self) -> float:
        return (self.last - self.first).days / (self.steps - 1)

    @property
    def reach(self) -> float:
        """In days."""
        return max(self.step_days, _LEAST_REACH)

    @property
    def step_offsets(self) -> Doubles:
        """Each step in days from the first."""
        return np.arange(self.steps, dtype=np.float64) * self.step_days

    def day_at(self, offset: float, years: int = 0) -> date:
        """The day that lies `offset` days into the season, `years` after that of training."""
        start = date(self.first.year + years, self.first.month, 1)
        return start + timedelta(self.first.day - 1 + round(offset))

    def offsets(self, days: Iterable[date], years: int) -> Doubles:
        """Days since the season's start, in a scene that is `years` later than the training."""
        start = self.day_at(0, years)
        return np.array([(day - start).days for day in days], np.float64)

    def in_season(self, offsets: Doubles) -> Mask:
        return (offsets >= -self.reach) & (offsets <= (self.last - self.first).days + self.reach)

    def weights(self, offsets: Doubles) -> Doubles:
        """(steps, dates): how much each date counts in the mean that each step is."""
        distances = np.subtract.outer(self.step_offsets, offsets) / (_WIDTH * self.step_days)
        return (1 + distances**2 / 2) ** -1.5

    def evidence(self, offsets: Doubles) -> Doubles:
        """(steps, dates): how much each date tells of each step. A step is covered once these add up to 1."""
        closeness = 1 - abs(np.subtract.outer(self.step_offsets, offsets)) / (2 * self.reach)
        return closeness.clip(0) * self.in_season(offsets)

    def best_years(self, days: Sequence[date]) -> list[int]:
        """The numbers of years after training for which these dates cover the most steps, the preferred one first.

        That is the year of training if it is among them, and else the latest.
        """
        candidates = range(days[0].year - self.last.year - 1, days[-1].year - self.first.year + 2)
        covered = {
            years: self.evidence(self.offsets(days, years)).sum(axis=1).clip(max=1).sum() for years in candidates
        }
        best = [years for years, steps in covered.items() if steps > max(covered.values()) - 0.25]
        return sorted(best, key=lambda years: (years != 0, -years))

    @cached_property
    def _training_evidence(self) -> tuple[tuple[float, ...], ...]:
        sums = (self.evidence(self.offsets(days, self.best_years(days)[0])).sum(axis=1) for days in self.dates)
        return tuple(tuple(by_step.tolist()) for by_step in sums)

    @cached_property
    def support(self) -> tuple[float, ...]:
        """How well training covered each step, from 0 to 1. A scene need not cover a step any better."""
        return tuple(np.minimum(self._training_evidence, 1).mean(axis=0).tolist())

    @cached_property
    def usual_evidence(self) -> tuple[float, ...]:
        """That of each step in the training scene with the fewest dates, but no less than its support."""
        return tuple(np.maximum(min(self._training_evidence, key=sum), self.support).tolist())

    @property
    def title(self) -> str:
        return "a series" if self.series == SOLE_LAYER else f"the series {self.series}"

    def describe(self) -> str:
        return f"{self.steps} steps of {self.step_days:.0f} days from {self.first} to {self.last}"


def by_layer(timelines: Iterable[Timeline]) -> dict[str, list[Timeline]]:
    """The series that are bands of one layer and have the same steps, under the name of that layer or of the first."""
    groups: dict[str, list[Timeline]] = {}
    for (layer, _), lines in grouped(timelines, lambda t: (t.series.rpartition(".")[0], t.describe())).items():
        groups[layer if layer and layer not in groups else lines[0].series] = lines
    return groups
