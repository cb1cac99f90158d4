"""Labelled pixels with their features."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polcover.arrays import Array, Doubles, Floats, Ints


@dataclass(frozen=True, eq=False)
class Samples:
    """N pixels in random order.

    `x` is (N, F), with columns `features`, and `y` is the class index. `place` is (N, 3): scene, row and column.
    `position` is (N, 3) too: site, row and column on the `Ground`, which are the same in every scene that shows it.
    `region` numbers the polygon or block that a pixel lies in. `weight` is how many labelled pixels it stands for.
    `nearby` is (N, M, F): the features of M pixels close by or other seasons, for augmentation.
    """

    features: tuple[str, ...]
    x: Floats
    y: Ints
    place: Ints
    position: Ints
    region: Ints
    weight: Doubles
    nearby: Floats

    def __len__(self) -> int:
        return len(self.y)

    def take(self, rows: Array) -> Self:
        """Without `nearby`, which is several times the size of the rest and is read from the whole pool."""
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            place=self.place[rows],
            position=self.position[rows],
            region=self.region[rows],
            weight=self.weight[rows],
            nearby=self.nearby[rows, :0],
        )

    def columns(self, columns: Ints) -> Self:
        return replace(
            self,
            features=tuple(self.features[i] for i in columns),
            x=self.x[:, columns],
            nearby=self.nearby[..., columns],
        )

    def first_of_each_class(self, count: int) -> Self:
        return self.take(first_rows_of_each_class(self.y, count))


def first_rows_of_each_class(y: Ints, count: int) -> Ints:
    """At most `count` rows of each class, which is a random draw since the samples' order is."""
    return np.sort(np.concatenate([np.flatnonzero(y == label)[:count] for label in np.unique(y)]))
