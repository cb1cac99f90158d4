"""The forests that a recipe must beat, on one date and on series."""

from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np
from scipy import ndimage
from sklearn.ensemble import RandomForestClassifier

from benchmarks.cases.chips import Chip, Classifier
from polcover.arrays import Array

_MOST_PIXELS_A_CLASS, _MOST_SERIES, _MOST_STEPS = 4000, 12_000, 30


def plain_forest(train: Sequence[Chip]) -> Classifier:
    """What any GIS offers: 100 trees on the decibels of two boxcars, then a 15 x 15 majority filter."""
    x = np.concatenate([_boxcars(chip)[chip.labels > 0] for chip in train])
    y = np.concatenate([chip.labels[chip.labels > 0] for chip in train])
    rng, ids = np.random.default_rng(0), np.unique(y)
    kept = np.concatenate([rng.permutation(np.flatnonzero(y == label))[:_MOST_PIXELS_A_CLASS] for label in ids])
    model = RandomForestClassifier(100, random_state=0, n_jobs=2).fit(x[kept], y[kept])

    def classify(chip: Chip) -> tuple[Array, Array]:
        p = model.predict_proba(_boxcars(chip).reshape(chip.truth.size, -1)).reshape(*chip.truth.shape, -1)
        votes = ndimage.uniform_filter(np.eye(len(ids), dtype="f4")[p.argmax(-1)], (15, 15, 1))
        return ids[votes.argmax(-1)], p.max(-1)

    return classify


def plain_series_forest(train: Sequence[Chip]) -> Classifier:
    """What a time-series toolkit offers: a forest on the levels at the first chip's dates."""
    return _series_forest(train, lambda chip: _levels(chip, _days(train[0])))


def even_steps_forest(train: Sequence[Chip]) -> Classifier:
    """What a good analyst does: a forest on even steps of the season, with VH/VV beside VV and VH."""
    return _series_forest(train, even_steps(train[0]))


def even_steps(first: Chip) -> Callable[[Chip], Array]:
    """A function for a chip's levels and their difference, as means over up to 30 even steps of `first`'s season."""
    days = _days(first)
    steps = np.linspace(days[0], days[-1], min(len(days), _MOST_STEPS))

    def features(chip: Chip) -> Array:
        within = (steps[:, None] + np.linspace(-0.4, 0.4, 5) * (steps[1] - steps[0])).ravel()
        levels = _levels(chip, within).reshape(chip.truth.size, len(steps), 5, -1).mean(axis=2)
        return np.concatenate([levels, np.diff(levels)], axis=-1)

    return features


def some_series(train: Sequence[Chip], features: Callable[[Chip], Array], most: int) -> tuple[Array, Array]:
    """The (pixels, days, channels) features of a sample of the labelled pixels, and their labels."""
    x = np.concatenate([features(chip)[chip.labels.ravel() > 0] for chip in train])
    y = np.concatenate([chip.labels[chip.labels > 0] for chip in train])
    some = np.random.default_rng(0).permutation(len(y))[:most]
    return x[some], y[some]


def _series_forest(train: Sequence[Chip], features: Callable[[Chip], Array]) -> Classifier:
    """100 trees, and 3 x 3 means of their probabilities."""
    x, y = some_series(train, features, _MOST_SERIES)
    model = RandomForestClassifier(100, random_state=0, n_jobs=2).fit(x.reshape(len(y), -1), y)

    def classify(chip: Chip) -> tuple[Array, Array]:
        p = model.predict_proba(features(chip).reshape(chip.truth.size, -1)).reshape(*chip.truth.shape, -1)
        p = ndimage.uniform_filter(p, (3, 3, 1))
        return model.classes_[p.argmax(-1)], p.max(-1)

    return classify


def _boxcars(chip: Chip) -> Array:
    """(H, W, features) decibels of the intensities' means over 5 and 15 pixels."""
    powers = np.concatenate([planes[[0, 5, 8] if len(planes) == 9 else [0, 3]] for planes in chip.layers.values()])
    valid = np.isfinite(powers).all(0)
    powers = np.where(valid, powers, 0).astype("f8")
    means = [
        ndimage.uniform_filter(powers, (1, side, side)) / ndimage.uniform_filter(valid * 1.0, side).clip(1e-6)
        for side in (5, 15)
    ]
    return np.moveaxis(10 * np.log10(np.concatenate(means).clip(1e-10)), 0, -1).astype("f4")


def _days(chip: Chip) -> Array:
    """Days since the New Year before the chip's first date."""
    dates = [datetime.strptime(day, "%Y%m%d") for day in chip.layers]
    return np.array([(date - datetime(dates[0].year, 1, 1)).days for date in dates])


def _levels(chip: Chip, timeline: Array) -> Array:
    """(pixels, days, channels): the decibels of 3 x 3 means, interpolated in time to the days of `timeline`."""
    power, days = np.stack(list(chip.layers.values())), _days(chip)
    seen = np.isfinite(power) & (power > 0)
    total, count = (ndimage.uniform_filter(a, (1, 1, 3, 3)) for a in (np.where(seen, power, 0.0), seen * 1.0))
    decibels = np.where(seen, 10 * np.log10((total / count.clip(1e-6)).clip(1e-6)), np.nan).reshape(len(power), -1).T
    rows = zip(decibels, np.isfinite(decibels), strict=True)
    filled = [np.interp(timeline, days[known], row[known]) if known.any() else 0 * timeline for row, known in rows]
    return np.reshape(filled, (power.shape[1], -1, len(timeline))).transpose(1, 2, 0).astype("f4")
