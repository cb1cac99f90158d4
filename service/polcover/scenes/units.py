"""Decibels and amplitudes as linear power, and what a sample of a scene's values says about it."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from polcover import matrices
from polcover.advice import list_advice, option
from polcover.arrays import Floats
from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.scenes import sampling
from polcover.scenes.channel_order import exchanged, is_cross_polar_first, refuse_data_mask, refuse_mixed_order
from polcover.scenes.options import SceneOptions, Units
from polcover.scenes.source import LayerSource, SceneSource, merged_notes

# No sensor measures this little, so a lower level is a fill value such as -99 or -9999.
_LEAST_DB = -90.0
# The mean powers of no two dates or tiles are further apart than this factor.
_WIDEST_RANGE = 1e4
_MOST_SAMPLED = 8192
_WORDS = {"db": "decibels", "amplitude": "amplitudes"}

_Step = Callable[[Floats], Floats]


class _Scale(NamedTuple):
    """A plane's units, after its values are multiplied by `factor`."""

    units: Units
    factor: float = 1.0

    def convert(self, values: Floats) -> None:
        """To power, in place."""
        if self.units == "power":
            return
        least = _LEAST_DB / self.factor if self.units == "db" else -np.finfo(np.float32).tiny
        if np.fmin.reduce(values, axis=None, initial=np.inf) <= least:
            values[values <= least] = np.nan
        if self.units == "db":
            np.exp(np.multiply(values, np.float32(self.factor * math.log(10) / 10), out=values), out=values)
        else:
            np.square(values, out=values)


def as_power(scene: SceneSource) -> SceneSource:
    """The scene in linear power, with a note on each conversion. This is the first step that reads values.

    A sample is read of layers that may need one. One sample, of every date, decides for a whole series.
    """
    options, groups = scene.options, defaultdict(list)
    asked, gain_db, scale = options.checked_units(), options.checked_gain_db(), options.checked_scale()
    scene = scene.noting(*sampling.check_slices(scene.layers.values()), *sampling.fill_notes(scene))
    for name, layer in scene.layers.items():
        if layer.kind != matrices.VALUES:
            groups[layer.series or name, layer.units, layer.gain_db, layer.scale].append(name)
    layers, notes, convertible = dict(scene.layers), defaultdict[str, list[str]](list), False
    for (group, *_), names in groups.items():
        what = "the scene" if len({key[0] for key in groups}) == 1 else f"the layer {group}"
        dates, remarks = [scene.layers[name] for name in names], notes[group]
        layer, steps = dates[0], list[_Step]()
        if factor := _asked_factor(layer, scale, what, remarks):
            steps.append(partial(_multiplied, factor))
        samples = sampling.samples(dates) if _may_hold_intensities(layer, asked) else []
        samples = [_through(steps, values) for values in samples]
        if samples and not layer.intensities_only:
            samples = _intensities_of_matrix(layer, samples, options, what, steps, remarks)
        if samples:
            convertible = True
            layer = _converted(layer, samples, options, what, steps, remarks)
        if gain := layer.gain_db if gain_db is None else gain_db:
            remarks.append(f"A gain of {gain:g} dB is added.")
            steps.append(partial(_multiplied, 10 ** (gain / 10)))
        for name, stored in zip(names, dates, strict=True):
            read = partial(_read_through, steps, stored.read) if steps else stored.read
            is_exchanged = exchanged in steps and not layer.intensities_only
            layers[name] = stored._replace(
                read=read, units=layer.units, gain_db=gain, scale=layer.scale * (factor or 1), exchanged=is_exchanged
            )
    if asked in ("db", "amplitude") and not convertible:
        held = "complex or off-diagonal terms" if groups else "plain values"
        raise InputError(f"{option('units', asked)} is for intensities, but the scene has {held}")
    if not groups and (scale or gain_db):
        raise InputError("a scale or a gain is for backscatter, but the scene has only plain values")
    return replace(scene, layers=layers).noting(*merged_notes(notes))


def in_power(layer: LayerSource) -> LayerSource:
    """A tile in the units that it states, as power, so that it can be joined to tiles in other ones."""
    if None in layer.units or not layer.intensities_only:
        raise InputError(
            f"{layer.bands[0].file.what} states no units, while other parts of its date do; {list_advice()}"
        )
    scales = {plane: _Scale(units or "power") for plane, units in enumerate(layer.units)}
    gain, units = partial(_multiplied, 10 ** (layer.gain_db / 10)), tuple[Units, ...](["power"] * len(scales))
    read = partial(_read_through, [_without_zero_fill, partial(_to_power, scales), gain], layer.read)
    return layer._replace(read=read, units=units, gain_db=0.0)


def _through(steps: Sequence[_Step], planes: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return reduce(lambda values, step: step(values), steps, planes)


def _read_through(steps: Sequence[_Step], read: Callable[[Window], Floats], window: Window) -> Floats:
    return _through(steps, read(window))


def _multiplied(factor: float, planes: Floats) -> Floats:
    return np.multiply(planes, np.float32(factor), out=planes)


def _asked_factor(layer: LayerSource, scale: float | None, what: str, notes: list[str]) -> float | None:
    if scale is None or math.isclose(scale, layer.scale, rel_tol=1e-6):
        return None
    if layer.scale != 1:
        raise InputError(f"{what} states a scale of {layer.scale:g}, which is applied; leave out {option('scale')}")
    notes.append(f"The stored values are multiplied by {scale:g}, as asked.")
    return scale


def _may_hold_intensities(layer: LayerSource, asked: Units | None) -> bool:
    if layer.intensities_only:
        return True
    return not layer.units and (layer.kind in ("I", "C2") or (layer.kind == "C3" and asked in ("db", "amplitude")))


def _intensities_of_matrix(
    layer: LayerSource, samples: list[Floats], options: SceneOptions, what: str, steps: list[_Step], notes: list[str]
) -> list[Floats]:
    """A matrix whose off-diagonal terms are zero is a set of intensities, which may be in other units than power."""
    diagonal, sample = matrices.diagonal(matrices.ORDER[layer.kind]), np.concatenate(samples, axis=1)
    others = np.delete(sample, diagonal, axis=0)
    if not others.any():
        return [values[diagonal] for values in samples]
    if others.shape[1] > 100 and (others >= 0).all() and others.any(axis=1).all():
        notes.append(
            "The off-diagonal planes are never negative, so they may be intensities. "
            f"If so, name the bands in their order, as in {option('channels', 'VV,VH,VV,VH')}."
        )
    elif is_cross_polar_first(layer, sample[diagonal], options, what, notes):
        steps.append(exchanged)
    return []


def _converted(
    layer: LayerSource, samples: list[Floats], options: SceneOptions, what: str, steps: list[_Step], notes: list[str]
) -> LayerSource:
    """The layer with its units. The steps that give power, co-polar first, are added to `steps`."""
    asked, sample = options.checked_units(), np.concatenate(samples, axis=1)
    sample = sample[:, :: sample.shape[1] // _MOST_SAMPLED | 1]
    refuse_data_mask(layer, sample, what)
    zeros = ~sample.any(axis=0)
    stated, powers = layer.units or (None,) * len(sample), sample[:, ~zeros]
    if samples[1:]:
        _refuse_mixed_units(samples, what)
    scales = _scales(powers, stated, asked, not options.scale, what, notes)
    if asked and set(stated) - {asked, None}:
        notes.append(f"The file gives other units than {asked}, which was asked for and is used.")
        layer = layer._replace(gain_db=0.0)
    layer = layer._replace(units=tuple(scale.units for scale in scales), scale=layer.scale * scales[0].factor)
    # Exporters fill with zero, which in decibels would pass for a bright target.
    if "db" in layer.units and (len(scales) > 1 or len(samples) > 1 or zeros.mean() > 0.005):
        notes += ["Pixels of exactly 0 dB are taken as no-data."] * bool(zeros.any())
        steps.append(_without_zero_fill)
    if set(layer.units) != {"power"}:
        planes = range(len(scales)) if layer.intensities_only else matrices.diagonal(len(scales))
        steps.append(partial(_to_power, dict(zip(planes, scales, strict=True))))
        powers = _through([partial(_to_power, dict(enumerate(scales)))], powers)
    if is_cross_polar_first(layer, powers, options, what, notes):
        steps.append(exchanged)
    refuse_mixed_order(layer, samples, what)
    return layer


def _without_zero_fill(planes: Floats) -> Floats:
    if (zero := planes[0] == 0).any():
        np.copyto(planes, np.nan, where=zero & ~planes[1:].any(axis=0))
    return planes


def _to_power(scales: dict[int, _Scale], planes: Floats) -> Floats:
    for index, scale in scales.items():
        scale.convert(planes[index])
    return planes


def _refuse_mixed_units(samples: Sequence[Floats], what: str) -> None:
    """Each channel must look alike on all dates and tiles."""
    samples = [sample[:, sample.any(axis=0)][:, :: sample.shape[1] // 256 + 1] for sample in samples]
    for dates in zip(*(sample for sample in samples if sample.shape[1] > 30), strict=True):
        factors = {0.0 if (values >= 0).all() else _decibel_factor(values) for values in dates}
        levels = [float(values.mean()) for values in dates if factors == {0} and values.any()] or [1.0]
        if len(factors - {None}) > 1:
            looks = f"decibels and others like {'power' if 0 in factors else 'decibels with another scale'}"
        elif max(levels) > _WIDEST_RANGE * min(levels):
            looks = "digital numbers and others, over 40 dB weaker, like power"
        else:
            continue
        raise InputError(
            f"some dates or tiles of {what} look like {looks}; convert them to one unit, "
            f"or {list_advice()}, and give each its units there"
        )


def _scales(
    sample: Floats, stated: Sequence[Units | None], asked: Units | None, guess_factor: bool, what: str, notes: list[str]
) -> list[_Scale]:
    clear = [_decibel_factor(values) for values in sample]
    clear = [factor if guess_factor or factor == 1 else None for factor in clear]
    factor = min(filter(None, clear), default=None)
    scales, scale_advice = [], f"give the factor that makes them decibels, as in {option('scale', 0.001)}"
    for values, file_units, band_factor in zip(sample, stated, clear, strict=True):
        negative = np.mean(values < -1) if values.size else 0.0
        units = asked or file_units or ("db" if band_factor or (factor and negative > 0.02) else "power")
        if units == "db" and not asked and values.size > 32 and (values >= 0).all() and np.median(values) < 2:
            raise InputError(
                f"{what} is named as decibels, but its values look like power; give {option('units', 'power')} or db"
            )
        if units == "db" and not factor and np.unique(values).size > 8 and not -60 < np.median(values) < 150:
            raise InputError(f"the values of {what} are too large for decibels; {scale_advice}")
        if units != "db" and (band_factor or (negative > 0.1 and np.unique(values[values < -1]).size > 8)):
            raise InputError(
                f"{what} has many negative values, which {_WORDS.get(units, 'powers')} cannot be; if they are "
                f"decibels give {option('units', 'db')}, and if those are scaled, {scale_advice}. "
                f"For a layer of plain values, such as heights, give {option('matrix', 'NAME:VALUES')}"
            )
        scales.append(_Scale(units, (band_factor or factor or 1.0) if units == "db" else 1.0))
        reason = "as asked" if asked else "as the file says" if file_units else "since most of them are negative"
        if units != "power":
            notes.append(f"The values are read as {_WORDS[units]}, {reason}, and converted to power.")
            if (times := round(1 / scales[-1].factor)) != 1:
                notes.append(f"They are whole numbers far too large for that, and are taken as dB x {times}.")
        elif not (asked or file_units) and values.size > 100 and (values == np.rint(values)).all() and values.max() > 1:
            notes.append(
                "The values are whole numbers, and are read as power. If they are amplitudes, give "
                f"{option('units', 'amplitude')} and the product's {option('gain_db')}, which is -83 for "
                "PALSAR mosaics and for WorldCereal's cubes."
            )
    return scales


def _decibel_factor(values: Floats) -> float | None:
    """1 for values that can only be decibels, 0.1 for tenths and 0.01 for hundredths. One repeated value is a fill."""
    if not (values < -1).any():
        return None
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > 8 and counts.max() > len(values) / 5:
        values = values[values != distinct[counts.argmax()]]
    if len(distinct) < min(8, len(values)):
        return None
    low, median, high = np.sort(values)[[len(values) // 20, len(values) // 2, len(values) * 19 // 20]].tolist()
    if -60 < median < -1 and high - low < 60:
        return 1.0
    whole = (values == np.rint(values)).all()
    if whole and -400 <= median <= -60 and high - low < 400:
        return 0.1
    return 0.01 if whole and -4500 < median < -400 and high - low < 4000 else None
