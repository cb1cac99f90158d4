"""Samples of a scene's values, from every date and tile, and what they show of slices that overlap."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial
from itertools import islice

import numpy as np

from polcover.advice import list_advice
from polcover.arrays import Floats
from polcover.errors import InputError
from polcover.geo.windows import Window, tiles
from polcover.matrices import VALUES
from polcover.runtime.allowance import checkpoint
from polcover.scenes.band import grouped
from polcover.scenes.source import FILL_BELOW, USUAL_FILLS, LayerSource, Piece, SceneSource, has_data
from polcover.text import listed

_SIDE, _SQUARES, _PIXELS = 256, 16, 4096
# All the dates of a window may have to be decoded to give one, so a series is sampled in a few thin strips.
_STRIPS, _STRIP_ROWS, _FEW_PARTS, _MOST_PARTS = 4, 8, 8, 2048
# Once a window has had data, the dates that had none there get so many more tries.
_MORE_TRIES = 12
# Slices that share more than this of their ground cover each other.
_MOST_SHARED, _MOST_RIVALS = 0.9, 8

# What gives the (planes, N) values of a window's pixels that hold data, and where it may be asked.
_Probe = tuple[Callable[[Window], Floats], Window]


def _windows(extent: Window, thin: bool) -> Iterator[Window]:
    """Windows all over an extent. If thin strips do not find its data, whole squares follow."""
    squares = [square.moved(extent.top, extent.left) for square in tiles(extent.shape, _SIDE)]
    thin &= extent.shape[0] > _STRIPS * _STRIP_ROWS
    if thin or len(squares) > 1:
        random = np.random.default_rng(0)
        squares = [squares[index] for index in random.permutation(len(squares))]
        for square in (squares * _SQUARES)[: 4 * _SQUARES * thin]:
            top = int(random.integers(square.top, square.bottom))
            yield square._replace(top=top, bottom=min(top + _STRIP_ROWS, square.bottom))
    yield from squares


def _sampled(probes: Sequence[_Probe], wanted: int, thin: bool) -> list[Floats]:
    """Each probe's values in so many windows with data. Those of one extent go through the same windows together."""
    parts: list[list[Floats]] = [[] for _ in probes]
    for extent, indexes in grouped(range(len(probes)), lambda index: probes[index][1]).items():
        left, tries = dict.fromkeys(indexes, wanted), wanted + _MORE_TRIES
        for window in _windows(extent, thin):
            for index in list(left):
                checkpoint()
                values = probes[index][0](window)
                if (has_any := bool(values.any())) or not parts[index]:
                    parts[index].append(values[:, :: values.shape[1] // _PIXELS + 1])
                left[index] -= has_any
            left = {index: count for index, count in left.items() if count}
            tries -= len(indexes) > 1 and (len(left) < len(indexes) or min(left.values()) < wanted)
            if not (left and tries):
                break
    return [np.concatenate(values, axis=1) for values in parts]


def _stored_values(layer: LayerSource, window: Window) -> Floats:
    """A fill is one value. Many different ones that are as low are decibels with a large scale."""
    planes = layer.read(window).reshape(layer.plane_count, -1)
    if (above := planes > FILL_BELOW).all():
        return planes
    return planes[:, (np.isfinite(planes) & (above | (np.unique(planes[~above]).size > 8))).all(axis=0)]


def samples(dates: Sequence[LayerSource]) -> list[Floats]:
    """(planes, N) stored values of pixels that hold data, for each date, or for each of its tiles."""
    pieces = [piece for layer in dates for piece in layer.pieces]
    if not 0 < len(pieces) <= _MOST_PARTS or any(piece.layer.plane_count != dates[0].plane_count for piece in pieces):
        pieces = [Piece(layer, Window.whole(layer.shape)) for layer in dates]
    wanted = _SQUARES if len(pieces) == 1 else _STRIPS if len(pieces) <= _FEW_PARTS else 1
    return _sampled([(partial(_stored_values, layer), extent) for layer, extent in pieces], wanted, len(pieces) > 1)


def fill_notes(scene: SceneSource) -> list[str]:
    """A note for plain values that are seen to hold a usual fill which their file does not declare."""
    bands = [dates[0].bands[0] for dates in scene.by_series().values() if dates[0].kind == VALUES]
    return [
        f"{band.title} holds {fill:g}, which is taken as no-data."
        for band in bands
        for window in islice(_windows(Window.whole(band.grid.shape), thin=False), _STRIPS)
        for fill in np.intersect1d(band.intensity[window.slices], USUAL_FILLS)
    ]


def check_slices(layers: Iterable[LayerSource]) -> list[str]:
    """Refuse slices that cover each other with different values. Returns notes on copies, and on parts in others."""
    overlaps, rivals, inside = cache(_overlaps), list[tuple[Piece, Piece]](), list[str]()
    for layer in (layer for layer in layers if len(layer.pieces) > 1):
        for pieces in grouped(layer.pieces, lambda piece: piece.layer.channels).values():
            pairs = overlaps(tuple(piece.extent for piece in pieces))
            rivals += [(pieces[earlier], pieces[later]) for earlier, later, is_whole in pairs if is_whole]
            inside += [_title(pieces[later]) for _, later, is_whole in pairs if not is_whole]
    # An optical product is cut into granules that overlap, are seconds apart, and differ a little.
    granules = [(a, b) for a, b in rivals if a.layer.kind == VALUES and a.layer.bands[0].time != b.layer.bands[0].time]
    inside += [f"the granule of {later.layer.bands[0].time}" for _, later in granules]
    rivals = [pair for pair in rivals if pair not in granules]
    # A few strips clear most pairs. The others are looked at all over.
    probes = [(partial(_either, a.layer, b.layer), a.extent.overlap(b.extent) or a.extent) for a, b in rivals]
    copies = []
    for (first, second), probe, strips in zip(rivals, probes, _sampled(probes, _STRIPS, thin=True), strict=True):
        if not (_cover(strips) and _cover(sample := _sampled([probe], 4 * _SQUARES, thin=False)[0])):
            continue
        copies.append(_title(second))
        if sample[2].any():
            band = first.layer.bands[0]
            held = "+".join(first.layer.channels) or (band.name.term if band.kind == VALUES else "") or "the same bands"
            when = f"of the same pass, on {band.time.day}" if band.time else "and name no dates"
            raise InputError(
                f"there are several scenes: {_title(first)} and {_title(second)} both hold {held}, cover the same "
                f"ground {when}, so one would hide the other; leave one out, or {list_advice()}"
            )
    notes = {"These repeat the values of another band, and are read once": copies}
    notes["These lie within another part, and are used only where that has no data"] = inside
    return [f"{reason}: {listed([*dict.fromkeys(titles)])}." for reason, titles in notes.items() if titles]


def _title(piece: Piece) -> str:
    band = piece.layer.bands[0]
    return band.file.what if not band.has_own_time else f"{band.title} in {band.file.what}"


def _overlaps(extents: Sequence[Window]) -> list[tuple[int, int, bool]]:
    """Pairs of extents that are nearly the same, which are marked True, or of which the later lies in the earlier."""
    corners, areas, pairs = np.array(extents), np.array([math.prod(extent.shape) for extent in extents]), []
    for first, extent in enumerate(corners):
        sides = np.minimum(corners[:, 2:], extent[2:]) - np.maximum(corners[:, :2], extent[:2])
        shared = sides.clip(0).prod(axis=1) * (np.arange(len(areas)) > first)
        is_whole = shared > _MOST_SHARED * np.maximum(areas, areas[first])
        pairs += [(first, at, bool(is_whole[at])) for at in np.flatnonzero(is_whole | (shared == areas))[:_MOST_RIVALS]]
    return pairs


def _either(first: LayerSource, second: LayerSource, window: Window) -> Floats:
    """For each pixel with data in either: whether the first has data, whether the second has, and if they differ."""
    a, b = first.read(window), second.read(window)
    in_a, in_b = has_data(first.kind, a), has_data(second.kind, b)
    with np.errstate(invalid="ignore"):
        differs = in_a & in_b & (abs(a - b).max(axis=0) > 1e-4 * abs(a).max(axis=0))
    return np.array([in_a, in_b, differs])[:, in_a | in_b]


def _cover(sample: Floats) -> bool:
    return bool(np.count_nonzero(sample[0] * sample[1]) > _MOST_SHARED * max(sample[0].sum(), sample[1].sum()))
