"""Layers as a stored model was shown them, where files of their kind are now read otherwise."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.registry.trained_input import TrainedLayer
from polcover.scene import SOLE_LAYER
from polcover.scenes.assembler import assemble
from polcover.scenes.band import Band, Source, derived, grouped
from polcover.scenes.channel_order import exchanged
from polcover.scenes.clouds import marks_quality
from polcover.scenes.dates import DAY
from polcover.scenes.names import CHANNELS, BandName, Role, parse_channel
from polcover.scenes.options import SceneOptions
from polcover.scenes.selection import passes
from polcover.scenes.source import LayerSource, Readable, SceneSource
from polcover.scenes.units import as_power
from polcover.timeline import Timeline

# A model's `reading` is 1 if its training did not read months, numbered steps, times of day, dated plain values or
# masks of clouds.
READING = 2


class Trained(Protocol):
    """What a model's card says of its input."""

    @property
    def reading(self) -> int: ...
    @property
    def matrix_kinds(self) -> Mapping[str, Sequence[str]]: ...
    @property
    def class_means(self) -> Mapping[str, Sequence[Sequence[float]]]: ...
    @property
    def trained_layers(self) -> Sequence[TrainedLayer]: ...
    @property
    def timelines(self) -> Sequence[Timeline]: ...


def as_in_training(scene: Readable, model: Trained) -> Readable:
    """Plain values become an intensity for a model that took them as one. Exchanged channels are put back for a
    model that learnt C22 as the stronger.
    """
    if not isinstance(scene, SceneSource):
        return scene
    scene = _assembled_as_then(scene, model)
    layers, notes, kinds = dict(scene.layers), [], model.matrix_kinds
    for name, layer in scene.layers.items():
        trained = next(iter(kinds)) if len(kinds) == len(layers) == 1 else name
        if layer.kind == matrices.VALUES and "I" in kinds.get(trained, ()):
            layers |= as_power(SceneSource({name: layer._replace(kind="I", pieces=())}, options=SceneOptions())).layers
            notes.append(f"The layer {name} is read as an intensity, as in training, so values of 0 are no-data.")
        elif layer.exchanged and "C2" in kinds.get(trained, ()) and _is_second_stronger(model.class_means[trained]):
            layers[name] = _exchanged_back(layer)
            notes.append("The model was trained with the cross-polar channel first, so the stored order is kept.")
    return replace(scene, layers=layers).noting(*dict.fromkeys(notes)) if notes else scene


def _is_second_stronger(means: Sequence[Sequence[float]]) -> bool:
    """Whether most classes have more power in C22 than in C11."""
    return bool(np.median([planes[3] - planes[0] for planes in means]) > 0)


def _exchanged_back(layer: LayerSource) -> LayerSource:
    return layer._replace(read=lambda window: exchanged(layer.read(window)), exchanged=False)


def _assembled_as_then(scene: SceneSource, model: Trained) -> SceneSource:
    """The scene from its bands without the facts that the model's reading did not know."""
    is_earlier, bands = model.reading < READING, [_under_its_key(band, model) for band in scene.bands]
    if is_earlier:
        bands = _without_hidden_files([_radar_as_then(band, model) for band in bands], model)
        bands = _in_one_direction(bands, scene, model)
        bands = list(_plain_values_as_then(bands, scene.options))
    by_place = is_earlier and any(re.search(r"layer\d+$", name) for name in model.matrix_kinds.keys() & scene.layers)
    plain = [band for band in bands if band.kind == matrices.VALUES]
    has_marks = is_earlier and bool(plain) and any(marks_quality(b.name.term) for b in bands if not b.is_mask)
    if by_place or has_marks or bands != list(scene.bands):
        with suppress(InputError):
            note = "The bands are grouped as they were when the model was trained, by their names and order alone."
            return as_power(assemble(bands, scene.options, is_earlier)).noting(*[note] * is_earlier)
    return scene


def _undated(band: Band, **changes: object) -> Band:
    sources = {fact: source for fact, source in band.sources.items() if fact != "time"}
    return replace(band, time=None, sources=sources, **changes)  # type: ignore[arg-type]


def _under_its_key(band: Band, model: Trained) -> Band:
    """A key that is the name of one of the model's layers is that layer, also if it reads as a date or a channel."""
    name = band.key.replace("/", ".")
    if name == band.layer or not any(re.fullmatch(rf"{re.escape(name)}(\.layer\d+)?", n) for n in model.matrix_kinds):
        return band
    return _undated(band, layer=name)


def _radar_as_then(band: Band, model: Trained) -> Band:
    """A month was no date, and one channel's file could be read without the other's."""
    if not band.name.is_radar:
        return band
    channels = {layer.channels for layer in model.trained_layers}
    if len(channels) == 1 and len(only := channels.pop()) == 1 and band.name.term in {*CHANNELS} - {*only}:
        return replace(band, name=band.name._replace(role=Role.DERIVED))
    has_dates = any(re.fullmatch(rf"({re.escape(band.layer)}\.)?(date|step)\d+", name) for name in model.matrix_kinds)
    return _undated(band) if band.time and band.time.precision == "month" and not has_dates else band


def _in_one_direction(bands: list[Band], scene: SceneSource, model: Trained) -> list[Band]:
    """A day was one acquisition, of its first pass, and fewer names gave a direction. So some series mixed them."""
    dated = [band for band in bands if band.name.is_radar and band.time]
    days = {band.time.day for band in dated if band.time}
    is_split = len({band.orbit for band in dated} - {""}) > 1 or len(passes(dated)) > len(days)
    if not (dated and is_split) or any(layer.orbit or "asc" in layer.name for layer in model.trained_layers):
        return bands
    used = {layer.day for layer in scene.layers.values() if layer.series}
    is_guessed = any(band.sources.get("orbit") == Source.GUESS for band in dated)
    if model.timelines and not (
        is_guessed or any(used == set(dates) for line in model.timelines for dates in line.dates)
    ):
        return bands
    # Before there were timelines, each time of day was a date.
    kept = set(
        dated if not model.timelines and f"date{len(passes(dated))}" in map(_last_part, model.matrix_kinds) else ()
    )
    for held in grouped(dated, lambda band: (band.layer, band.time and band.time.day)).values():
        kept.update(next(one for one in passes(held) if held[0] in one))
    known = set(dated)
    # The source of a direction is set so high that none is guessed again.
    bare = {band: replace(band, orbit="", sources=band.sources | {"orbit": Source.USER}) for band in kept}
    return [bare.get(band, band) for band in bands if band in kept or band not in known]


def _last_part(name: str) -> str:
    return name.rpartition(".")[2]


def _without_hidden_files(bands: list[Band], model: Trained) -> list[Band]:
    """Of files on one grid whose names begin with the same day and give the same channel, only the first was read."""

    def claim(band: Band) -> object:
        day = not (band.has_own_time or band.is_mask) and DAY.search(band.file.stem.lower())
        return band.layer, day[0] if day else band, band.grid, parse_channel(f"{band.file.stem} {band.label}").term

    kept = set[Band]()
    for held in grouped(bands, claim).values():
        # The model shows that it was so, by having one plane, or one date, in their place.
        name = re.escape(held[0].layer or SOLE_LAYER)
        if len({band.name.term for band in held}) > 1:
            of_layer = rf"{name}|({name}\.)?(date|step)\d+"
            kinds = {kind for n, taken in model.matrix_kinds.items() if re.fullmatch(of_layer, n) for kind in taken}
            is_one = bool(kinds) and kinds <= {"I", matrices.VALUES}
        else:
            days = {band.time and band.time.day for band in held}
            is_one = len(days) > 1 and any(re.fullmatch(name, n) for n in model.matrix_kinds)
        first = min((band.file for band in held), key=lambda file: file.what)
        kept.update(band for band in held if band.file is first or not is_one)
    return [band for band in bands if band in kept]


def _plain_values_as_then(bands: Sequence[Band], options: SceneOptions) -> Iterator[Band]:
    """Each dated band was a layer of its whole name. A cube's variable beside the radar was the mean of its dates."""
    with_radar = {band.file for band in bands if band.name.is_radar}
    dated = [band for band in bands if band.kind == matrices.VALUES and band.time]
    yield from (band for band in bands if band.kind != matrices.VALUES or not band.time)
    for (file, variable), held in grouped(dated, lambda band: (band.file, band.variable)).items():
        if variable and file in with_radar:
            planes = [band.intensity for band in held if band.time and options.period.holds(band.time.day)]
            if planes:
                yield _undated(held[0], stored=derived(_mean, *planes), fills=(), scale=1.0, offset=0.0)
            continue
        for band in held:
            is_on_axis = variable and band.time and band.sources["time"] == Source.BAND_METADATA
            label = f"{band.label} {band.time.moment:%Y%m%dT%H%M%S}" if is_on_axis and band.time else band.label
            term = re.sub(r"[^\w-]+", "_", label).strip("_-")[:40] if band.has_own_time else band.name.term
            yield _undated(band, name=BandName(Role.VALUES, term))


def _mean(*planes: Array) -> Array:
    return sum(map(np.nan_to_num, planes)) / np.sum([np.isfinite(plane) for plane in planes], axis=0)
