"""Acquisitions as the layers of a series: date1, date2, ... in order of time.

The names hold no dates, so that a model also takes the same season of another year.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from polcover import matrices
from polcover.arrays import Floats, Mask
from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.runtime.allowance import checkpoint
from polcover.scene import SOLE_LAYER
from polcover.scenes.dates import describe_dates
from polcover.scenes.names import in_order
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import FILL_BELOW, LayerSource, SceneSource
from polcover.text import listed

BOTH_DIRECTIONS = (
    "Ascending and descending passes see the ground from opposite sides, so they are kept apart, "
    "as the series asc and desc. A model that is trained on both needs both."
)
_SHORT_ORBITS = {"ascending": "asc", "descending": "desc"}


class Piece(NamedTuple):
    """A tile, slice or burst of a layer, which is read in the scene's pixels, and only inside its `extent`."""

    layer: LayerSource
    extent: Window

    @classmethod
    def whole(cls, layer: LayerSource) -> "Piece":
        return cls(layer, Window.whole(layer.shape))


def series_layers(pieces: Iterable[Piece], what: str) -> tuple[dict[str, LayerSource], list[str]]:
    """Dated pieces as layers, and notes. Those of one day are one acquisition. Orbit directions are separate series."""
    pieces, notes = list(pieces), []
    orbits = {piece.layer.orbit for piece in pieces}
    mixed = orbits >= _SHORT_ORBITS.keys()
    if mixed:
        notes.append(BOTH_DIRECTIONS)
    grouped: dict[str, dict[date | None, list[Piece]]] = defaultdict(lambda: defaultdict(list))
    for piece in pieces:
        orbit = _SHORT_ORBITS.get(piece.layer.orbit, "") if mixed else ""
        series = piece.layer.series or SOLE_LAYER
        grouped[inner_name(series, orbit) if orbit else series][piece.layer.day].append(piece)
    layers, sliced = dict[str, LayerSource](), set[str]()
    for series, by_day in sorted(grouped.items()):
        acquisitions = [joined_pieces(by_day[day], what, notes) for day in sorted(by_day, key=str)]
        sliced |= {str(day) for day, parts in by_day.items() if len(parts) > len({_content(p.layer) for p in parts})}
        layers |= _numbered(series, _alike(acquisitions, notes))
    if sliced:
        notes.append(f"The slices of one day are joined into one acquisition, on {listed(sorted(sliced), 3)}.")
    return layers, list(dict.fromkeys(notes))


def joined_pieces(pieces: Sequence[Piece], what: str, notes: list[str]) -> LayerSource:
    """The pieces of one acquisition as a layer. Single channels that came in separate files are put together."""
    checkpoint()
    by_content = defaultdict(list)
    for piece in pieces:
        by_content[_content(piece.layer)].append(piece)
    mosaics = sorted((_mosaic(parts, what) for parts in by_content.values()), key=lambda layer: -layer.plane_count)
    if len(mosaics) == 1:
        return mosaics[0]
    if all(layer.kind == "I" and layer.intensities_only and layer.channels for layer in mosaics):
        by_channel = {layer.channels[0]: layer for layer in mosaics}
        channels = in_order(by_channel, what)
        parts = [by_channel[channel] for channel in channels]
        return parts[0]._replace(
            kind="C2" if len(parts) == 2 else "C3",
            read=lambda window: np.concatenate([part.read(window) for part in parts]),
            channels=channels,
            units=tuple(part.units[0] for part in parts),
        )
    others = listed([_content(layer) for layer in mosaics[1:]])
    notes.append(f"The parts that hold {others} are left out, since others hold {_content(mosaics[0])}.")
    return mosaics[0]


def _content(layer: LayerSource) -> str:
    """Words for what a layer holds. Layers with the same can be pieces of one, or dates of one series."""
    if layer.intensities_only:
        return "+".join(layer.channels) or f"{layer.plane_count} unnamed bands"
    kind = matrices.working_kind(layer.kind)
    return "quad-pol matrices" if kind == "T3" else f"{kind} {'+'.join(layer.channels)}".strip()


def _of_one_kind(layers: Sequence[LayerSource]) -> Sequence[LayerSource]:
    """Quad-pol matrices in different bases, all as T3."""

    def as_t3(layer: LayerSource) -> LayerSource:
        weights = matrices.conversion("C4" if layer.kind == "S2" else layer.kind, "T3")
        return layer._replace(kind="T3", channels=(), read=lambda window: matrices.mix(layer.read(window), weights))

    same = len({(layer.kind, layer.plane_count) for layer in layers}) == 1
    return layers if same else [as_t3(layer) for layer in layers]


def _mosaic(pieces: Sequence[Piece], what: str) -> LayerSource:
    if len({(piece.layer.units, piece.layer.gain_db) for piece in pieces}) > 1:
        raise InputError(f"the parts of {what} state different units, so they cannot be joined; convert them to one")
    layers = _of_one_kind([piece.layer for piece in pieces])
    pieces = [Piece(layer, piece.extent) for layer, piece in zip(layers, pieces, strict=True)]
    return layers[0]._replace(read=partial(_read_pieces, pieces))


def _read_pieces(pieces: Sequence[Piece], window: Window) -> Floats:
    """Where pieces overlap, the first that has data is used."""
    parts = [(piece.layer, part) for piece in pieces if (part := window.overlap(piece.extent))]
    if len(parts) == 1 and parts[0][1] == window:
        return parts[0][0].read(window)
    planes = np.full((pieces[0].layer.plane_count, *window.shape), np.nan, np.float32)
    for layer, part in parts:
        target = planes[:, *part.within(window).slices]
        if (empty := ~_has_data(layer.kind, target)).any():
            np.copyto(target, layer.read(part), where=empty)
    return planes


def _has_data(kind: str, stored: Floats) -> Mask:
    """Of values in any units. Exporters fill with NaN, with zero or with a large negative number."""
    if kind == matrices.VALUES:
        return np.isfinite(stored[0])
    return np.isfinite(stored).all(axis=0) & stored.any(axis=0) & (stored[0] > FILL_BELOW)


def _alike(acquisitions: Sequence[LayerSource], notes: list[str]) -> Sequence[LayerSource]:
    """The dates that hold what most of them do."""
    counts = Counter(map(_content, acquisitions))
    usual = _content(max(acquisitions, key=lambda layer: (counts[_content(layer)], layer.plane_count)))
    for content in sorted(counts.keys() - {usual}):
        days = listed([str(layer.day) for layer in acquisitions if _content(layer) == content], 3)
        notes.append(f"These dates hold {content} where the others hold {usual}, and are left out: {days}.")
    kept = [layer for layer in acquisitions if _content(layer) == usual]
    if len(calibrations := sorted({layer.calibration for layer in kept} - {""})) > 1:
        notes.append(f"The dates mix {' and '.join(calibrations)}, which differ by a decibel or more.")
    return _of_one_kind(kept)


def _numbered(series: str, acquisitions: Sequence[LayerSource]) -> dict[str, LayerSource]:
    """A single date is no series, but a layer of that name."""
    if len(acquisitions) == 1:
        return {series: acquisitions[0]._replace(series="")}
    return {inner_name(series, f"date{n}"): layer._replace(series=series) for n, layer in enumerate(acquisitions, 1)}


def inner_name(outer: str, inner: str) -> str:
    """The name of a part of a layer, such as s1.date1."""
    return inner if outer == SOLE_LAYER else outer if inner == SOLE_LAYER else f"{outer}.{inner}"


def under_name(name: str, layers: Mapping[str, LayerSource]) -> dict[str, LayerSource]:
    """The layers of a file that the user has given a name."""
    return {
        inner_name(name, inner): layer._replace(series=layer.series and inner_name(name, layer.series))
        for inner, layer in layers.items()
    }


def by_series(layers: Mapping[str, LayerSource]) -> dict[str, list[LayerSource]]:
    """The dates of each series by its name, and each other layer alone by its own."""
    grouped = defaultdict(list)
    for name, layer in layers.items():
        grouped[layer.series or name].append(layer)
    return dict(grouped)


def within_period(scene: SceneSource, options: SceneOptions) -> SceneSource:
    """The scene without the dates outside the period that was asked for. Plain values are kept whatever their date."""
    if options.dates is None:
        return scene
    period = options.period
    days = [layer.day for layer in scene.layers.values() if layer.day and layer.kind != matrices.VALUES]
    if not days:
        raise InputError(
            "--dates selects a period, but the scene names no dates; leave it out, "
            "or put the dates into the names of its bands or files, as in 20230601_VV"
        )
    layers: dict[str, LayerSource] = {}
    for name, dates in by_series(scene.layers).items():
        if not (kept := [layer for layer in dates if layer.kind == matrices.VALUES or period.holds(layer.day)]):
            what = "the scene" if name == SOLE_LAYER else f"the layer {name}"
            held = describe_dates(layer.day for layer in dates if layer.day)
            raise InputError(f"{what} has {held}, and none in the period that --dates gives")
        layers |= _numbered(name, kept)
    note = f"The period that was asked for holds {describe_dates(filter(period.holds, days))}."
    return replace(scene, layers=layers).noting(note)
