"""Reading the area that `--within` names: polygons, or the pixels of a raster that are neither 0 nor no-data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from polcover.arrays import Array, Mask
from polcover.errors import InputError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Grid
from polcover.geo.masks import PackedMask
from polcover.geo.windows import DEFAULT_TILE, Window, tiles
from polcover.labels.base import Context, OffScene
from polcover.labels.placing import resampled
from polcover.labels.reading import LabelSource, RasterFile, opened, read_labels
from polcover.labels.vector_layers import VectorFile, VectorLayer
from polcover.scenes import raster_files


def read_area(source: LabelSource, grid: Grid) -> tuple[PackedMask, list[str]]:
    """The area on a scene's grid, and notes. Polygons and the rasters that GDAL reads are never held whole."""
    file, notes = opened(source), list[str]()
    area = PackedMask(_of_vectors(file, grid, notes) if isinstance(file, VectorFile) else _of_raster(file, grid, notes))
    if not area.count:
        name = "the array" if isinstance(file, np.ndarray) else file.name
        raise InputError(
            f"{name} covers no pixel of the scene; check the georeference of both, and that a mask is not 0 there"
        )
    return area, notes


def _of_vectors(file: VectorFile, grid: Grid, notes: list[str]) -> Iterator[tuple[Window, Mask]]:
    from polcover.labels import layer_choice, vectors

    layers = layer_choice.filled_layers(file)
    if len(layers) > 1:
        notes.append(f"The area is that of all {len(layers)} layers of {file.name}; to pick one, add |layername=NAME.")
    placed = [vectors.place(_as_areas(layer, notes), grid, notes) for layer in layers]
    shapes, off_scene = map(np.concatenate, zip(*placed, strict=True))
    vectors.require_some(shapes, off_scene, layers[0], grid)
    notes += OffScene(file.name, off_scene).notes("the scene")
    return ((window, vectors.covered(parts, window)) for window, parts, _ in vectors.by_window(shapes, grid.shape))


def _as_areas(layer: VectorLayer, notes: list[str]) -> VectorLayer:
    """A line that ends where it starts is an outline, as that of a GPS track or a drawing is."""
    import shapely

    from polcover.labels import suggested

    geometries = layer.geometries.copy()
    lines = np.flatnonzero(shapely.get_dimensions(geometries) == 1)
    outlines = lines[shapely.is_closed(shapely.line_merge(geometries[lines]))]
    areas = shapely.build_area(shapely.node(geometries[outlines]))
    if (enclosing := ~shapely.is_empty(areas)).any():
        geometries[outlines[enclosing]] = areas[enclosing]
        notes.append(f"The closed lines of {layer.name!r} are taken as the outlines of areas.")
    thin = np.count_nonzero(np.isin(shapely.get_dimensions(geometries), (0, 1)))
    if thin and not suggested.recognises(layer):
        notes.append(
            f"{thin:,} of {len(geometries):,} features of {layer.name!r} are points or open lines, which mark only "
            "the pixels that they lie on. To mark the ground around them, buffer them into polygons."
        )
    return replace(layer, geometries=geometries)


def _of_raster(file: RasterFile | Array, grid: Grid, notes: list[str]) -> Iterator[tuple[Window, Mask]]:
    if isinstance(file, RasterFile) and file.reader == "gdal_rasters":
        with raster_files.open_raster(file.path) as raster, rasters.as_input_error(str(file.path)):
            source = Grid(raster.shape, rasters.georeference_of(raster))
            is_aligned, is_placed = source.shape == grid.shape, bool(source.place and grid.place)
            if source.place and grid.place:
                is_aligned &= grids.offset(source.place, source.shape, grid.place) == (0, 0)
            if raster.count == 1 and is_aligned:
                yield from ((window, _marked(raster, window)) for window in tiles(grid.shape, DEFAULT_TILE))
                return
            if raster.count == 1 and is_placed:
                notes.append(f"{file.name} is resampled to the scene's grid.")
                yield from resampled(lambda window: _marked(raster, window), source, grid, False, file.path)
                return
    labels = read_labels(file, grid, context=Context("mask"))
    notes += labels.notes
    yield from ((window, ids != labels.unlabelled) for window, ids in labels.blocks.parts.items())


def _marked(raster: Any, window: Window) -> Mask:
    return np.ma.filled(raster.read(1, window=rasters.gdal_window(window), masked=True) > 0, False)
