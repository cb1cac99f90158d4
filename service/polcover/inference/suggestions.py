"""The places in a scene whose labels would help a model most."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polcover.advice import option
from polcover.arrays import Array, Doubles, Floats, Ints
from polcover.errors import InputError
from polcover.features.novelty import inputs
from polcover.geo.masks import PackedMask
from polcover.geo.windows import DEFAULT_TILE, Window, tiles
from polcover.inference.model import Model
from polcover.inference.tiling import window_with_margin
from polcover.outputs.places import SQUARE, Place
from polcover.progress import Progress, silent
from polcover.scenes.source import Readable

MOST_PLACES = 500

# Pixels that stand for the scene, however large it is, and the most homogeneous share of them, which may be chosen.
_SAMPLES, _CANDIDATE_SHARE = 6000, 0.9
# Homogeneity is judged on a ring of eight pixels just outside a place's square.
_RING = (SQUARE // 2 + 2) * np.array([(0, 0), (-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]).T
# A label speaks for pixels about as far off in feature space as the nearest this share of the scene.
_REACH = 0.02
# Novelty adds to a pixel's doubt from this value on, with this weight.
_FAMILIAR, _NOVELTY_WEIGHT = 0.5, 1.5
# A place counts half where its ring differs from it by this many times the median.
_ROUGH = 3
_UNCERTAIN = 0.8


class _Samples(NamedTuple):
    """N pixels: their (N, 2) rows and columns, and the (N, 9, F) features of each and of the ring around it.

    `probability` is that of the mapped class, `label`, and `rival` is the most probable other class. `inside` is the
    share of the ring that holds data, may be suggested and is mapped as the same class.
    """

    pixels: Ints
    features: Floats
    label: Ints
    rival: Ints
    probability: Floats
    novelty: Floats
    inside: Doubles


def suggest(
    model: Model,
    scene: Readable,
    count: int,
    within: PackedMask | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> list[Place]:
    """Up to `count` places, best first. The scene is read by window, and only a sample of it is kept."""
    allowed, side = math.prod(scene.shape) if within is None else within.count, model.card.tile_side(DEFAULT_TILE)
    windows = [w for w in tiles(scene.shape, side, model.card.alignment) if within is None or within.touches(w)]
    # Four times too many are drawn, so that enough are left of a scene that is mostly no-data.
    rng, rate = np.random.default_rng(seed), min(4 * _SAMPLES / max(allowed, 1), 1)
    parts = [_sample(model, scene, window, within, rate, rng) for window in progress(windows, "Classifying")]
    if not (parts := [part for part in parts if part]):
        raise InputError(f"no pixel can be suggested: all are no-data, or outside {option('within')}")
    kept = rng.permutation(sum(len(part.label) for part in parts))[:_SAMPLES]
    samples = _Samples(*(np.concatenate(column)[kept] for column in zip(*parts, strict=True)))
    return [_place(model, samples, index) for index in _choose(samples, _projected(model, samples.features), count)]


def _sample(
    model: Model, scene: Readable, window: Window, within: PackedMask | None, rate: float, rng: np.random.Generator
) -> _Samples | None:
    outer = window_with_margin(model.card, model.manifest.smoothing.beta, scene.shape, window)
    tile, inner = scene.read(outer), window.within(outer)
    allowed = tile.valid if within is None else tile.valid & within.read(outer)
    offered = np.flatnonzero(allowed[inner.slices])
    if not len(offered):
        return None
    drawn = rng.choice(offered, math.ceil(rate * len(offered)), replace=False)
    pixels = np.stack(np.unravel_index(drawn, inner.shape)) + np.reshape(inner[:2], (2, 1))
    ring = pixels[..., None] + _RING[:, None]
    on_tile = ring.clip(0, np.reshape(tile.shape, (2, 1, 1)) - 1)

    planes, maps = model.features_and_maps(tile)
    cells = np.where(tile.valid[*on_tile], on_tile, pixels[..., None]) // model.manifest.features.alignment
    features = {name: plane[*cells] for name, plane in planes.items()}
    measure = model.card.novelty
    columns = inputs(measure.features, measure.logarithmic, features) if measure else list(features.values())

    label, probabilities, each = maps.labels[*pixels], maps.probabilities[:, *pixels], np.arange(len(drawn))
    inside = (allowed[*on_tile] & (ring == on_tile).all(axis=0) & (maps.labels[*on_tile] == label[:, None])).mean(1)
    probability = probabilities[label, each]
    probabilities[label, each] = -1
    novelty = np.zeros(len(drawn), np.float32) if maps.novelty is None else maps.novelty[*pixels]
    rival = probabilities.argmax(axis=0)
    return _Samples(pixels.T + outer[:2], np.stack(columns, axis=-1), label, rival, probability, novelty, inside)


def _projected(model: Model, features: Floats) -> Floats:
    """In the space that novelty is measured in. A model without one has its features standardised."""
    centred = features - features[:, 0].mean(axis=0)
    if measure := model.card.novelty:
        return centred @ np.array(measure.axes, np.float32).T
    return centred / np.maximum(centred[:, 0].std(axis=0), np.float32(1e-20))


def _choose(samples: _Samples, points: Floats, count: int) -> list[int]:
    """Greedy facility location: each place is the one that resembles most doubtful ground that none before it does."""
    roughness = ((points[:, 1:] - points[:, :1]) ** 2).sum(axis=2).mean(axis=1)
    quality = samples.inside**2 / (1 + roughness / (_ROUGH * np.median(roughness) + 1e-12))
    candidates = np.argsort(-quality, kind="stable")[: math.ceil(_CANDIDATE_SHARE * len(quality))]
    likeness = _likeness(points[candidates, 0], points[:, 0])
    doubt = _doubt(samples)
    merit, chosen = quality[candidates], list[int]()
    while len(chosen) < count and merit.any():
        best = int(np.argmax(merit * (likeness @ doubt + 1e-12)))
        chosen.append(int(candidates[best]))
        doubt *= 1 - likeness[best]
        merit[abs(samples.pixels[candidates] - samples.pixels[chosen[-1]]).max(axis=1) < 2 * SQUARE] = 0
    return chosen


def _doubt(samples: _Samples) -> Floats:
    """How much each sample is in need of a label. Those of classes that cover little count for more."""
    uncertainty = samples.probability.max() - samples.probability
    doubt = uncertainty + _NOVELTY_WEIGHT * (samples.novelty - _FAMILIAR).clip(0, 1)
    return (doubt / np.sqrt(np.bincount(samples.label))[samples.label]).astype(np.float32)


def _likeness(candidates: Floats, points: Floats) -> Floats:
    """(C, N), from 1 for equal features down to 0."""
    squares: Array = candidates @ points.T
    squares *= -2
    squares += (candidates**2).sum(axis=1)[:, None]
    squares += (points**2).sum(axis=1)
    reach = np.median(np.quantile(squares[::10], _REACH, axis=1))
    squares /= -2 * max(reach, 1e-6)
    return np.exp(np.minimum(squares, 0, out=squares), out=squares)


def _place(model: Model, samples: _Samples, index: int) -> Place:
    names: Sequence[str] = [entry.name for entry in model.card.classes]
    reasons = []
    if samples.novelty[index] > 1:
        reasons.append("novel: unlike anything that was labelled")
    if samples.probability[index] < _UNCERTAIN:
        reasons.append(f"uncertain: it may be {names[samples.rival[index]]}")
    row, column = samples.pixels[index].tolist()
    return Place(
        row, column, names[samples.label[index]], "; ".join(reasons) or "typical of ground that is in some doubt"
    )
