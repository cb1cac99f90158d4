"""Novelty: how far a pixel lies, in a model's feature space, from the samples that the model was trained on.

It follows the dissimilarity index of Meyer and Pebesma (Methods in Ecology and Evolution 12(9), 2021). A few prototypes
stand in for each class's samples, so that the cost does not grow with the labels.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from polcover.arrays import Array, Floats, Ints, Mask
from polcover.options import Options
from polcover.runtime.compiler import loaded
from polcover.runtime.parallel import pool_map

_SMALLEST_POWER = 1e-30
_TASK = 4096

# A scene is flagged when its share of novel pixels is this much over the training scenes' own, within these bounds.
_SHARE_MARGIN, _LEAST_SHARE, _LARGEST_SHARE = 0.15, 0.3, 0.5

Vector = tuple[float, ...]


class ClassPrototypes(Options):
    """Typical samples of one class: their projected `points` and mean `levels`, and how much leeway the class has.

    A distance from a point is divided by `scale`, and a difference from a level by `level_scale`.
    """

    points: Annotated[tuple[Vector, ...], Field(min_length=1)]
    levels: Vector
    scale: PositiveFloat
    level_scale: PositiveFloat


class _Tables(NamedTuple):
    centre: Floats
    weights: Floats
    points: Floats
    levels: Floats
    ends: Ints
    scales: Floats


class Novelty(Options):
    """`features` less their `centre` are projected onto `axes`, and by `level` onto their mean backscatter level.

    Those of them that are `logarithmic` are put into decibels first. Distances are divided by `threshold`, which was
    measured on held-out ground if `held_out` is set. `training_share` of the training scenes' pixels are novel.
    """

    features: Annotated[tuple[str, ...], Field(min_length=1)]
    logarithmic: tuple[str, ...] = ()
    centre: Vector
    axes: Annotated[tuple[Vector, ...], Field(min_length=1)]
    level: Vector
    classes: Annotated[tuple[ClassPrototypes, ...], Field(min_length=2)]
    threshold: PositiveFloat = 1.0
    held_out: bool = False
    training_share: Annotated[float, Field(ge=0, le=1)] = 0.0

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        by_feature = {len(vector) for vector in (self.centre, self.level, *self.axes)}
        by_axis = {len(point) for own in self.classes for point in own.points}
        paired = all(len(own.points) == len(own.levels) for own in self.classes)
        if by_feature != {len(self.features)} or by_axis != {len(self.axes)} or not paired:
            raise ValueError("the sizes of its tables do not agree")
        return self

    @property
    def usual_share(self) -> float:
        """The largest share of novel pixels that gets no warning."""
        return min(max(self.training_share + _SHARE_MARGIN, _LEAST_SHARE), _LARGEST_SHARE)

    def map(self, planes: Mapping[str, Floats], valid: Mask) -> Floats:
        """The novelty of an image of features, in the shape of `valid`; zero at no-data."""
        tables, found = self._tables, np.empty(valid.size, np.float32)
        flat = [plane.reshape(-1) for plane in inputs(self.features, self.logarithmic, planes)]

        distances = loaded("polcover.features.novelty_kernel").distances

        def fill(start: int) -> None:
            part = slice(start, start + _TASK)
            distances(np.array([plane[part] for plane in flat], np.float32), *tables, found[part])

        pool_map(fill, range(0, valid.size, _TASK))
        return found.reshape(valid.shape) * valid

    @cached_property
    def _tables(self) -> _Tables:
        singles = partial(np.array, dtype=np.float32)
        return _Tables(
            singles(self.centre),
            singles([*self.axes, self.level]),
            singles([point for own in self.classes for point in own.points]),
            singles([level for own in self.classes for level in own.levels]),
            np.cumsum([len(own.points) for own in self.classes]),
            singles(1 / (self.threshold * np.array([(own.scale, own.level_scale) for own in self.classes])) ** 2),
        )


def inputs(features: tuple[str, ...], logarithmic: tuple[str, ...], planes: Mapping[str, Array]) -> list[Floats]:
    """The features as novelty measures them."""
    return [
        10 * np.log10(np.maximum(planes[name], np.float32(_SMALLEST_POWER))) if name in logarithmic else planes[name]
        for name in features
    ]
