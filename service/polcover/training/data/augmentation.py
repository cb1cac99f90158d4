"""Noisy copies of the samples, which stand in for the fields that training has not seen."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveInt

from polcover.arrays import Array, Floats, Ints
from polcover.options import Choices, Options

_VIEWS = 8


class Augmentation(Options):
    """Fit on `copies` samples drawn with replacement, each with Gaussian noise on every feature.

    A copy's noise is one of `jitter`, in standard deviations of the feature. Clean copies keep the detail of the
    labelled fields, and noisy ones cover the way to their neighbours. A `balance` of 0 draws classes in proportion to
    their labelled area, and 1 draws all equally. Most copies take their features from a pixel up to `shift` rows and
    columns away, which teaches what the borders of a field look like.
    """

    copies: PositiveInt = 24_000
    jitter: Choices[NonNegativeFloat] = (0.0, 0.0, 0.1, 0.25, 0.45)
    balance: Annotated[float, Field(ge=0, le=1)] = 0.5
    shift: Annotated[int, Field(ge=0, le=64)] = 0

    def shifts(self, count: int, seed: int) -> Ints:
        """(2, count, M) rows and columns to move each sample by. The first leaves it in place."""
        shifts = np.random.default_rng(seed).integers(
            -self.shift, self.shift + 1, (2, count, _VIEWS if self.shift else 1)
        )
        shifts[..., 0] = 0
        return shifts

    def apply(self, x: Floats, y: Ints, areas: Array, seed: int, nearby: Floats | None = None) -> tuple[Floats, Ints]:
        """`areas` is each class's number of labelled pixels. A class's samples are used in turn, so about equally."""
        rng, shares = np.random.default_rng(seed), areas ** (1 - self.balance)
        counts = np.ceil(self.copies * shares / shares.sum()).astype(int)
        rows = np.concatenate([np.resize(np.flatnonzero(y == label), count) for label, count in enumerate(counts)])
        noise = rng.choice(self.jitter, (len(rows), 1)) * x.std(axis=0) * rng.standard_normal((len(rows), x.shape[1]))
        views = x[:, None] if nearby is None else np.concatenate([x[:, None], nearby], axis=1)
        return (views[rows, rng.integers(views.shape[1], size=len(rows))] + noise).astype(np.float32), y[rows]
