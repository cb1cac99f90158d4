"""A raster of labels, put on the scene's grid."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from rasterio.crs import CRS

from polcover.arrays import Array, Doubles, Ints
from polcover.errors import InputError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import DEFAULT_TILE, Shape, Window, tiles
from polcover.labels.base import Labels, OffScene, OffSceneError
from polcover.labels.blocks import Blocks
from polcover.remote import Location

# Positions are worked out this many pixels apart, and interpolated between.
_SPACING = 32
# A centre that lies on the edge between two pixels goes to the later one, whatever the rounding.
_NUDGE = 1e-6
_FAR_OFF = 1e15
_MOST_AT_ONCE = 500_000


def on_grid(labels: Labels, path: Location, grid: Grid | None) -> Labels:
    """Each scene pixel takes the label at its centre: by the georeferences if both have one, else by position."""
    if not grid:
        return labels
    place, wanted, shape = labels.georeference, grid.place, grid.shape
    if not (place and wanted):
        return replace(_by_position(labels, path, shape, grid.looks), georeference=None)
    size = labels.blocks.shape
    if size == shape and grids.offset(place, shape, wanted) == (0, 0):
        return replace(labels, georeference=wanted, off_scene=OffScene(path.name))
    ids = labels.ids
    parts = resampled(lambda window: ids[window.slices], Grid(size, place), grid, labels.unlabelled, path)
    placed = replace(labels, image=Blocks(shape, ids.dtype, dict(parts)), georeference=wanted)
    if labels.classes and not placed.classes:
        raise off_scene_error(path, place, wanted)
    lost = frozenset(labels.names.get(class_id, str(class_id)) for class_id in labels.classes - placed.classes)
    placed = replace(placed, off_scene=OffScene(path.name, classes=lost))
    return placed.noting(f"{path.name} is resampled to the scene's grid.")


def off_scene_error(path: Location, place: Georeference, wanted: Georeference) -> OffSceneError:
    return OffSceneError(
        f"the labels in {path}, in {grids.crs_name(place.crs)}, lie off the scene, in "
        f"{grids.crs_name(wanted.crs)}; check the georeference and CRS of both"
    )


def _by_position(labels: Labels, path: Location, shape: Shape, looks: Shape) -> Labels:
    (height, width), (rows, columns) = labels.ids.shape, looks
    if (height, width) == shape:
        return labels
    if (height // rows, width // columns) == shape:
        ids = labels.ids[rows // 2 :: rows, columns // 2 :: columns][: shape[0], : shape[1]].copy()
        note = (
            f"{path.name} has the scene's full size; each block of {rows} x {columns} looks takes its centre's label."
        )
        return replace(labels, image=ids).noting(note)
    cure = "transpose them" if (width, height) == shape else "give them its size, or georeference both"
    raise InputError(
        f"{path} has {height} rows and {width} columns, but the scene has {shape[0]} and {shape[1]}; {cure}"
    )


def resampled(
    read: Callable[[Window], Array], source: Grid, target: Grid, blank: int, path: Location
) -> Iterator[tuple[Window, Array]]:
    """Each window of `target` that is not all `blank`, with the source's values at its pixels' centres."""
    for window in tiles(target.shape, DEFAULT_TILE):
        with rasters.as_input_error(str(path), "cannot be put on the scene's grid"):
            positions = _positions(window, source, target)
        if positions is None:
            continue
        inside = ((positions >= 0) & (positions < np.reshape(source.shape, (2, 1, 1)))).all(axis=0)
        if inside.any():
            rows, columns = (axis[inside] for axis in positions)
            box = Window(int(rows.min()), int(columns.min()), int(rows.max()) + 1, int(columns.max()) + 1)
            values = read(box)
            part = np.full(window.shape, blank, values.dtype)
            part[inside] = values[rows - box.top, columns - box.left]
            if (part != blank).any():
                yield window, part


def _positions(window: Window, source: Grid, target: Grid) -> Ints | None:
    """(2, H, W): the source's row and column at each pixel's centre, or None if the window is far from the source."""
    assert source.place and target.place
    knots = [np.linspace(0, size, size // _SPACING + 2) for size in window.shape]
    lattice = np.stack(np.meshgrid(knots[1] + window.left, knots[0] + window.top), axis=-1)
    points = reprojected(grids.to_map(target.place, lattice.reshape(-1, 2)), target.place.crs, source.place.crs)
    if not (known := np.isfinite(points).all(axis=1)).any():
        return None
    turn = 0.0
    if is_geographic(source.place.crs):
        # Longitudes run on through the window, in the turn of the globe that is nearest to the source.
        [(middle, _)] = grids.to_map(source.place, np.array([source.shape[::-1]]) / 2)
        points[:, 0] = grids.near_longitude(points[:, 0], grids.near_longitude(points[known, 0][:1], middle))
        turn = 0 if source.place.points or source.place.transform[1] else 360 / abs(source.place.transform[0])
    pixels = np.full(points.shape, _FAR_OFF)
    pixels[known] = grids.to_pixels(source.place, points[known])
    low, high = pixels[known].min(axis=0), pixels[known].max(axis=0)
    comes_round = turn and (high[0] > turn or low[0] + turn < source.shape[1])
    if ((high < 0).any() or (low > source.shape[::-1]).any()) and not comes_round:
        return None
    down, across = (
        np.stack([np.interp(np.arange(size) + 0.5, places, weights) for weights in np.eye(len(places))])
        for size, places in zip(window.shape, knots, strict=True)
    )
    columns, rows = down.T @ pixels.T.reshape(2, *lattice.shape[:2]) @ across + _NUDGE
    return np.floor([rows, columns % turn if turn else columns]).astype(np.int64)


def is_geographic(crs: str | None) -> bool:
    return bool(crs and CRS.from_user_input(crs).is_geographic)


def reprojected(points: Doubles, source: str, target: str) -> Doubles:
    """(N, 2) x and y in another CRS, with NaN for the points that it has no place for."""
    if len(points) <= _MOST_AT_ONCE:
        try:
            with rasters.as_input_error("a point"):
                return grids.reprojected(points, source, target).copy()
        except InputError as error:
            if "cannot find coordinate operations" in str(error).lower():
                raise ValueError("no transformation leads from its CRS to the scene's") from None
            if len(points) == 1:
                return np.full((1, 2), np.nan)
    return np.concatenate([reprojected(half, source, target) for half in np.array_split(points, 2)])
