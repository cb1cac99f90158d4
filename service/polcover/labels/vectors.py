"""Labels as polygons, lines and points, burnt onto the scene's grid."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import rasterio.features
import shapely

from polcover.advice import option
from polcover.arrays import Array, Ints, Mask
from polcover.errors import InputError
from polcover.geo import grids
from polcover.geo.georeference import Grid
from polcover.geo.windows import DEFAULT_TILE, Shape, Window, tiles
from polcover.labels import attributes, class_keys, suggested
from polcover.labels.base import Features, LabelOptions, Labels, OffScene, OffSceneError, free_value
from polcover.labels.blocks import Blocks, Canvas
from polcover.labels.coordinates import in_pixels
from polcover.labels.geometries import simple_parts
from polcover.labels.layer_choice import choose_layers
from polcover.labels.vector_layers import VectorFile, VectorLayer
from polcover.legend import id_dtype
from polcover.text import listed

# Polygons of less area, in pixels, are checked for holding a pixel's centre.
_SMALL = 16


def read(file: VectorFile, grid: Grid, options: LabelOptions) -> Labels:
    """A polygon labels the pixels whose centres it holds, and a point its pixel. Pixels of two classes are left out."""
    options = options._replace(layer=file.layer or options.layer)
    if len(file.layers) == 1 and suggested.recognises(file.layers[0]):
        options = suggested.options_for(file.layers[0], options)
    layers, by_name, layer_notes = choose_layers(file, options)
    notes, columns, keys, given_ids, placed = list(layer_notes), [], list[str](), dict[str, int](), []
    for layer in layers:
        layer_keys = [layer.name] * len(layer.geometries)
        if not by_name:
            columns.append(attributes.class_column(readable := layer.without_unreadable(), options.attribute))
            layer_keys, layer_ids = class_keys.of_features(readable, columns[-1], options, notes)
            given_ids = layer_ids | given_ids
        wanted = (np.array(layer_keys, object) != "") | layer.unreadable
        if blank := np.count_nonzero(~wanted):
            notes.append(f"Left out of {layer.name!r} for having no class: {blank:,} of {len(wanted):,} features.")
        placed.append(place(layer, grid, notes, wanted))
        keys += layer_keys
    if not any(keys):
        raise InputError(f"{file.path} holds no polygons or points with a class")
    shapes, off_scene = map(np.concatenate, zip(*placed, strict=True))
    require_some(shapes, off_scene, layers[0], grid)

    on_scene = np.flatnonzero(~shapely.is_missing(shapes))
    class_ids, names, made_up = class_keys.numbered(sorted({keys[index] for index in on_scene}), given_ids, options)
    notes += class_keys.lookalikes(names.values())
    unlabelled = free_value(class_ids.values()) if options.unlabelled is None else options.unlabelled
    for key in [key for key, class_id in class_ids.items() if class_id == unlabelled]:
        notes.append(f"The class {key!r} is left out: its id, {unlabelled}, was given as {option('unlabelled')}.")
    ids = np.array([class_ids[keys[index]] for index in on_scene])
    blocks, covering = _burn(shapes[on_scene][ids != unlabelled], ids[ids != unlabelled], unlabelled, grid.shape, notes)
    if not covering and (ids != unlabelled).any():
        raise OffSceneError(f"the labels in {file.path} only graze the scene, and hold no pixel's centre")
    if lost := covering - blocks.classes(unlabelled):
        notes.append(f"No pixel is left of {listed([repr(names.get(i, str(i))) for i in sorted(lost)])}.")
    present = {key.casefold() for key, class_id in class_ids.items() if class_id in covering or class_id == unlabelled}
    layer_names = listed([repr(layer.name) for layer in layers])
    held = f"the attribute {listed([*map(repr, dict.fromkeys(columns))])} of the layer{'s' * (len(layers) > 1)}"
    features, start = [], 0
    for layer, (layer_shapes, _) in zip(layers, placed, strict=True) if options.with_features else ():
        stop = start + len(layer_shapes)
        here = (on_scene >= start) & (on_scene < stop) & (ids != unlabelled)
        rows, has_class = on_scene[here] - start, np.array(keys[start:stop], object) != ""
        features.append(Features(layer, rows, layer_shapes[rows], ids[here], has_class))
        start = stop
    return Labels(
        blocks,
        unlabelled,
        {class_id: name for class_id, name in names.items() if class_id in covering},
        georeference=None if any(layer.in_pixels for layer in layers) else grid.place,
        notes=tuple(dict.fromkeys(notes)),
        source=f"{'the names of the layers' if by_name else held} {layer_names}",
        made_up=made_up & covering,
        follows=any(map(suggested.recognises, layers)),
        has_layers=True,
        features=tuple(features),
        off_scene=OffScene(layer_names, off_scene, frozenset(k for k in {*keys} - {""} if k.casefold() not in present)),
    )


def place(layer: VectorLayer, grid: Grid, notes: list[str], wanted: Mask | None = None) -> tuple[Array, Mask]:
    """The `wanted` features that are on the scene, in pixels, with None for all others; and those that lie off it."""
    shapes, off_scene = in_pixels(layer, grid, notes, wanted)
    if suggested.recognises(layer):
        shapes = suggested.as_squares(shapes, layer, notes)
    small = np.flatnonzero((shapely.get_dimensions(shapes) == 2) & (shapely.area(shapes) < _SMALL))
    inner_points = shapely.point_on_surface(shapes[small])
    missed = ~shapely.contains_xy(shapes[small], *(np.floor(shapely.get_coordinates(inner_points)) + 0.5).T)
    missed[missed] = [not _holds_a_centre(polygon) for polygon in shapes[small[missed]]]
    shapes[small[missed]] = inner_points[missed]
    if missed.any():
        notes.append(f"A polygon of {layer.name!r} that holds no pixel's centre stands for the pixel that it lies in.")
    return shapes, off_scene


def require_some(shapes: Array, off_scene: Mask, layer: VectorLayer, grid: Grid) -> None:
    """Refuse a file of which no feature is on the scene."""
    if not shapely.is_missing(shapes).all():
        return
    if not off_scene.any():
        damage = f"; {layer.named(layer.unreadable)} cannot be read" if layer.unreadable.any() else ""
        raise InputError(f"{layer.file} holds no polygons or points that can be used{damage}")
    scene = f", in {grids.crs_name(grid.place.crs)}" if grid.place else ""
    raise OffSceneError(
        f"the features of {layer.file}, in {grids.crs_name(layer.crs or '')}, lie off the scene{scene}; "
        "check their CRS, the order of their coordinates and the scene's georeference"
    )


def _holds_a_centre(polygon: Any) -> bool:
    left, top, right, bottom = np.floor(shapely.bounds(polygon))
    if (right - left) * (bottom - top) > 1e6:
        return True
    columns, rows = np.meshgrid(np.arange(left, right + 1) + 0.5, np.arange(top, bottom + 1) + 0.5)
    return bool(shapely.contains_xy(polygon, columns, rows).any())


def by_window(shapes: Array, shape: Shape) -> Iterator[tuple[Window, Array, Ints]]:
    """Each window that shapes touch, with their single parts there, and the index of the shape of each."""
    parts, owners = simple_parts(shapes)
    tree = shapely.STRtree(parts)
    for window in tiles(shape, DEFAULT_TILE):
        if len(near := np.sort(tree.query(shapely.box(window.left, window.top, window.right, window.bottom)))):
            yield window, parts[near], owners[near]


def covered(shapes: Sequence[Any] | Array, window: Window) -> Mask:
    corner = rasterio.Affine.translation(window.left, window.top)
    return rasterio.features.geometry_mask(shapes, window.shape, corner, invert=True)


def _burn(shapes: Array, ids: Ints, unlabelled: int, shape: Shape, notes: list[str]) -> tuple[Blocks, set[int]]:
    """The labels, a window at a time, and the classes that cover a pixel even if another does too."""
    dtype = id_dtype(int(ids.max(initial=0)), unlabelled)
    parts, covering, contested_pixels = {}, set(), 0
    for window, near, owners in by_window(shapes, shape):
        canvas = Canvas(window.shape, unlabelled, dtype)
        for class_id in np.unique(ids[owners]).tolist():
            if (inside := covered(near[ids[owners] == class_id], window)).any():
                covering.add(class_id)
                canvas.paint(inside, class_id)
        contested_pixels += int(canvas.contested.sum())
        if (canvas.ids != unlabelled).any():
            parts[window] = canvas.ids
    if contested_pixels:
        notes.append(f"{contested_pixels:,} pixels are claimed by two classes, and are left out.")
    return Blocks(shape, dtype, parts), covering
