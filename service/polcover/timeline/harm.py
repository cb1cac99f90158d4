"""What missing dates cost a model, as validation measured it."""

from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from polcover.arrays import Array, Floats

_QUARTERS = 4
# Training measures seasons that lack these shares at their start, and at their end.
LATE_STARTS, EARLY_ENDS = (0.2, 0.35, 0.5), (0.2, 0.35, 0.5, 0.65)
TERMS = 2 + 3 * _QUARTERS + (_QUARTERS - 1) + len(LATE_STARTS + EARLY_ENDS)
# A step lies in a gap as far as the share `_AROUND` of the season on either side is covered by less than `_SPARSE`.
_AROUND, _SPARSE = 0.1, 0.6
# So the first of a gap goes unseen, to about this share of the season.
_UNSEEN = 0.05
# A date more or fewer is no thinning.
_USUAL_THINNESS = 0.05
# The terms of so many pixels take little memory.
_AT_ONCE = 2**13

_Weights = Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=TERMS, max_length=TERMS)]


class Harm(BaseModel):
    """Weights on the terms of what a season lacks: how thin its dates are, its gaps, and its start and end."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    loss: _Weights = Field(description="Their sum is the accuracy that is lost, from 0 to 1.")
    doubt: _Weights = Field(description="Their sum is the share of the probabilities that is spread evenly.")
    most_loss: float = Field(ge=0, le=1, description="The largest loss that was measured.")

    def of(self, evidence: Array, usual: tuple[float, ...]) -> tuple[Floats, Floats]:
        """The loss and the doubt of pixels with this (steps, ...) evidence, where training had the `usual`."""
        pixels = evidence.reshape(len(evidence), -1)
        loss, doubt = np.empty((2, pixels.shape[1]), np.float32)
        for part in (slice(start, start + _AT_ONCE) for start in range(0, len(loss), _AT_ONCE)):
            terms = lack_terms(pixels[:, part], usual)
            loss[part], doubt[part] = _dot(self.loss, terms).clip(0, self.most_loss), _dot(self.doubt, terms).clip(0, 1)
        return loss.reshape(evidence.shape[1:]), doubt.reshape(evidence.shape[1:])


def gap_depths(evidence: Array, usual: tuple[float, ...]) -> Floats:
    """How deep each step lies in a gap, from 0 to 1."""
    steps, support = len(usual), np.minimum(usual, 1)
    places, covered, gaps = (np.arange(steps) + 0.5) / steps, np.minimum(evidence, 1), np.empty_like(evidence)
    for step, place in enumerate(places):
        near = (1 - abs(places - place) / _AROUND).clip(0)
        enough = np.float32(_SPARSE * near @ support)
        gaps[step] = (1 - _dot(near, covered) / enough).clip(0) if enough else 0
    return gaps


def lack_terms(evidence: Array, usual: tuple[float, ...]) -> Floats:
    """(TERMS, ...), each from 0 to 1, and all 0 where the steps have the evidence that they had in training.

    They are two powers of the thinness, in which a date counts for less the more there are around it; the depth of the
    deepest inner gap in each quarter of the season; the share of each quarter that such gaps take; those shares'
    squares and products with their neighbours, since one long gap loses more than its parts; and how late the season
    starts and how early it ends. A gap at either end is filled from one side only, and so has a loss of its own.
    """
    steps, gaps, fullness = len(usual), gap_depths(evidence, usual), np.divide(usual, np.add(usual, 1))
    lacking = 1 - _dot(np.ones(steps), evidence / (evidence + 1)) / np.float32(fullness.sum())
    thinness = (lacking - _dot(fullness / fullness.sum(), gaps) - np.float32(_USUAL_THINNESS)).clip(0)
    late, early = np.minimum.accumulate(gaps), np.minimum.accumulate(gaps[::-1])
    inner, edges = gaps - np.maximum(late, early[::-1]), np.arange(steps + 1) * _QUARTERS / steps
    parts = [np.diff(edges.clip(first, first + 1)) for first in range(_QUARTERS)]
    depths, shares = [inner[part > 0].max(axis=0) for part in parts], [_dot(part, inner) for part in parts]
    products = [*map(np.square, shares), *map(np.multiply, shares, shares[1:])]
    cuts = [*_cut_terms(late, LATE_STARTS), *_cut_terms(early, EARLY_ENDS)]
    return np.array([thinness, np.square(np.square(thinness)), *depths, *shares, *products, *cuts], np.float32)


def _cut_terms(gap: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """Each rises from 0 to 1 as a gap grows from one of these `shares` of the season to the next."""
    length, ends = _dot(np.full(len(gap), 1 / len(gap)), gap), (np.array([0, *shares]) - _UNSEEN).clip(0).tolist()
    return [((length - start) / (end - start)).clip(0, 1) for start, end in pairwise(ends)]


def _dot(weights: Array | tuple[float, ...], planes: Array) -> Floats:
    """Added in one order whatever the tile's shape, which a matrix product does not promise."""
    total = np.zeros(planes.shape[1:], np.float32)
    for weight, plane in zip(weights, planes, strict=True):
        if weight:
            total += np.float32(weight) * plane
    return total
