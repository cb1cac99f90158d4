"""The area on the ground that a map's pixels and classes cover."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import rasterio.warp
from rasterio.crs import CRS

from polcover.arrays import Doubles, Ints
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Shape, Window, tiles

SQUARE_METRES_A_HECTARE = 10_000
_BLOCK = 256
# A pixel is measured at nodes about this many metres apart, and its area is interpolated between them.
_SPACING, _FEWEST_NODES, _MOST_NODES = 50_000, 9, 257
# A projection that is this near to true areas, as UTM is, is taken at its word.
_TOLERANCE = 0.005
_GEOCENTRIC = "EPSG:4978"


def has_areas(place: Georeference | None) -> bool:
    if not (place and place.crs):
        return False
    crs = CRS.from_user_input(place.crs)
    return crs.is_projected or crs.is_geographic


class PixelAreas:
    """Each pixel's area: in hectares if the map `has_areas`, and else 1. `spread` is the largest over the smallest."""

    def __init__(self, shape: Shape, place: Georeference | None) -> None:
        self._shape = shape
        self._nodes = _hectares_at_nodes(shape, place) if place and has_areas(place) else np.ones((1, 1))
        self.spread = float(self._nodes.max() / max(self._nodes.min(), 1e-300))

    def at(self, rows: Ints, columns: Ints) -> Doubles:
        """For rows and columns that broadcast together."""
        if self._nodes.size == 1:
            return np.broadcast_to(self._nodes[0, 0], np.broadcast_shapes(rows.shape, columns.shape))
        (top, down), (left, across) = map(_between, (rows, columns), self._shape, self._nodes.shape)
        upper, lower = (self._nodes[i, left] * (1 - across) + self._nodes[i, left + 1] * across for i in (top, top + 1))
        return upper * (1 - down) + lower * down


def _between(pixels: Ints, size: int, nodes: int) -> tuple[Ints, Doubles]:
    """The node before each pixel, and the share of the way to the next."""
    position = pixels * ((nodes - 1) / max(size - 1, 1))
    before = np.minimum(position.astype(np.int64), nodes - 2)
    return before, position - before


def _hectares_at_nodes(shape: Shape, place: Georeference) -> Doubles:
    """The cross product of a pixel's two axes in space, which holds anywhere on the globe. One node stands for all."""
    with rasters.as_input_error("the map's georeference", "gives no areas"):
        extents = np.multiply(grids.pixel_size(Grid(shape, place)), shape)
        counts = np.clip(extents // _SPACING, _FEWEST_NODES, _MOST_NODES).astype(int)
        rows, columns = (np.linspace(0.5, size - 0.5, count) for size, count in zip(shape, counts, strict=True))
        nodes = np.stack(np.meshgrid(columns, rows), axis=-1)
        ends = nodes + 0.25 * np.array([(1, 0), (-1, 0), (0, 1), (0, -1)])[:, None, None]
        x, y = grids.to_map(place, ends.reshape(-1, 2)).T
        y = y.clip(-90, 90) if grids.is_geographic(place.crs) else y
        in_space = np.array(rasterio.warp.transform(place.crs, _GEOCENTRIC, x, y, np.zeros(len(x))))
        if not np.isfinite(in_space).all():
            raise ValueError("part of the map lies off the globe")
    right, left, below, above = in_space.T.reshape(4, *counts, 3)
    areas = 4 * np.linalg.norm(np.cross(right - left, below - above), axis=-1)
    if (crs := CRS.from_user_input(place.crs)).is_projected and not place.points:
        a, b, _, d, e, _ = place.transform
        nominal = abs(a * e - b * d) * crs.linear_units_factor[1] ** 2
        if np.allclose(areas, nominal, rtol=_TOLERANCE, atol=0):
            areas = np.full((1, 1), nominal)
    return areas / SQUARE_METRES_A_HECTARE


class Tally(NamedTuple):
    """The `pixels`, (B, K), of the sorted `classes` in small blocks, each given after the part that it lies in.

    `areas` are those of the classes in all blocks, by the `sizes` of their pixels.
    """

    classes: Sequence[int]
    blocks: Sequence[tuple[Window, Window]]
    pixels: Ints
    areas: Doubles
    sizes: PixelAreas


def tally_classes(
    parts: Mapping[Window, Ints], shape: Shape, classes: Sequence[int], place: Georeference | None
) -> Tally:
    """Count the classes in the `parts` of a map, of which one at a time is in memory."""
    blocks, pixels, areas, sizes = [], [], np.zeros(len(classes)), PixelAreas(shape, place)
    for outer, ids in parts.items():
        for inner in tiles(outer.shape, _BLOCK):
            block, part = Window(*np.add(inner, outer[:2] * 2).tolist()), ids[inner.slices].ravel()
            values, counts = np.unique(part, return_counts=True)
            size, is_class = sizes.at(*np.ogrid[block.slices]), np.equal.outer(classes, values)
            is_even = sizes.spread == 1
            areas += is_class @ (
                counts * size[0, 0] if is_even else np.bincount(values.searchsorted(part), size.ravel())
            )
            pixels.append(is_class @ counts)
            blocks.append((outer, block))
    return Tally(classes, blocks, np.array(pixels), areas, sizes)
