"""Learning from the rest of the training scenes, where the model's own labels are sure."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Array, Doubles, Floats, Ints, Mask
from polcover.features.plan import FeatureImage
from polcover.options import Options
from polcover.speckle.bilateral import edge_aware_mean
from polcover.speckle.means import box_mean
from polcover.training.data.augmentation import Augmentation

_SPACING = 4
_WINDOW = 3
# The weight of a class that shrinks is raised in this many steps, to at most this much.
_RAISES, _MOST_WEIGHT = 8, 4.0
_LEAST_STEP = 0.01


class UnlabelledPoints(NamedTuple):
    """The features (N, F) of the `valid` points of a regular grid over an image. It holds no labels.

    `levels`, (L, h, w) in dB, mark the edges between the points.
    """

    x: Floats
    valid: Mask
    levels: Floats | None = None

    @classmethod
    def over(cls, image: FeatureImage, step: int, levels: Sequence[int] = ()) -> Self:
        """Points about four pixels apart, in an image whose cells are `step` pixels wide. `levels` are its planes."""
        points = (slice(None, None, max(_SPACING // step, 1)),) * 2
        valid = np.ascontiguousarray(image.valid[points])
        x = np.stack([plane[points][valid] for plane in image.planes], axis=1)
        return cls(x, valid, np.stack([image.planes[index][points] for index in levels]) if levels else None)


class SelfTraining(Options):
    """Fit again, `rounds` times, with model-labelled points added: `share` as many as there are labelled samples.

    A point counts if its class leads the next by `margin`, in probabilities averaged over the points around it. The
    average passes a field's label to its doubtful parts, and so each class grows towards the fields that nobody
    labelled. It covers 3 x 3 points. With `edges`, a family, it takes `passes` that each reach twice as far as the
    last, and leaves out points whose levels in that family differ by `edge_step` dB (root mean square) or more.

    The average can carry a common class over a faint edge, and so swallow a like class beside it. Two things stop that.
    The step is at most `edge_spreads` times the median distance of points from their own class. And a class is weighted
    up until it has the share `keep` of the points that the labels alone gave it.

    The points are drawn by area at a `balance` of 0, which lets a common class swallow a rare one. At 1 all classes
    get equal shares, which lets a rare class take over the doubtful parts of a common one.
    """

    rounds: Annotated[int, Field(ge=1, le=10)] = 2
    margin: Annotated[float, Field(ge=0, le=1)] = 0.35
    share: Annotated[float, Field(gt=0, le=10)] = 0.3
    balance: Annotated[float, Field(ge=0, le=1)] = 0.0
    edges: str | None = None
    edge_step: PositiveFloat = 2.0
    edge_spreads: PositiveFloat | None = None
    passes: Annotated[int, Field(ge=1, le=6)] = 4
    keep: Annotated[float, Field(ge=0, le=1)] = 0.0

    def sure_points(
        self, found: Sequence[Floats], unlabelled: Sequence[UnlabelledPoints], least: Doubles | None = None
    ) -> tuple[Floats, Ints]:
        """The features and classes of the points that count, for the (N, K) probabilities `found` in each image.

        `least` is how many points each class should get.
        """
        means = np.concatenate([self._averaged(*pair) for pair in zip(found, unlabelled, strict=True)])
        means = means if least is None else _weighted_up(means, least)
        second, first = np.sort(means, axis=1)[:, -2:].T
        sure = first - second >= self.margin
        return np.concatenate([points.x for points in unlabelled])[sure], means[sure].argmax(axis=1)

    def _averaged(self, found: Floats, points: UnlabelledPoints) -> Floats:
        planes = np.zeros((found.shape[1], *points.valid.shape), np.float32)
        planes[:, points.valid] = found.T
        if points.levels is None:
            return box_mean(planes, points.valid, _WINDOW)[:, points.valid].T
        step = self.edge_step
        if self.edge_spreads:
            spread = _spread(points.levels[:, points.valid].T, found.argmax(axis=1))
            step = min(step, max(self.edge_spreads * spread, _LEAST_STEP))
        for number in range(self.passes):
            planes = edge_aware_mean(planes, points.levels, points.valid, 2**number, len(points.levels) * step**2)
        return planes[:, points.valid].T

    def refit(
        self,
        fit: Callable[[Floats, Ints], Any],
        x: Floats,
        y: Ints,
        unlabelled: Sequence[UnlabelledPoints],
        augmentation: Augmentation | None,
        seed: int,
        within: Doubles | None = None,
    ) -> Any:
        """The last round's estimator. `fit` makes one from samples, and added points get the augmentation's noise."""
        estimator, rng = fit(x, y), np.random.default_rng(seed)
        amounts = {"copies": max(round(self.share * len(y)), 1), "balance": self.balance}
        draw = (augmentation or Augmentation(jitter=(0.0,))).model_copy(update=amounts)
        unlabelled, least = [part for part in unlabelled if len(part.x)], None
        for _ in range(self.rounds if unlabelled else 0):
            found = [estimator.predict_proba(part.x) for part in unlabelled]
            if self.keep and least is None:
                least = self.keep * _counts(np.concatenate(found))
            points, labels = self.sure_points(found, unlabelled, least)
            if not len(labels):
                break
            order = rng.permutation(len(labels))
            points, labels = draw.apply(points[order], labels[order], np.bincount(labels), seed + 1, within=within)
            estimator = fit(np.concatenate([x, points]), np.concatenate([y, labels]))
        return estimator


def _spread(levels: Floats, labels: Ints) -> float:
    """The median distance (root mean square) of the (N, L) `levels` from the median of their class."""
    by_class = (levels[labels == label] for label in np.unique(labels))
    squares = [((own - np.median(own, axis=0)) ** 2).mean(axis=1) for own in by_class]
    return float(np.sqrt(np.median(np.concatenate(squares))))


def _counts(probabilities: Array) -> Doubles:
    """How many points each class is the likeliest for, and one more."""
    return np.bincount(probabilities.argmax(axis=1), minlength=probabilities.shape[1]) + 1.0


def _weighted_up(probabilities: Floats, least: Doubles) -> Floats:
    """The (N, K) probabilities, with more weight for each class that is the likeliest for under `least` points."""
    weights = np.ones(len(least), np.float32)
    for _ in range(_RAISES):
        weights *= ((least / _counts(probabilities * weights)) ** 0.25).clip(0.8, 1.25)
        weights = weights.clip(1, _MOST_WEIGHT)
    weighted = probabilities * weights
    return weighted / weighted.sum(axis=1, keepdims=True)
