"""Measuring what missing dates cost, by showing seasons with fewer dates to the models that validation fitted."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import zip_longest

import numpy as np
from scipy.optimize import nnls

from polcover.arrays import Doubles, Floats, Ints, Mask
from polcover.geo.windows import Window, round_up
from polcover.inference.predictor import Predictor
from polcover.matrices import VALUES
from polcover.scenes.source import Readable
from polcover.timeline.harm import EARLY_ENDS, LATE_STARTS, TERMS, Harm, lack_terms
from polcover.timeline.matching import Match
from polcover.timeline.scenes import with_other_dates
from polcover.training.assessment.candidates import FoldResult, with_doubts
from polcover.training.assessment.cross_validation import Assessment
from polcover.training.data.training_data import TrainingData
from polcover.training.data.windows import SampledWindow
from polcover.training.export import to_session

# The periods that the seasons lack, as shares of the whole: late starts, gaps and early ends.
_GAPS = (
    *((-1, share) for share in LATE_STARTS),
    *((0.18, 0.47), (0.36, 0.64), (0.53, 0.82), (0.26, 0.74)),
    *((1 - share, 2) for share in EARLY_ENDS),
)
# Three more seasons keep one date in so many steps.
_THINNED = (1.5, 2.7, 4.5)
# The seasons are computed on squares that hold this share of the windows which training read, within these bounds.
_SHARE, _FEWEST_PIXELS, _MOST_PIXELS = 1 / 20, 2**14, 2**18
_USUAL_SQUARES, _MOST_SQUARES = 10, 24
_FEWEST_SAMPLES, _RIDGE, _SMALL_LOSS = 30, 0.02, 0.02
# The MRF sees this many pixels around a square. A fold with under this share of a square's samples does not map it.
_MARGIN, _LEAST_OF_SQUARE = 2, 0.04

_Choice = Callable[[Match], Mask]


def measure_harm(data: TrainingData, results: Sequence[FoldResult], assessment: Assessment) -> Harm | None:
    """None without a radar series, or if too few samples were held out."""
    pool, fold_of = data.pool, np.full(len(data.pool), -1)
    for number, result in enumerate(results):
        fold_of[result.test] = number
    has_series = any(data.plan.layers[timeline.layers[0]] != VALUES for timeline in data.timelines)
    squares = list(_squares(data, fold_of)) if has_series and results else []
    if sum(len(square.members) for square in squares) < _FEWEST_SAMPLES:
        return None

    @cache
    def predictor(fold: int) -> Predictor:
        fitted, calibration = results[fold].fitted, assessment.calibration
        smoothing = with_doubts(assessment.smoothing, fitted, calibration)
        return Predictor(data.plan, fitted.samples.features, to_session(fitted, calibration), smoothing)

    def tried(square: SampledWindow) -> Doubles:
        """(seasons, 2 + TERMS, N): whether each sample is right, its confidence, and what its season lacks."""
        folds, found = fold_of[square.members], np.zeros((len(_SEASONS), 2 + TERMS, len(square.members)))
        scene = with_other_dates(data.scenes[square.number], _read_once)
        for figures, season in zip(found, _SEASONS, strict=True):
            fewer, lack = _with_dates(scene, season)
            window, _ = square.read(fewer, data.plan, pool.place, _MARGIN)
            for fold in np.unique(folds).tolist():
                maps = predictor(fold).map(window.image, window.valid, assessment.smoothing.beta)
                pixels, y = window.pixels[:, folds == fold], pool.y[square.members[folds == fold]]
                figures[:2, folds == fold] = maps.labels[*pixels] == y, maps.probabilities[:, *pixels].max(axis=0)
            figures[2:] = lack[:, None]
            np.copyto(figures, found[0], where=~window.valid[*window.pixels])
        return found

    # Each class counts by its labelled area, whichever squares were drawn.
    rows = np.concatenate([square.members for square in squares])
    y = pool.y[rows]
    weights = pool.weight[rows] * np.bincount(pool.y, pool.weight)[y] / np.bincount(y, pool.weight[rows])[y]
    means = np.average(np.concatenate([tried(square) for square in squares], axis=2), axis=2, weights=weights)
    return fit_harm(means[:, 2:], means[:, 0], means[:, 1], len(data.classes))


def fit_harm(terms: Doubles, accuracy: Doubles, confidence: Doubles, classes: int) -> Harm:
    """From (seasons, TERMS), of which the first is the whole one. The confidence is to fall as the accuracy does.

    A classifier grows less sure by itself when dates are missing, and only the rest is left to the doubt.
    """
    loss, lack = accuracy[0] - accuracy[1:], terms[1:] - terms[0]
    spare = np.maximum(confidence[1:] - 1 / classes, 1e-3)
    excess = confidence[1:] - (max(confidence[0], accuracy[0]) - loss)
    weights = _weights(lack, loss), _weights(lack * spare[:, None], np.minimum(excess, spare))
    return Harm(loss=weights[0].round(4), doubt=weights[1].round(4), most_loss=round(max(loss.max(), 0), 4))


def _weights(terms: Doubles, targets: Doubles) -> Doubles:
    """None is negative, so a longer gap never helps. The ridge shares the weight among terms that agree.

    Small losses are fitted more closely than large ones, since they decide whether there is a warning.
    """
    closeness = 1 / np.sqrt(abs(targets) + _SMALL_LOSS)
    closeness /= closeness.mean()
    rows = np.vstack([closeness[:, None] * terms, _RIDGE * np.eye(TERMS)])
    return nnls(rows, np.pad(closeness * targets, (0, TERMS)))[0]


def _squares(data: TrainingData, fold_of: Ints) -> Iterator[SampledWindow]:
    """Squares with held-out samples. Each class in turn adds the one in which it has most regions.

    A square is mapped once for each fold that it tests, and that is what counts against the budget.
    """
    pool, step, tested = data.pool, data.plan.alignment, np.flatnonzero(fold_of >= 0)
    read = len(np.unique(pool.place // (1, data.tile, data.tile), axis=0)) * data.tile**2
    read = min(read, sum(math.prod(scene.shape) for scene in data.scenes))
    budget = np.clip(_SHARE * read, _FEWEST_PIXELS, _MOST_PIXELS)
    side = round_up(math.isqrt(int(budget / _USUAL_SQUARES)), step)
    corners, square_of = np.unique(pool.place[tested] // (1, side, side), axis=0, return_inverse=True)
    regions = np.unique(np.column_stack([pool.y[tested], square_of, pool.region[tested]]), axis=0)
    counts = [np.bincount(regions[regions[:, 0] == label, 1]) for label in np.unique(regions[:, 0])]
    ranks = (np.argsort(-count, kind="stable")[: np.count_nonzero(count)].tolist() for count in counts)
    in_turn = dict.fromkeys(index for indices in zip_longest(*ranks) for index in indices if index is not None)
    for index in list(in_turn)[:_MOST_SQUARES]:
        members = tested[square_of == index]
        members = members[np.bincount(fold_of[members])[fold_of[members]] >= _LEAST_OF_SQUARE * len(members)]
        square = SampledWindow(int(corners[index, 0]), Window(0, 0, 0, 0), members).narrowed(pool.place, step)
        yield square
        outer = square.window.grown(data.plan.halo + _MARGIN, data.scenes[square.number].shape)
        budget -= math.prod(outer.shape) * (1 + len(np.unique(fold_of[members]))) / 2
        if budget <= 0:
            return


def _read_once(group: Sequence[Match]) -> list[Match]:
    """Every season reads the same window of the same dates."""
    return [match._replace(layers=[day._replace(read=cache(day.read)) for day in match.layers]) for match in group]


def _with_dates(scene: Readable, choice: _Choice) -> tuple[Readable, Floats]:
    """The scene with some of its dates, and the terms of what its radar then lacks. One date always stays."""
    terms = []

    def change(group: Sequence[Match]) -> list[Match]:
        kept = choice(group[0])
        kept[len(kept) // 2] |= not kept.any()
        if not (fewer := [match.only(kept) for match in group])[0].is_plain:
            terms.append(lack_terms(fewer[0].evidence[:, None], fewer[0].timeline.usual_evidence)[:, 0])
        return fewer

    return with_other_dates(scene, change), np.mean(terms, axis=0)


def _all(match: Match) -> Mask:
    return np.ones(len(match.offsets), bool)


def _outside(start: float, end: float, match: Match) -> Mask:
    shares = match.offsets / match.timeline.step_offsets[-1]
    return (shares < start) | (shares > end)


def _thinned(steps: float, match: Match) -> Mask:
    """The dates nearest to even times. Plain values keep theirs."""
    spacing = steps * match.timeline.reach
    times = np.arange(spacing / 3, match.timeline.step_offsets[-1] + spacing / 3, spacing)
    nearest = abs(np.subtract.outer(times, match.offsets)).argmin(axis=1)
    return np.isin(np.arange(len(match.offsets)), nearest) | match.is_plain


_SEASONS: list[_Choice] = [
    _all,
    *(partial(_outside, *gap) for gap in _GAPS),
    *(partial(_thinned, steps) for steps in _THINNED),
]
