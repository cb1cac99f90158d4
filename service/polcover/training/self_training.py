"""Learning from the rest of the training scenes, where the model's own labels are sure."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat

from polcover.arrays import Floats, Ints, Mask
from polcover.features.plan import FeatureImage
from polcover.options import Options
from polcover.speckle.bilateral import edge_aware_mean
from polcover.speckle.means import box_mean
from polcover.training.data.augmentation import Augmentation

_SPACING = 4
_WINDOW = 3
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
    That could carry a common class over a faint edge, and so swallow a like class beside it. With `edge_spreads`, the
    step is therefore at most that many times the median distance of the points from their own class.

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

    def sure_points(self, estimator: Any, points: UnlabelledPoints) -> tuple[Floats, Ints]:
        """The features and classes of the points that count."""
        found = estimator.predict_proba(points.x)
        planes = np.zeros((found.shape[1], *points.valid.shape), np.float32)
        planes[:, points.valid] = found.T
        means = self._averaged(planes, points)[:, points.valid].T
        second, first = np.sort(means, axis=1)[:, -2:].T
        sure = first - second >= self.margin
        return points.x[sure], means[sure].argmax(axis=1)

    def _averaged(self, planes: Floats, points: UnlabelledPoints) -> Floats:
        if points.levels is None:
            return box_mean(planes, points.valid, _WINDOW)
        step = self.edge_step
        if self.edge_spreads:
            spread = _spread(points.levels[:, points.valid].T, planes.argmax(axis=0)[points.valid])
            step = min(step, max(self.edge_spreads * spread, _LEAST_STEP))
        cutoff = len(points.levels) * step**2
        for number in range(self.passes):
            planes = edge_aware_mean(planes, points.levels, points.valid, 2**number, cutoff)
        return planes

    def refit(
        self,
        fit: Callable[[Floats, Ints], Any],
        x: Floats,
        y: Ints,
        unlabelled: Sequence[UnlabelledPoints],
        augmentation: Augmentation | None,
        seed: int,
    ) -> Any:
        """The last round's estimator. `fit` makes one from samples, and added points get the augmentation's noise."""
        estimator, rng = fit(x, y), np.random.default_rng(seed)
        amounts = {"copies": max(round(self.share * len(y)), 1), "most_copies": None, "balance": self.balance}
        draw = (augmentation or Augmentation(jitter=(0.0,))).model_copy(update=amounts)
        for _ in range(self.rounds):
            found = [self.sure_points(estimator, part) for part in unlabelled if len(part.x)]
            if not any(len(labels) for _, labels in found):
                break
            points, labels = (np.concatenate(column) for column in zip(*found, strict=True))
            order = rng.permutation(len(labels))
            points, labels = draw.apply(points[order], labels[order], np.bincount(labels), seed + 1)
            estimator = fit(np.concatenate([x, points]), np.concatenate([y, labels]))
        return estimator


def _spread(levels: Floats, labels: Ints) -> float:
    """The median distance (root mean square) of the (N, L) `levels` from the median of their class."""
    by_class = (levels[labels == label] for label in np.unique(labels))
    squares = [((own - np.median(own, axis=0)) ** 2).mean(axis=1) for own in by_class]
    return float(np.sqrt(np.median(np.concatenate(squares))))
