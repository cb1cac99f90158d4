"""Cubes, as netCDF, Zarr and xarray hold them: variables over time, rows and columns, in any order and direction."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError, input_errors
from polcover.geo.windows import Window
from polcover.scenes.band import Band, File, Source, Statement, derived, tagged_facts
from polcover.scenes.containers.batches import BatchReader
from polcover.scenes.containers.cube_axes import Cube, MapAxes, Variable, map_axes, named_map_axes, times_of, turned
from polcover.scenes.dates import Time, times_in
from polcover.scenes.names import MASK, Role, parse_band_name, parse_channel, parse_orbit
from polcover.scenes.options import parse_matrix

_MOST_PLANES = 16_384
# What netCDF fills these types with, unless a variable says otherwise.
_DEFAULT_FILLS = {"int16": (-32767,), "uint16": (65535,), "int32": (-2147483647,), "uint32": (4294967295,)}
_GOOD_FLAGS = {"valid", "valid_data", "good", "good_data", "data", "ok", "clear"}

# A step along an axis: its label, time and orbit direction. None stands for a step whose time is missing.
_Step = tuple[str, Time | None, str] | None


def cube_bands(cube: Cube, file: File) -> list[Band]:
    """A band for each plane of each variable, with north at the top. No values are read."""
    problem = f"{file.what} has an attribute or a coordinate that cannot be read"
    with input_errors(problem, (ValueError, TypeError, IndexError)):
        bands = _bands(cube, file)
    if not bands or min(bands[0].grid.shape) < 1:
        raise InputError(f"{file.what} is empty: it has no dates, or no pixels")
    return bands


def _bands(cube: Cube, file: File) -> list[Band]:
    bounds = {str(variable.attributes.get("bounds")) for variable in cube.variables.values()}
    rasters = {
        name: variable
        for name, variable in cube.variables.items()
        if len(variable.axes) > 1 and variable.values.dtype.kind in "biufc"
        if name.lower() not in ("lat", "lon", "latitude", "longitude") and name not in bounds
    }
    if not rasters:
        raise InputError(f"{file.what} has no variable with rows and columns")
    ranks = {n: (parse_channel(n).is_radar, bool(named_map_axes(cube, v)), len(v.axes)) for n, v in rasters.items()}
    axes = map_axes(cube, rasters[max(ranks, key=ranks.__getitem__)], file.what, file.notes)
    if axes.from_south or axes.from_east:
        side = "south" if axes.from_south else "east"
        file.notes.append(f"The cube is stored from the {side}, and is turned so that north is up and east is right.")
    on_map = {name: variable for name, variable in rasters.items() if {axes.y, axes.x} <= set(variable.axes)}
    if off_map := [name[:80] for name in rasters if name not in on_map and named_map_axes(cube, rasters[name])]:
        file.notes.append(f"These variables lie on another grid, and are passed over: {', '.join(off_map[:8])}.")
    sizes = (zip(variable.axes, variable.values.shape, strict=True) for variable in on_map.values())
    if sum(math.prod(size for axis, size in pairs if axis not in axes[:2]) for pairs in sizes) > _MOST_PLANES:
        raise InputError(f"{file.what} has over {_MOST_PLANES:,} dates and bands in all; save the period that you need")
    # A cube that was cut to one date keeps that date as a coordinate without an axis.
    scalars = {name: variable for name, variable in cube.variables.items() if not variable.axes}
    moment = next((times[0] for variable in scalars.values() if (times := times_of(variable, file.what))), None)
    facts = {"time": moment and Time.at(moment), "orbit": _orbits(scalars, 1)[0]}
    file.stated += [Statement(Source.FILE_METADATA, facts), *tagged_facts(cube.attributes, Source.FILE_METADATA)]
    named_kind = next((name for name in on_map if name.upper() in matrices.ORDER and len(on_map) == 1), "")
    kind, bands = parse_matrix(str(cube.attributes.get("matrix", named_kind))).get(""), []
    ancillary = " ".join(str(variable.attributes.get("ancillary_variables")) for variable in on_map.values()).split()
    for name, variable in on_map.items():
        for band in _bands_of(name, variable, cube, axes, file):
            band.kind = kind
            bands.append(_as_mask(band, variable, name in ancillary) if len(on_map) > 1 else band)
    return bands


def _as_mask(band: Band, variable: Variable, is_ancillary: bool) -> Band:
    """A variable is a mask if it is called so and has no dates, or if it is one with a CF flag that means valid."""
    meanings = str(variable.attributes.get("flag_meanings", "")).lower().split()
    flags = zip(np.ravel(variable.attributes.get("flag_values", ())), meanings, strict=False)
    good = [value for value, meaning in flags if meaning in _GOOD_FLAGS]
    if good and (is_ancillary or "mask" in band.variable.lower()):
        band.stored, band.fills = derived(lambda codes: np.isin(codes, good), band.stored, dtype=bool), ()
    elif meanings or band.variable != "mask" or len(variable.axes) > 2:
        return band
    return band.learn(Source.BAND_METADATA, name=MASK)


def _orbits(coordinates: Mapping[str, Variable], size: int) -> list[str]:
    """Those of the coordinate that gives directions. Others with such names give an orbit's number or source."""
    named = (variable for name, variable in sorted(coordinates.items()) if re.search("(?i)orbit|pass|direction", name))
    texts = (variable.texts() for variable in named if variable.values.dtype.kind in "OSUT")
    return next(filter(any, ([*map(parse_orbit, held)] for held in texts)), [""] * size)


def _bands_of(name: str, variable: Variable, cube: Cube, axes: MapAxes, file: File) -> Iterator[Band]:
    """Planes along the longest other axis are read together."""
    attributes, sizes = variable.attributes, dict(zip(variable.axes, variable.values.shape, strict=True))
    others = sorted((axis for axis in sizes if axis not in axes[:2]), key=sizes.__getitem__)
    steps = {axis: _steps(axis, sizes[axis], variable, cube, file) for axis in others}
    long_name = text if isinstance(text := attributes.get("long_name"), str) else ""
    title = long_name if parse_channel(long_name).is_radar and not parse_channel(name).is_radar else name
    stated = tagged_facts(attributes, Source.BAND_METADATA)
    batched, dtype, shape = others[-1] if others else None, _stored_type(variable), (sizes[axes.y], sizes[axes.x])
    together = max(variable.chunks[variable.axes.index(batched)], 1) if batched else 1
    outer, (fills, limits) = [axis for axis in variable.axes if axis in others[:-1]], _validity(attributes, dtype)
    scaling = float(attributes.get("scale_factor", 1)), float(attributes.get("add_offset", 0))
    for position in itertools.product(*(range(sizes[axis]) for axis in outer)):
        fixed = dict(zip(outer, position, strict=True))
        read = partial(_read, variable, axes, fixed, batched)
        batches = BatchReader(read, together, dtype.itemsize, shape if cube.is_upload else None)
        for at, step in enumerate(steps[batched] if batched else [("", None, "")]):
            if not all(along := [*(steps[axis][index] for axis, index in fixed.items()), step]):
                continue
            labels, times, orbits = zip(*filter(None, along), strict=True)
            label = " ".join(filter(None, labels))
            if parse_band_name(label).role in (Role.UNNAMED, Role.DERIVED):
                label = f"{title} {label}".strip()
            stored = batches.lazy(at, shape, dtype)
            stored = derived(partial(_within, *limits), stored) if np.isfinite(limits).any() else stored
            band = Band(stored, file, label, axes.georeference, fills, *scaling)
            band.variable, band.reserve = label if any(labels) else name, partial(batches.reserve, at)
            band.learn(Source.BAND_METADATA, time=next(filter(None, times), None), orbit=max(orbits))
            for source, facts in stated:  # with further axes, attributes date the whole cube and no one plane
                band.learn(source, **{**facts, "time": None} if others else facts)
            yield band


def _steps(axis: str, size: int, variable: Variable, cube: Cube, file: File) -> list[_Step]:
    coordinate = cube.variables.get(axis)
    beside = {name: other for name, other in cube.variables.items() if other.axes[:1] == (axis,)}
    labels = coordinate.texts() if coordinate and coordinate.values.dtype.kind in "OSUT" else None
    if labels is None and isinstance(names := variable.attributes.get("long_name"), tuple | list | np.ndarray):
        labels = [str(name) for name in names] if len(names) == size and axis == "band" else None
    orbits = _orbits(beside, size)
    if moments := times_of(coordinate, file.what) or (None if labels else times_of(beside.get("time"), file.what)):
        file.notes += ["The steps whose time is missing are left out."] * (None in moments)
        return [("", Time.at(at), orbit) if at else None for at, orbit in zip(moments, orbits, strict=True)]
    times = times_in(labels or ())
    if labels and all(times[label] and not parse_channel(label).is_radar for label in labels):
        return [("", times[label], orbit or parse_orbit(label)) for label, orbit in zip(labels, orbits, strict=True)]
    if size > 1 and axis.lower() in ("t", "time", "date", "timestamp"):
        raise InputError(f"the axis {axis!r} of {file.what} has no dates; give it a coordinate of times, in CF's units")
    return [(label, None, "") for label in labels or [""] * size]


def _stored_type(variable: Variable) -> np.dtype[Any]:
    dtype = variable.values.dtype.newbyteorder("=")
    unsigned = dtype.kind == "b" or (dtype.kind == "i" and str(variable.attributes.get("_unsigned")).lower() == "true")
    return np.dtype(f"u{dtype.itemsize}") if unsigned else dtype


def _validity(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> tuple[tuple[float, ...], tuple[float, float]]:
    """The fill values, and the range of the valid ones. Both are of values as they are stored."""

    def numbers(*keys: str) -> list[float]:
        stated = (attributes[key] for key in keys if attributes.get(key) is not None)
        values = [float(np.real(number)) for value in stated for number in np.ravel(value)[:4]]
        return [value % 256**dtype.itemsize if dtype.kind == "u" else value for value in values]

    low, high = numbers("valid_range") or [*numbers("valid_min"), -math.inf][:1] + [*numbers("valid_max"), math.inf][:1]
    fills = tuple(numbers("_fillvalue", "missing_value", "nodata")) or _DEFAULT_FILLS.get(dtype.name, ())
    # xarray leaves the range of the packed values on those that it has unpacked.
    return fills, (-math.inf, math.inf) if attributes.get("is_unpacked") else (low, high)


def _within(low: float, high: float, values: Array) -> Array:
    return np.where((values < low) | (values > high), np.float32(np.nan), values)


def _read(
    variable: Variable, axes: MapAxes, fixed: Mapping[str, int], batched: str | None, at: Sequence[int], window: Window
) -> Array:
    """(N, H, W) planes `at` these steps along the `batched` axis."""
    key: dict[str, int | slice] = {batched or "": slice(min(at), max(at) + 1), **fixed}
    for axis, part, is_reversed in zip((axes.y, axes.x), window.slices, (axes.from_south, axes.from_east), strict=True):
        size = variable.values.shape[variable.axes.index(axis)]
        key[axis] = slice(size - part.stop, size - part.start) if is_reversed else part
    values = np.asarray(variable.values[tuple(key[axis] for axis in variable.axes)])
    kept = [axis for axis in variable.axes if axis not in fixed]
    values = values.transpose([kept.index(axis) for axis in (batched, axes.y, axes.x) if axis])
    values = turned(values.reshape(-1, *window.shape), axes)
    if list(at) != list(range(min(at), max(at) + 1)):
        values = values[np.subtract(at, min(at))]
    return values.astype(_stored_type(variable), order="C" if kept[-1] != axes.x else "K", copy=False)
