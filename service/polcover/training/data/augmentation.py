"""Noisy copies of the samples, which stand in for the fields that training has not seen."""

from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from polcover.arrays import Array, Doubles, Floats, Ints
from polcover.options import Choices, Options
from polcover.timeline.matching import OtherSeason

_VIEWS = 8
# The other seasons that a series is seen in, as shares of `days`.
_SEASON_SHIFTS = (-1, -0.4, 0.4, 1)
# Those that are cut short end at these shares of the whole.
_SEASON_ENDS = (0.33, 0.5, 0.68)


class Augmentation(Options):
    """Fit on `copies` samples drawn with replacement, each with Gaussian noise on every feature.

    With `most_copies`, there are as many copies as samples where those are more, up to that number.

    A copy's noise is one of `jitter`, in standard deviations of the feature. Clean copies keep the detail of the
    labelled fields, and noisy ones cover the way to their neighbours. Fields differ in many features together, so the
    noise can be given a share, `correlation`, of the features' own correlations. A `balance` of 0 draws classes in
    proportion to their labelled area, and 1 draws all equally. With `shift`, most copies take their features from a
    pixel up to that many rows and columns away. That teaches what a field's borders look like, but harms where fields
    lie side by side.

    The share `mix` of the copies is moved up to halfway towards another copy, and keeps its class. That is Zhang et
    al.'s mixup (ICLR 2018) with whole labels. It keeps a class from claiming the mixed pixels between two others.

    All levels of a copy move together by about `gain` dB. Most copies of a series come from a season that is up to
    `days` earlier or later, and lacks the share `dropped` of its dates. The share `cut` comes from seasons that end
    after one to two thirds, so that the model also learns what the first months say.
    """

    copies: PositiveInt = 24_000
    most_copies: PositiveInt | None = None
    jitter: Choices[NonNegativeFloat] = (0.0, 0.0, 0.1, 0.25, 0.45)
    correlation: Annotated[float, Field(ge=0, le=1)] = 0.0
    mix: Annotated[float, Field(ge=0, le=1)] = 0.0
    balance: Annotated[float, Field(ge=0, le=1)] = 0.5
    shift: Annotated[int, Field(ge=0, le=64)] = 0
    gain: Annotated[float, Field(ge=0, le=20)] = 0.0
    days: Annotated[float, Field(ge=0, le=60)] = 0.0
    dropped: Annotated[float, Field(ge=0, le=0.9)] = 0.0
    cut: Annotated[float, Field(ge=0, le=0.9)] = 0.0

    @property
    def seasons(self) -> list[OtherSeason]:
        """Those that a series is seen in beside its own. The ones that are cut short come last."""
        moved = [OtherSeason(shift * self.days, self.dropped) for shift in _SEASON_SHIFTS]
        cut = [OtherSeason(end=end) for end in _SEASON_ENDS]
        return moved * bool(self.days or self.dropped) + cut * bool(self.cut)

    def shifts(self, count: int, seed: int) -> Ints:
        """(2, count, M) rows and columns to move each sample by. The first leaves it in place."""
        shifts = np.random.default_rng(seed).integers(
            -self.shift, self.shift + 1, (2, count, _VIEWS if self.shift else 1)
        )
        shifts[..., 0] = 0
        return shifts

    def apply(
        self,
        x: Floats,
        y: Ints,
        areas: Array,
        seed: int,
        nearby: Sequence[Callable[[Ints], Floats]] = (),
        decibel: Floats | None = None,
        is_series: bool = False,
    ) -> tuple[Floats, Ints]:
        """`areas` is each class's number of labelled pixels. A class's samples are used in turn, so about equally.

        `nearby` give rows of other views of `x`, which would be too large to copy whole. Those of a series end with
        the `seasons`. `decibel` is how far each feature moves with a gain of 1 dB.
        """
        rng, shares = np.random.default_rng(seed), areas ** (1 - self.balance)
        total = max(self.copies, min(len(y), self.most_copies or 0))
        counts = np.ceil(total * shares / shares.sum()).astype(int)
        rows = np.concatenate([np.resize(np.flatnonzero(y == label), count) for label, count in enumerate(counts)])
        jitters = rng.choice(self.jitter, (len(rows), 1))
        copies = self._correlated(rng.standard_normal((len(rows), x.shape[1])), x)
        copies *= jitters * x.std(axis=0)
        if self.gain and decibel is not None:
            copies += rng.normal(0, self.gain, (len(rows), 1)) * decibel
        views, cut_views = [x.__getitem__, *nearby], len(_SEASON_ENDS) if self.cut and is_series else 0
        seen_in = rng.integers(len(views) - cut_views, size=len(rows))
        if cut_views:
            is_cut = rng.random(len(rows)) < self.cut
            seen_in[is_cut] = rng.integers(len(views) - cut_views, len(views), np.count_nonzero(is_cut))
        for number, view in enumerate(views):
            copies[seen_in == number] += view(rows[seen_in == number])
        if self.mix:
            ways = rng.uniform(0, 0.5, (len(rows), 1)) * (rng.random((len(rows), 1)) < self.mix)
            copies += ways * (rng.permutation(copies) - copies)
        return copies.astype(np.float32), y[rows]

    def _correlated(self, noise: Doubles, x: Floats) -> Doubles:
        """White noise, given `correlation` times the correlations of the features `x`."""
        if not self.correlation:
            return noise
        centred = x - x.mean(axis=0, dtype=np.float64)
        standard = centred / np.maximum(centred.std(axis=0), 1e-30)
        target = self.correlation * standard.T @ standard / len(x) + (1 - self.correlation) * np.eye(x.shape[1])
        values, vectors = np.linalg.eigh(target)
        return noise @ ((vectors * np.sqrt(values.clip(0))) @ vectors.T)
