"""Learning from the rest of the training scenes, where the model's own labels are sure."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from polcover.arrays import Floats, Ints, Mask
from polcover.features.plan import FeatureImage
from polcover.options import Options
from polcover.speckle.means import box_mean
from polcover.training.data.augmentation import Augmentation

_SPACING = 4
_WINDOW = 3


class UnlabelledPoints(NamedTuple):
    """The features (N, F) of the `valid` points of a regular grid over an image. It holds no labels."""

    x: Floats
    valid: Mask

    @classmethod
    def over(cls, image: FeatureImage, step: int) -> Self:
        """Points about four pixels apart, in an image whose cells are `step` pixels wide."""
        points = (slice(None, None, max(_SPACING // step, 1)),) * 2
        valid = np.ascontiguousarray(image.valid[points])
        return cls(np.stack([plane[points][valid] for plane in image.planes], axis=1), valid)


class SelfTraining(Options):
    """Fit again, `rounds` times, with model-labelled points added: `share` as many as there are labelled samples.

    A point counts if its class leads the next by `margin`, in probabilities averaged over 3 x 3 points. The average
    passes a field's label to its doubtful parts, and so each class grows towards the fields that nobody labelled.
    """

    rounds: Annotated[int, Field(ge=1, le=10)] = 2
    margin: Annotated[float, Field(ge=0, le=1)] = 0.35
    share: Annotated[float, Field(gt=0, le=10)] = 0.3

    def sure_points(self, estimator: Any, points: UnlabelledPoints) -> tuple[Floats, Ints]:
        """The features and classes of the points that count."""
        found = estimator.predict_proba(points.x)
        planes = np.zeros((found.shape[1], *points.valid.shape), np.float32)
        planes[:, points.valid] = found.T
        means = box_mean(planes, points.valid, _WINDOW)[:, points.valid].T
        second, first = np.sort(means, axis=1)[:, -2:].T
        sure = first - second >= self.margin
        return points.x[sure], means[sure].argmax(axis=1)

    def refit(
        self,
        fit: Callable[[Floats, Ints], Any],
        x: Floats,
        y: Ints,
        unlabelled: Sequence[UnlabelledPoints],
        jitter: tuple[float, ...],
        seed: int,
    ) -> Any:
        """The last round's estimator. `fit` makes one from samples, and the added points get noise of `jitter`."""
        estimator, rng = fit(x, y), np.random.default_rng(seed)
        # Drawn by area: equal shares would let a rare class take over the doubtful parts of a common one.
        draw = Augmentation(copies=max(round(self.share * len(y)), 1), jitter=jitter, balance=0)
        for _ in range(self.rounds):
            found = [self.sure_points(estimator, part) for part in unlabelled if len(part.x)]
            if not any(len(labels) for _, labels in found):
                break
            points, labels = (np.concatenate(column) for column in zip(*found, strict=True))
            order = rng.permutation(len(labels))
            points, labels = points[order], labels[order]
            points, labels = draw.apply(points, labels, np.bincount(labels), seed + 1)
            estimator = fit(np.concatenate([x, points]), np.concatenate([y, labels]))
        return estimator
