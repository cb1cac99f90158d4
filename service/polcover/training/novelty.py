"""Fitting a model's measure of novelty, and its threshold on held-out ground."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import vq

from polcover.arrays import Array, Doubles, Ints, Mask
from polcover.features.base import Unit
from polcover.features.novelty import ClassPrototypes, Novelty, inputs
from polcover.features.plan import FeatureImage, FeaturePlan
from polcover.geo.windows import Window, round_up, tiles
from polcover.smoothing.interpolate import to_pixels
from polcover.training.data.folds import Fold
from polcover.training.data.samples import Samples
from polcover.training.data.training_data import TrainingData

_LINEAR = (Unit.POWER, Unit.AMPLITUDE, Unit.RATIO)
_LEVELS = (Unit.LEVEL, Unit.POWER, Unit.AMPLITUDE)

# The classes' shared covariance keeps this share of its correlations, and gains this share of the total variance.
_CORRELATION, _RIDGE = 0.3, 0.03
_MOST_AXES = 16
_SAMPLES_PER_CLASS, _TRIMMED = 2000, 0.1
# The classes share this many prototypes, within these bounds for each.
_PROTOTYPES, _FEWEST_EACH, _MOST_EACH = 24, 4, 12
_ITERATIONS = 8
# A class's leeway grows by these powers of its distance from the other classes, and of its own spread.
_ISOLATION, _SPREAD = 0.8, 0.2
# A class's level may be off by this many dB, and by this many of its own standard deviations, for a distance of 1.
_LEVEL_DB, _LEVEL_DEVIATIONS = 0.7, 3.3

# The threshold lets this share of held-out pixels pass, and has a floor for pixels that are all alike.
_QUANTILE, _LEAST_THRESHOLD = 0.93, 0.5
# A few regions measure that badly, so it is drawn towards a usual value, which counts as this many regions.
_USUAL_THRESHOLD, _USUAL_REGIONS = 1.7, 15
# Patches that are too small to hold anything out show too little of their classes, and need more room.
_UNMEASURED_THRESHOLD = 3.0

# Beyond the windows that training kept, this many pixels are all looked at. Of more, some small squares are.
_MOST_PIXELS, _SQUARES, _SQUARE = 2**21, 128, 64


def fit_novelty(data: TrainingData, features: Sequence[str], folds: Sequence[Fold]) -> Novelty | None:
    """The measure on these features. None if they are all signed linear powers, which have no usable scale.

    Plain series are left out, since clouds would make a pixel novel.
    """
    plan, pool, lasting = data.plan, data.pool, set(data.plan.beside_plain_series(data.timelines))
    features = [name for name in features if name in lasting] or features
    names = tuple(name for name in features if plan.decibels or plan.units[name] is not Unit.SIGNED_POWER)
    if not names:
        return None
    tests = [(_fit(plan, names, pool.take(fold.train)), pool.take(fold.test)) for fold in folds]
    settings = dict(_fit(plan, names, pool)) | {"threshold": _threshold(tests), "held_out": bool(tests)}
    return Novelty(**settings | {"training_share": round(_novel_share(data, Novelty(**settings)), 8)})


def _novel_share(data: TrainingData, novelty: Novelty) -> float:
    """The share of all the training scenes' valid pixels that `classify` would call novel."""

    def count(plan: FeaturePlan, image: FeatureImage, valid: Mask, core: Window) -> Doubles:
        cells = novelty.map(dict(zip(plan.selected, image.planes, strict=True)), image.valid)
        pixels = to_pixels(cells[None], image.valid, plan.alignment, valid)[0][core.slices]
        return np.array([np.count_nonzero(pixels > 1), np.count_nonzero(valid[core.slices])], np.float64)

    totals = sum(count(data.plan, kept.image, kept.valid, kept.core.within(kept.outer)) for kept in data.windows)
    plan = data.plan.select(novelty.features)
    for number, core, weight in _other_windows(data):
        scene = data.scenes[number]
        outer = core.grown(round_up(plan.halo, data.plan.alignment), scene.shape)
        if (part := scene.read(outer)).valid.any():
            totals += weight * count(plan, plan.compute(part), part.valid, core.within(outer))
    novel, valid = np.asarray(totals)
    return float(novel / valid)


def _other_windows(data: TrainingData) -> list[tuple[int, Window, float]]:
    """Windows that stand for those which training did not keep: the scene's number, the window and its weight.

    Squares are drawn one from each of equal runs of pixels, which spreads them over all scenes.
    """
    kept, alignment = {(window.number, window.core) for window in data.windows}, data.plan.alignment
    others = [
        (number, window)
        for number, scene in enumerate(data.scenes)
        for window in tiles(scene.shape, data.tile, alignment)
        if (number, window) not in kept
    ]
    starts = np.cumsum([0, *(math.prod(window.shape) for _, window in others)])
    if starts[-1] <= _MOST_PIXELS:
        return [(number, window, 1.0) for number, window in others]
    run, side, squares = starts[-1] / _SQUARES, round_up(_SQUARE, alignment), []
    for pixel in (run * (np.arange(_SQUARES) + np.random.default_rng(0).random(_SQUARES))).astype(np.int64):
        index = np.searchsorted(starts, pixel, "right") - 1
        number, window = others[index]
        row, column = divmod(int(pixel - starts[index]), window.shape[1])
        top, left = window.top + row - row % side, window.left + column - column % side
        square = Window(top, left, min(top + side, window.bottom), min(left + side, window.right))
        squares.append((number, square, run / math.prod(square.shape)))
    return squares


def _threshold(tests: Sequence[tuple[Novelty, Samples]]) -> float:
    """From measures that were each fitted without the samples beside them."""
    if not tests:
        return _UNMEASURED_THRESHOLD
    distances = [
        novelty.map(dict(zip(samples.features, samples.x.T, strict=True)), np.ones(len(samples), bool))
        for novelty, samples in tests
    ]
    weights = np.concatenate([samples.weight for _, samples in tests])
    measured = max(
        float(np.quantile(np.concatenate(distances), _QUANTILE, weights=weights, method="inverted_cdf")),
        _LEAST_THRESHOLD,
    )
    regions = sum(len(np.unique(samples.region)) for _, samples in tests)
    trust = regions / (regions + _USUAL_REGIONS)
    return round(measured**trust * _USUAL_THRESHOLD ** (1 - trust), 4)


def _fit(plan: FeaturePlan, names: tuple[str, ...], samples: Samples) -> Novelty:
    samples, units = samples.first_of_each_class(_SAMPLES_PER_CLASS), plan.units
    logarithmic = tuple(name for name in names if not plan.decibels and units[name] in _LINEAR)
    x = np.stack(inputs(names, logarithmic, dict(zip(samples.features, samples.x.T, strict=True))), 1, dtype=np.float64)
    x, y = _trimmed(x, np.unique(samples.y, return_inverse=True)[1])
    centre = x.mean(axis=0)
    is_level = np.array([units[name] in _LEVELS for name in names])
    axes, level = _whitening_axes(x, y), is_level / max(is_level.sum(), 1)
    points, levels = (x - centre) @ axes.T, (x - centre) @ level

    members = [y == label for label in range(y.max() + 1)]
    count = int(np.clip(_PROTOTYPES // len(members), _FEWEST_EACH, _MOST_EACH))
    classes = []
    for own, scale in zip(members, _class_scales([points[own] for own in members]), strict=True):
        groups = _groups(points[own], count)
        classes.append(
            ClassPrototypes(
                points=_rounded([points[own][group].mean(axis=0) for group in groups]),
                levels=_rounded([levels[own][group].mean() for group in groups]),
                scale=_rounded(scale),
                level_scale=_rounded(scale * math.hypot(_LEVEL_DB, _LEVEL_DEVIATIONS * _deviation(levels[own]))),
            )
        )
    tables = {"centre": _rounded(centre), "axes": _rounded(axes), "level": _rounded(level)}
    return Novelty(features=names, logarithmic=logarithmic, classes=classes, **tables)


def _trimmed(x: Doubles, y: Ints) -> tuple[Doubles, Ints]:
    """Without each class's least typical samples. Most are mixed pixels of a border, and would widen the class."""
    kept, deviations = np.ones(len(y), bool), x.std(axis=0) + 1e-30
    for own in (y == label for label in range(y.max() + 1)):
        distances = (((x[own] - np.median(x[own], axis=0)) / deviations) ** 2).sum(axis=1)
        kept[own] = distances <= np.quantile(distances, 1 - _TRIMMED, method="higher")
    return x[kept], y[kept]


def _deviation(values: Doubles) -> float:
    """The standard deviation of a normal distribution that has the same 15th and 85th percentiles."""
    return float(np.ptp(np.quantile(values, [0.15, 0.85]))) / 2.07


def _whitening_axes(x: Doubles, y: Ints) -> Doubles:
    """(D, F) axes, widest first, along which the variances within the classes `y` add up to about 1."""
    deviations = x.std(axis=0)
    scale = np.divide(1, deviations, out=np.zeros(x.shape[1]), where=deviations > 1e-6 * abs(x).max(axis=0))
    standard = (x - x.mean(axis=0)) * scale
    residuals = standard - np.array([standard[y == label].mean(axis=0) for label in range(y.max() + 1)])[y]
    within = residuals.T @ residuals / len(x)
    within = _CORRELATION * within + np.diag((1 - _CORRELATION) * np.diag(within) + _RIDGE)
    values, vectors = np.linalg.eigh(within)
    whitening = vectors / np.sqrt(values)
    white = standard @ whitening
    widest = np.linalg.eigh(white.T @ white)[1][:, ::-1][:, :_MOST_AXES]
    return (whitening @ widest).T * scale / math.sqrt(x.shape[1])


def _class_scales(points: Sequence[Doubles]) -> Doubles:
    """Leeway for each class, with a geometric mean of 1. A class far from all others, such as water, gets more."""
    means = np.array([own.mean(axis=0) for own in points])
    isolation = np.sqrt(((means[:, None] - means) ** 2).sum(axis=(1, 2)) + 1e-6)
    spread = np.sqrt([own.var(axis=0).sum() + _RIDGE for own in points])
    logs = _ISOLATION * np.log(isolation) + _SPREAD * np.log(spread)
    return np.exp(logs - logs.mean())


def _groups(points: Doubles, count: int) -> Sequence[Ints]:
    """Up to `count` k-means clusters of points that are in random order."""
    centres = points[:count]
    for _ in range(_ITERATIONS):
        nearest, _ = vq(points, centres, check_finite=False)
        groups = [np.flatnonzero(nearest == index) for index in np.unique(nearest)]
        centres = np.array([points[group].mean(axis=0) for group in groups])
    return groups


def _rounded(values: Array | Sequence[object] | float) -> object:
    """To five digits, as nested lists, which keeps the manifest short."""
    return np.vectorize(lambda value: float(f"{value:.5g}"))(np.asarray(values)).tolist()
