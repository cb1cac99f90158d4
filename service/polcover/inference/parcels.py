"""A class for each parcel of a register, from a map and its probabilities, which are read by window."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import shapely

from polcover.advice import option
from polcover.arrays import Array, Doubles, Ints, Mask
from polcover.errors import InputError
from polcover.geo import grids, rasters
from polcover.geo.coverage import Coverage, coverage
from polcover.geo.georeference import Grid
from polcover.geo.windows import DEFAULT_TILE, Window, tiles
from polcover.inference.class_maps import MapArgument, open_map
from polcover.inference.parcel_classes import ParcelClasses
from polcover.inference.prediction import Prediction
from polcover.labels import attributes, class_keys, vectors
from polcover.labels.arguments import location
from polcover.labels.base import LabelOptions, Labels
from polcover.labels.class_table import ClassTable
from polcover.labels.coordinates import in_pixels
from polcover.labels.geometries import simple_parts
from polcover.labels.legends import reconciled, stated_names
from polcover.labels.vector_layers import VectorLayer
from polcover.progress import Progress, silent
from polcover.remote import Location
from polcover.scenes import raster_files
from polcover.smoothing.potts import MOST_CLASSES
from polcover.text import listed

# The polygons of a window are taken in batches whose boxes hold about this many pixels.
_BATCH = 4_000_000
# What a pixel's probabilities add up to: as fractions, percentages and bytes.
_WHOLES = (1, 100, 255)


class _Totals:
    """Each parcel's pixels, those with data, and its votes for each of `classes`: pixels, or sums of probabilities."""

    def __init__(
        self, parcels: int, mapped: Labels, probabilities: Callable[[Window], Array] | None, classes: list[int]
    ) -> None:
        self.mapped, self.probabilities = mapped, probabilities
        self.covered, self.pixels = np.zeros(parcels, np.int64), np.zeros(parcels, np.int64)
        self.classes, self.votes = classes, np.zeros((parcels, len(classes)))

    def add(self, window: Window, batches: Iterator[Coverage]) -> None:
        """The `polygons` of each batch are parcels' indices, in order."""
        ids = self.mapped.blocks.parts.get(window)
        ids = np.full(math.prod(window.shape), self.mapped.unlabelled) if ids is None else ids.ravel()
        valid = ids != self.mapped.unlabelled
        if self.probabilities:
            planes = self.probabilities(window).reshape(len(self.classes), -1)
            valid &= (sums := planes.sum(axis=0, dtype=np.float32)) > 0
            if valid.any() and not any(np.allclose(sums[valid], whole, rtol=0.2) for whole in _WHOLES):
                raise InputError(
                    f"the bands of {option('probabilities')} do not add up to 1; give those that `classify` wrote"
                )
        for parcels, pixels in batches:
            self.covered += np.bincount(parcels, minlength=len(self.covered))
            parcels, pixels = parcels[valid[pixels]], pixels[valid[pixels]]
            if not len(starts := _starts(parcels)):
                continue
            present, lengths = parcels[starts], np.diff(starts, append=len(parcels))
            self.pixels[present] += lengths
            if self.probabilities:
                for index, plane in enumerate(planes):
                    self.votes[present, index] += np.add.reduceat(plane[pixels], starts, dtype=np.float64)
            else:
                rows = np.repeat(np.arange(len(present)) * len(self.classes), lengths)
                cells = rows + np.searchsorted(self.classes, ids[pixels])
                counts = np.bincount(cells, minlength=len(present) * len(self.classes))
                self.votes[present] += counts.reshape(len(present), -1)


def _starts(ordered: Ints) -> Ints:
    return np.flatnonzero(np.diff(ordered, prepend=-1))


def classify_parcels(
    layer: VectorLayer,
    source: MapArgument,
    probabilities: Location | Prediction | None = None,
    table: ClassTable | None = None,
    progress: Progress = silent,
    declared: str | None = None,
) -> ParcelClasses:
    """Shares are those of the map's pixels, or with probabilities their means. `declared` names an attribute."""
    column = declared and attributes.class_column(layer.without_unreadable(), declared)
    mapped, grid, name = open_map(source, LabelOptions())
    legend, classes, notes = ClassTable(mapped.names, {}), sorted({*mapped.classes, *mapped.names}), list(mapped.notes)
    if len(mapped.classes) > MOST_CLASSES:
        raise InputError(f"{name} holds {len(mapped.classes):,} different values, too many to be class ids")
    shapes, off_map = in_pixels(layer, grid, notes)
    vectors.require_some(shapes, off_map, layer, grid)
    with ExitStack() as opened:
        read: Callable[[Window], Array] | None = None
        if isinstance(probabilities, Prediction):
            read, classes = (
                (lambda window: probabilities.probabilities[:, *window.slices]),
                probabilities.classes.tolist(),
            )
        elif probabilities:
            opened.enter_context(rasters.as_input_error(str(probabilities)))
            raster = opened.enter_context(_open(probabilities))
            _check_pair(raster, probabilities, grid, source, name)
            if not legend.names and not any(raster.descriptions):
                legend = ClassTable({class_id: f"class {class_id}" for class_id in classes}, {})
            legend, classes = _classes_of_bands(raster, probabilities, legend, notes)
            read = partial(_read, raster)
        totals = _Totals(len(shapes), mapped, read, classes)
        small = _add_all(shapes, grid, totals, progress)
    if not totals.pixels.any():
        raise InputError(f"{name} has no data in any parcel of {layer.file}; check that they belong together")
    claims = _declarations(layer, column, totals, LabelOptions(table=table)) if column else None
    names, votes, claimed = _by_name(totals, legend, mapped.file_name, claims, table, notes)
    with np.errstate(invalid="ignore"):
        shares = votes / votes.sum(axis=1, keepdims=True)
    left, top, right, bottom = shapely.bounds(shapes).T
    beyond = (np.minimum(left, top) < -0.5) | (right > grid.shape[1] + 0.5) | (bottom > grid.shape[0] + 0.5)
    for parcels, what in (
        (off_map, "Without a class, for lying off the map"),
        (~shapely.is_missing(shapes) & (totals.pixels == 0), "Without a class, for having no pixel with data"),
        ((beyond | (totals.covered > totals.pixels)) & (totals.pixels > 0), "Classified by their part that has data"),
        (small & (totals.pixels > 0), "Classified by one pixel, for holding no pixel's centre"),
    ):
        notes += [f"{what}: {parcels.sum():,} of {len(parcels):,} parcels."] if parcels.any() else []
    return ParcelClasses(names, totals.pixels, shares, notes, claimed)


def _read(raster: Any, window: Window) -> Array:
    return raster.read(window=rasters.gdal_window(window))


def _open(path: Location) -> Any:
    if not raster_files.recognises(path) or path.is_dir():
        raise InputError(f"{path} {'is not a GeoTIFF, VRT or ENVI raster' if path.exists() else 'does not exist'}")
    return raster_files.open_raster(path)


def _check_pair(probabilities: Any, path: Location, grid: Grid, source: MapArgument, name: str) -> None:
    problem, models = f"{path} does not belong to {name}", {probabilities.tags().get("MODEL")}
    place = rasters.georeference_of(probabilities)
    moved = grids.offset(place, grid.shape, grid.place) != (0, 0) if place and grid.place else place != grid.place
    if probabilities.shape != grid.shape or moved:
        raise InputError(f"{problem}: their grids differ; write both with one `polcover classify`")
    if isinstance(source, Prediction):
        models.add(source.model)
    else:
        with suppress(InputError), rasters.open_geotiff(location(source, "map"), name) as raster:
            models.add(raster.tags().get("MODEL"))
    if len(models := models - {None, ""}) > 1:
        raise InputError(f"{problem}: they are from {listed(sorted(models))}; write both with one `polcover classify`")


def _classes_of_bands(
    raster: Any, path: Location, legend: ClassTable, notes: list[str]
) -> tuple[ClassTable, list[int]]:
    """The classes of the probabilities, and the id of each band's. Bands go by their names, if they have any."""
    names = [name or "" for name in raster.descriptions]
    in_order = [legend.names[class_id].casefold() for class_id in sorted(legend.names)]
    if [name.casefold() for name in names] == in_order or (not any(names) and len(names) == len(in_order)):
        notes += [] if any(names) else [f"The bands of {path.name} are taken as the map's classes, in order of id."]
        return legend, sorted(legend.names)
    if not legend.names and all(names) and len(names) > 1:
        return ClassTable(dict(enumerate(names, 1)), {}), list(range(1, len(names) + 1))
    if sorted(name.casefold() for name in names) != sorted({*in_order}):
        raise InputError(
            f"{path} needs one band for each class of the map, {listed([*legend.names.values()]) or 'by name'}, "
            f"but has {listed(names) if any(names) else f'{len(names)} without names'}"
        )
    return legend, [legend.ids()[name.casefold()] for name in names]


class ParcelPixels:
    """The pixels of shapes: those whose centres a polygon holds, and the one that a point or line lies in."""

    def __init__(self, shapes: Array) -> None:
        parts, owners = simple_parts(shapes)
        is_polygon = shapely.get_dimensions(parts) == 2
        self._polygons, self._owners = parts[is_polygon], owners[is_polygon]
        self._tree = shapely.STRtree(self._polygons)
        self._others = np.setdiff1d(owners, self._owners)
        inner = shapely.get_coordinates(shapely.point_on_surface(shapes[self._others]))
        self._pixels = np.floor(inner).astype(np.int64)[:, ::-1]

    def batches(self, window: Window) -> Iterator[Coverage]:
        if len(near := np.sort(self._tree.query(shapely.box(window.left, window.top, window.right, window.bottom)))):
            yield from _batches(self._polygons[near], self._owners[near], window)
        if (here := ((self._pixels >= window[:2]) & (self._pixels < window[2:])).all(axis=1)).any():
            yield Coverage(self._others[here], (self._pixels[here] - window[:2]) @ (window.shape[1], 1))


def _add_all(shapes: Array, grid: Grid, totals: _Totals, progress: Progress) -> Mask:
    """Return the parcels that hold no pixel's centre, such as points. Each takes the pixel that it lies in."""

    def add(chosen: Array, windows: Iterable[Window]) -> None:
        found = ParcelPixels(chosen)
        for window in windows:
            if first := next(batches := found.batches(window), None):
                totals.add(window, itertools.chain([first], batches))

    windows = list(tiles(grid.shape, DEFAULT_TILE))
    add(np.where(shapely.get_dimensions(shapes) == 2, shapes, np.array(None)), progress(windows, "Reading the map"))
    small, points = (totals.covered == 0) & ~shapely.is_missing(shapes), np.full(len(shapes), None)
    points[small] = shapely.point_on_surface(shapes[small])
    add(points, windows)
    return small


def _batches(polygons: Array, owners: Ints, window: Window) -> Iterator[Coverage]:
    left, top, right, bottom = shapely.bounds(polygons).T
    boxes = np.minimum((right - left + 1) * (bottom - top + 1), math.prod(window.shape))
    for batch in np.split(np.arange(len(polygons)), _starts(np.cumsum(boxes).astype(np.int64) // _BATCH)[1:]):
        covered = coverage(polygons[batch], window)
        yield Coverage(owners[batch][covered.polygons], covered.pixels)


def _declarations(layer: VectorLayer, column: str, totals: _Totals, options: LabelOptions) -> Labels:
    """The declared classes of the parcels that have data, as one row of labels."""
    notes = list[str]()
    keys, given_ids = class_keys.of_features(layer.without_unreadable(), column, options, notes)
    keys = [key if pixels else "" for key, pixels in zip(keys, totals.pixels.tolist(), strict=True)]
    if not any(keys):
        raise InputError(f"the attribute {column!r} of {layer.file} is blank in every parcel that the map covers")
    if blank := np.count_nonzero(totals.pixels) - sum(map(bool, keys)):
        notes.append(f"Not checked, for having no declared class: {blank:,} of {len(keys):,} parcels.")
    ids, names, made_up = class_keys.numbered(sorted(set(keys) - {""}), given_ids, options)
    row = np.array([[ids.get(key, -1) for key in keys] + [-1] * len(totals.classes)], np.int32)
    notes += class_keys.lookalikes(names.values())
    return Labels(row, -1, names, notes=tuple(notes), source=layer.file.name, made_up=made_up)


def _by_name(
    totals: _Totals, legend: ClassTable, name: str, claims: Labels | None, table: ClassTable | None, notes: list[str]
) -> tuple[list[str], Doubles, Array | None]:
    """The classes' names, (N, K) votes and the declared names, after the class table has named and merged them."""
    # Each parcel's class stands beside its claim, so that numbers which mean other classes are noticed.
    row = np.append(np.take(totals.classes, totals.votes.argmax(axis=1)), totals.classes)
    mapped = Labels(row[None].astype(np.int32), -1, legend.names, source=name, is_map=True)
    files = [replace(mapped, follows=not stated_names(mapped)), claims] if claims else [mapped]
    agreed, *declared = reconciled(files, LabelOptions(table=table))
    notes += [note for labels in (agreed, *declared) for note in labels.notes]
    new_ids = [agreed.new_ids[class_id] for class_id in totals.classes]
    classes = sorted(set(new_ids))
    names = {class_id: agreed.names.get(class_id, f"class {class_id}") for class_id in classes}
    merged = totals.votes @ np.equal.outer(new_ids, classes)
    if not declared:
        return list(names.values()), merged, None
    ids = declared[0].ids[0, : len(merged)].tolist()
    unknown = Counter(i for i in ids if i not in names and i != declared[0].unlabelled)
    if lacking := [f"{declared[0].names.get(i, str(i))!r} ({count:,})" for i, count in unknown.most_common()]:
        if not names.keys() & set(ids):
            raise InputError(
                f"none of the declared classes, {listed(lacking)}, is one of the map's, {listed([*names.values()])}; "
                f"match them with {option('classes')}"
            )
        notes.append(f"Not checked, since the map has no such class: {listed(lacking, 20)}.")
    return list(names.values()), merged, np.array([names.get(class_id) for class_id in ids], object)
