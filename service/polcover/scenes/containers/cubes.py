"""Cubes, as netCDF, Zarr and xarray hold them: variables over time, rows and columns, in any order and direction."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.runtime import allowance
from polcover.scenes.channels import file_names, scene_from_bands
from polcover.scenes.containers.bands import (
    BAND_BYTES,
    Band,
    BandSet,
    decoded,
    derived,
    stated_units,
    tagged_facts,
    without,
)
from polcover.scenes.containers.batches import BatchReader
from polcover.scenes.containers.cube_axes import Cube, MapAxes, Variable, map_axes, named_map_axes, times_of, turned
from polcover.scenes.containers.tiles import mask_from_array
from polcover.scenes.dates import date_in
from polcover.scenes.names import calibration_in, is_derived, is_plain_value, meaning, orbit_in
from polcover.scenes.options import SceneOptions, parse_matrix
from polcover.scenes.source import SceneSource
from polcover.text import listed

_MOST_PLANES = 16_384
# What netCDF fills these types with, unless a variable says otherwise.
_DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}


def cube_scene(cube: Cube, options: SceneOptions, what: str, stem: str = "") -> SceneSource:
    """The radar among a cube's variables, with north at the top. `stem` is its file's name. No values are read."""
    try:
        bands = _band_set(cube, options, what)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"{what} has an attribute or a coordinate that cannot be read: {str(error)[:200]}") from None
    terms = {named.term for band in bands.bands if (named := meaning(band.name))}
    if terms == {name.upper() for name in options.band_names}:  # variables have no order, so these names select
        options = options._replace(channels=None)
    scene = scene_from_bands(file_names.named(bands._replace(facts=f"{stem} {bands.facts}"), stem, options), options)
    planes = [band.values for band in bands.bands if options.period.holds(date_in(band.name))]
    allowance.expect(kept=(nbytes := sum(math.prod(plane.shape) * plane.dtype.itemsize for plane in planes)))
    return replace(scene, nbytes=nbytes)


def _band_set(cube: Cube, options: SceneOptions, what: str) -> BandSet:
    rasters = {
        name: variable
        for name, variable in cube.variables.items()
        if len(variable.axes) > 1 and variable.values.dtype.kind in "biufc" and not _is_coordinate(name, cube)
    }
    if not rasters:
        raise InputError(f"{what} has no variable with rows and columns")
    ranks = {n: (bool(meaning(n)), bool(named_map_axes(cube, v)), len(v.axes)) for n, v in rasters.items()}
    notes: list[str] = []
    axes = map_axes(cube, rasters[max(ranks, key=ranks.__getitem__)], what, notes)
    if axes.from_south or axes.from_east:
        side = "south" if axes.from_south else "east"
        notes.append(f"The cube is stored from the {side}, and is turned so that north is up and east is right.")
    rasters = {name: variable for name, variable in rasters.items() if {axes.y, axes.x} <= set(variable.axes)}
    if (count := sum(_plane_count(variable, axes) for variable in rasters.values())) > _MOST_PLANES:
        raise InputError(f"{what} has over {_MOST_PLANES:,} dates and bands in all; save the period that you need")
    allowance.take(count * BAND_BYTES)
    by_label: dict[str, list[Band]] = {}
    for name, variable in rasters.items():
        for label, band in _bands_of(name, variable, cube, axes, options, what):
            by_label.setdefault(label, []).append(band)
    masks = []
    if "mask" in rasters and len(by_label) > 1 and _is_plain_mask(rasters["mask"]):
        masks.append(partial(mask_from_array, by_label.pop("mask")[0].values))
        notes.append("The variable mask marks the valid pixels.")
    bands = _chosen(by_label, options, notes)
    if not bands or min(bands[0].values.shape) < 1:
        raise InputError(f"{what} is empty: it has no dates, or no pixels")
    named_kind = next((name for name in rasters if name.upper() in matrices.ORDER and len(rasters) == 1), "")
    kind = parse_matrix(str(cube.attributes.get("matrix", named_kind))).get("")
    facts = " ".join([*_scalar_facts(cube, what), tagged_facts(cube.attributes)])
    return BandSet(what, bands, axes.georeference, tuple(masks), kind, notes=tuple(notes), facts=facts)


def _is_coordinate(name: str, cube: Cube) -> bool:
    """Whether a variable holds each pixel's longitude or latitude, or the bounds of a coordinate."""
    bounds = (str(variable.attributes.get("bounds")) for variable in cube.variables.values())
    return name.lower() in ("lat", "lon", "latitude", "longitude") or name in bounds


def _is_plain_mask(variable: Variable) -> bool:
    return len(variable.axes) == 2 and "flag_meanings" not in variable.attributes


def _plane_count(variable: Variable, axes: MapAxes) -> int:
    sizes = zip(variable.axes, variable.values.shape, strict=True)
    return math.prod(size for axis, size in sizes if axis not in (axes.y, axes.x))


def _scalar_facts(cube: Cube, what: str) -> Iterator[str]:
    """A cube that was cut to one date keeps that date as a coordinate without an axis."""
    for name, variable in cube.variables.items():
        if not variable.axes and (times := times_of(variable, what)):
            yield str(times[0] or "")
        elif not variable.axes and _names_orbits(name, variable):
            yield variable.texts()[0]


def _names_orbits(name: str, variable: Variable) -> bool:
    return variable.values.dtype.kind in "OSUT" and any(word in name.lower() for word in ("orbit", "pass", "direction"))


def _chosen(by_label: Mapping[str, list[Band]], options: SceneOptions, notes: list[str]) -> list[Band]:
    """The radar's bands, if any are named so, and those that `matrix` asks for as plain values."""
    radar = {label: named.term for label in by_label if (named := meaning(label)) and not is_derived(label)}
    if (asked := {name.upper() for name in options.band_names}) and asked <= set(radar.values()):
        radar = {label: term for label, term in radar.items() if term in asked}
    if not radar or options.kind_of() == matrices.VALUES:
        return [band for bands in by_label.values() for band in bands]
    chosen, kinds = [band for label in radar for band in by_label[label]], parse_matrix(options.matrix)
    extras = [label for label in by_label if kinds.get(label) == matrices.VALUES and label not in radar]
    for label in extras:
        planes = [band.intensity for band in by_label[label] if options.period.holds(date_in(band.name))]
        if len(planes) > 1:
            notes.append(f"The layer {label} is the mean of its {len(planes)} dates.")
        chosen += [Band(derived(_mean, *planes), label)] if planes else []
    if spare := [label for label in by_label if label not in radar and label not in extras]:
        notes.append(f"These variables are passed over: {listed(spare)}.")
    if plain := [label for label in spare if is_plain_value(label)]:
        notes.append(f"To use one as a layer of plain values, name it, as in --matrix {plain[-1][:80]}:VALUES.")
    return chosen


def _mean(*planes: Array) -> Array:
    return sum(map(np.nan_to_num, planes)) / np.sum([np.isfinite(plane) for plane in planes], axis=0)


def _bands_of(
    name: str, variable: Variable, cube: Cube, axes: MapAxes, options: SceneOptions, what: str
) -> Iterator[tuple[str, Band]]:
    """Each plane, with the label that all its dates share. Planes along the longest other axis are read together."""
    attributes, sizes = variable.attributes, dict(zip(variable.axes, variable.values.shape, strict=True))
    others = sorted((axis for axis in sizes if axis not in (axes.y, axes.x)), key=sizes.__getitem__)
    words = {axis: _axis_words(axis, sizes[axis], variable, cube, what) for axis in others}
    long_name = text if isinstance(text := attributes.get("long_name"), str) else ""
    title = long_name if meaning(long_name) and not meaning(name) else name
    facts, dtype = tagged_facts(attributes), _stored_type(variable)
    if others:  # its attributes date the whole cube, and no one plane
        facts = f"{orbit_in(facts)} {calibration_in(facts)}".strip()
    batched = others[-1] if others else None
    ticks = words[batched] if batched else [("", "")]
    wanted = [at for at, tick in enumerate(ticks) if tick and options.period.holds(date_in(" ".join(tick)))]
    wanted.sort(key=lambda at: str(date_in(" ".join(ticks[at] or ()))))
    chunk = max(variable.chunks[variable.axes.index(batched)], 1) if batched else 1
    groups = defaultdict(list)
    for at in wanted:
        groups[at // chunk].append(at)
    outer = [axis for axis in variable.axes if axis in others[:-1]]
    for position in itertools.product(*(range(sizes[axis]) for axis in outer)):
        fixed = dict(zip(outer, position, strict=True))
        read, shape = partial(_read, variable, axes, fixed, batched), (sizes[axes.y], sizes[axes.x])
        batches = BatchReader(read, list(groups.values()), dtype.itemsize, shape if cube.is_upload else None)
        for at, tick in enumerate(ticks):
            if not all(parts := [*(words[axis][index] for axis, index in fixed.items()), tick]):
                continue
            label, when = (" ".join(filter(None, column)) for column in zip(*filter(None, parts), strict=True))
            label = label if meaning(label) or is_plain_value(label) else f"{title} {label}".strip()
            plane = _Plane(batches, at, shape, dtype)
            band = Band(plane, " ".join(filter(None, (label, when, facts))))
            yield label, _decoded(band, attributes)


def _axis_words(axis: str, size: int, variable: Variable, cube: Cube, what: str) -> list[tuple[str, str] | None]:
    """For each step along an axis, its label and the words for its time and orbit. None where the time is missing."""
    coordinate = cube.variables.get(axis)
    beside = {name: other for name, other in cube.variables.items() if other.axes[:1] == (axis,)}
    is_text = coordinate is not None and coordinate.values.dtype.kind in "OSUT"
    labels = coordinate.texts() if coordinate and is_text else None
    if labels is None and isinstance(names := variable.attributes.get("long_name"), tuple | list | np.ndarray):
        labels = [str(name) for name in names] if len(names) == size and axis == "band" else None
    orbits = next((other.texts() for name, other in beside.items() if _names_orbits(name, other)), [""] * size)
    times = times_of(coordinate, what) or (None if labels else times_of(beside.get("time"), what))
    if times:
        steps = zip(times, map(orbit_in, orbits), strict=True)
        return [("", f"{time:%Y%m%dT%H%M%S} {orbit}".strip()) if time else None for time, orbit in steps]
    if labels and all(date_in(label) and not meaning(label) for label in labels):
        return [("", f"{label} {orbit_in(orbit)}".strip()) for label, orbit in zip(labels, orbits, strict=True)]
    if size > 1 and axis.lower() in ("t", "time", "date", "timestamp"):
        raise InputError(f"the axis {axis!r} of {what} has no dates; give it a coordinate of times, with CF's units")
    return [(label, "") for label in labels or [""] * size]


def _stored_type(variable: Variable) -> np.dtype[Any]:
    dtype = variable.values.dtype.newbyteorder("=")
    unsigned = dtype.kind == "b" or (dtype.kind == "i" and str(variable.attributes.get("_unsigned")).lower() == "true")
    return np.dtype(f"u{dtype.itemsize}") if unsigned else dtype


def _decoded(band: Band, attributes: Mapping[str, Any]) -> Band:
    dtype = band.values.dtype
    stated = (attributes.get(key) for key in ("_fillvalue", "missing_value", "nodata"))
    fills = [float(np.real(fill)) for value in stated if value is not None for fill in np.ravel(value)[:4]]
    fills = [fill % 256**dtype.itemsize if dtype.kind == "u" else fill for fill in fills]
    first, *others = fills or [_DEFAULT_FILLS.get(dtype.name, math.nan)]
    for fill in set(others) - {first}:
        band = band._replace(values=without(band.values, fill))
    band = band._replace(units=stated_units(str(attributes.get("units", ""))))
    return decoded(band, first, float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0)))


def _read(
    variable: Variable,
    axes: MapAxes,
    fixed: Mapping[str, int],
    batched: str | None,
    steps: Sequence[int],
    window: Window,
) -> Array:
    """(N, H, W) planes at these steps along the `batched` axis."""
    key: dict[str, int | slice] = {batched or "": slice(min(steps), max(steps) + 1), **fixed}
    for axis, part, is_reversed in zip((axes.y, axes.x), window.slices, (axes.from_south, axes.from_east), strict=True):
        size = variable.values.shape[variable.axes.index(axis)]
        key[axis] = slice(size - part.stop, size - part.start) if is_reversed else part
    values = np.asarray(variable.values[tuple(key[axis] for axis in variable.axes)])
    kept = [axis for axis in variable.axes if axis not in fixed]
    values = values.transpose([kept.index(axis) for axis in (batched, axes.y, axes.x) if axis])
    values = turned(values.reshape(-1, *window.shape), axes)
    if list(steps) != list(range(min(steps), max(steps) + 1)):
        values = values[np.subtract(steps, min(steps))]
    return values.astype(_stored_type(variable), order="C" if kept[-1] != axes.x else "K", copy=False)


@dataclass(frozen=True)
class _Plane:
    batches: BatchReader
    step: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self.batches.plane(self.step, Window.of_slices(*key))
