"""The dates of a series as the steps of a timeline, pixel by pixel."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polcover import matrices
from polcover.arrays import Array, Floats, Ints, Mask
from polcover.geo.windows import Window, round_up
from polcover.runtime.compiler import kernel
from polcover.scene import build_scene, valid_pixels
from polcover.scenes.containers.batches import forget_batches
from polcover.scenes.source import LayerSource
from polcover.timeline.matching import MISSING, Match

# Dates are added this many at a time, so that memory does not grow with their number.
BATCH = 12
_TERMS, _BLOCK = 4, 480
# That of 1e30, beyond which a value is a fill value.
_LARGEST_LOGARITHM = 69


class Composite(NamedTuple):
    """(steps, P, H, W) means, which are zero where a pixel has no date at all.

    A geometric timeline has a plane for each intensity, and any other the planes of the matrix or the bands of plain
    values. `coverage` is each pixel's share of the season, and `missing` has a bit for each step that it lacks though
    the scene has dates there. `loss` and `doubt` are as in `Harm`, and zero if that was not measured.
    """

    means: Floats
    coverage: Floats
    missing: Ints
    loss: Floats
    doubt: Floats


def composite(matches: Sequence[Match], window: Window) -> Composite:
    """Each step is a weighted mean of the dates that a pixel has, so a gap is filled from the dates around it.

    Several `matches` are bands of plain values with the same dates. A date counts where it has them all.
    """
    match = matches[0]
    timeline, weights = match.timeline, match.timeline.weights(match.offsets).astype(np.float32)
    seen = np.empty((len(match.layers), *window.shape), bool)
    for start in range(0, len(seen), BATCH):
        for index, layer in enumerate(match.layers[start : start + BATCH]):
            if match.is_plain:
                planes, seen[start + index] = _values([band.layers[start + index] for band in matches], window)
            else:
                planes, seen[start + index] = (_logarithms if timeline.geometric else _matrices)(layer, window)
            if start + index == 0:
                batch, means = (np.zeros((count, *planes.shape), np.float32) for count in (BATCH, timeline.steps))
            batch[index] = planes
        _accumulate(means, weights[:, start : start + BATCH], batch)
    forget_batches()

    # Without a gap, one pixel stands for all. Its sums are made in the same order, so no pixel depends on its tile.
    seen = seen[:, :1, :1] if seen.all() else seen
    total, evidence = _sums(weights, seen), _sums(timeline.evidence(match.offsets), seen)
    present = seen.any(axis=0)
    means /= np.where(present, total, np.float32(1))[:, None]
    if timeline.geometric:
        np.exp(means, out=means)
        if not present.all():
            means *= present
    coverage, missing = np.zeros(present.shape, np.float32), np.zeros(present.shape, np.uint64)
    for step, (support, is_missing) in enumerate(zip(timeline.support, match.missing, strict=True)):
        coverage += np.minimum(evidence[step], support) / np.float32(sum(timeline.support))
        if not is_missing:
            missing[(evidence[step] < MISSING * support) & present] |= np.uint64(1 << step)
    harm = match.harm.of(evidence, timeline.usual_evidence) if match.harm else (np.zeros_like(coverage),) * 2
    images: list[Array] = [coverage, missing, *harm]
    return Composite(means, *(np.broadcast_to(image, window.shape) for image in images))


def _values(bands: Sequence[LayerSource], window: Window) -> tuple[Floats, Mask]:
    read = {str(number): band.kind_and_planes(window) for number, band in enumerate(bands)}
    seen = valid_pixels(read, None)
    return np.where(seen, np.concatenate([planes for _, planes in read.values()]), np.float32(0)), seen


def _logarithms(layer: LayerSource, window: Window) -> tuple[Floats, Mask]:
    """The logarithms of the diagonal of the covariance matrix, with zero in gaps, and where there is data."""
    if layer.intensities_only and layer.kind in ("I", "C2"):
        powers = layer.read(window)
    else:
        whole = build_scene({"": layer.kind_and_planes(window)}).layers[""]
        powers = (whole.c3 if whole.kind == "T3" else whole.planes)[matrices.diagonal(whole.order)]
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithms = np.log(powers)
    seen = np.asarray((abs(logarithms) < _LARGEST_LOGARITHM).all(axis=0))
    if not seen.all():
        logarithms[:, ~seen] = 0
    return logarithms, seen


def _matrices(layer: LayerSource, window: Window) -> tuple[Floats, Mask]:
    whole = build_scene({"": layer.kind_and_planes(window)}).layers[""]
    return whole.planes, whole.valid


def _sums(weights: Array, seen: Mask) -> Floats:
    """(steps, H, W) sums of (steps, dates) weights over the dates that each pixel has."""
    totals, batch = (np.zeros((count, *seen.shape[1:]), np.float32) for count in (len(weights), BATCH))
    for start in range(0, len(seen), BATCH):
        batch[: len(seen) - start] = seen[start : start + BATCH]
        _accumulate(totals, weights[:, start : start + BATCH], batch)
    return totals


def _accumulate(totals: Floats, weights: Array, batch: Floats) -> None:
    """Add (steps, dates) `weights` times the first dates of `batch` to `totals`."""
    padded = np.zeros((len(weights), round_up(weights.shape[1], _TERMS)), np.float32)
    padded[:, : weights.shape[1]] = weights
    _add_dates(totals.reshape(len(totals), -1), padded, batch.reshape(len(batch), -1))


@kernel
def _add_dates(totals: Floats, weights: Floats, values: Floats) -> None:
    # A block of each date is copied first, since planes that lie a power of two apart evict each other from the cache.
    near = np.empty((weights.shape[1], _BLOCK), np.float32)
    for start in range(0, totals.shape[1], _BLOCK):
        for day in range(len(near)):
            source, copy = values[day, start : start + _BLOCK], near[day]
            for x in range(source.size):
                copy[x] = source[x]
        for step in range(len(totals)):
            total = totals[step, start : start + _BLOCK]
            for day in range(0, len(near), _TERMS):
                w0, w1, w2, w3 = weights[step, day : day + _TERMS]
                a, b, c, d = near[day], near[day + 1], near[day + 2], near[day + 3]
                for x in range(total.size if w0 + w1 + w2 + w3 else 0):
                    total[x] += (w0 * a[x] + w1 * b[x]) + (w2 * c[x] + w3 * d[x])
