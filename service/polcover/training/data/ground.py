"""Where the training scenes lie relative to each other, so that validation can hold out ground in all of them."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

import numpy as np
import rasterio.warp
import shapely
from scipy import ndimage
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from polcover.arrays import Doubles, Ints, Mask
from polcover.errors import InputError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Shape

# A scene is placed exactly at this many points a side, and by interpolation between them.
_NODES = 33
# Two scenes show one area if they share over this much of the smaller, and are dates of it if they share nearly all.
_ONE_AREA, _DATES = 0.55, 0.9
_GEOCENTRIC = "EPSG:4978"
# Coordinates without a CRS are put at this height, where they meet no point of the Earth.
_OFF_THE_EARTH = 1e12


class Ground:
    """Scenes that overlap or lie side by side form a site. Positions in a site count the pixels of its coarsest scene.

    `sites`, `areas` and `stacks` each give every scene a number. The scenes of an area show mostly the same ground,
    and those of a stack are dates of it. `shapes` are the sites' sizes. `gap` is the one that was asked for, or a
    quarter of the largest site if that is less, since a wider one would leave nothing of a small chip to train on.

    A scene without a georeference is a site of its own, unless `twins` names a scene whose pixels it shares.
    """

    def __init__(self, scenes: Sequence[Grid], gap: int, twins: Mapping[int, int] | None = None) -> None:
        originals = [(twins or {}).get(number, number) for number in range(len(scenes))]
        self._scenes = [scenes[number] for number in originals]
        self.sites = _components(np.equal.outer(originals, originals))
        self._nodes = {number: _lattice(scene.shape) for number, scene in enumerate(self._scenes)}
        self._moved: set[int] = set()
        if len({number for number in originals if scenes[number].place}) > 1:
            self._join_sites(gap)
        outlines = [_outline(nodes) for nodes in self._nodes.values()]
        corners = [np.concatenate([outlines[n] for n in self.scenes_of(site)]) for site in np.unique(self.sites)]
        self.shapes: list[Shape] = [(round(np.ptp(points[:, 0])), round(np.ptp(points[:, 1]))) for points in corners]
        self.gap = min(gap, max(map(max, self.shapes)) // 4)
        self._footprints = shapely.make_valid(shapely.polygons(outlines))
        self.overlaps = self._overlaps()
        self.areas, self.stacks = _components(self.overlaps > _ONE_AREA), _components(self.overlaps > _DATES)

    def scenes_of(self, site: int) -> list[int]:
        return np.flatnonzero(self.sites == site).tolist()

    def locate(self, scene: int, rows: Ints, columns: Ints) -> tuple[Ints, Ints]:
        """The rows and columns in its site of a scene's pixels."""
        if scene not in self._moved:
            return rows, columns
        height, width = self._scenes[scene].shape
        among_nodes = np.stack([(rows + 0.5) / height, (columns + 0.5) / width]) * (_NODES - 1)
        down, across = (
            ndimage.map_coordinates(plane, among_nodes, order=1, mode="nearest").astype(np.int32)
            for plane in self._nodes[scene]
        )
        return down, across

    def covered(self, scenes: Collection[int], positions: Ints) -> Mask:
        """Which of (N, 3) positions, as site, row and column, lie within any of the scenes."""
        inside = np.zeros(len(positions), bool)
        for scene in scenes:
            in_site = positions[:, 0] == self.sites[scene]
            inside[in_site] |= shapely.intersects_xy(self._footprints[scene], positions[in_site, 1:] + 0.5)
        return inside

    def _join_sites(self, gap: int) -> None:
        """Join the scenes whose enclosing spheres come within the gap, and bring each site onto one grid."""
        placed = [number for number, scene in enumerate(self._scenes) if scene.place]
        known_crs = next((scene.place.crs for scene in self._scenes if scene.place and scene.place.crs), "")
        corners = np.array([_corners_in_space(self._scenes[number], known_crs) for number in placed])
        centres = corners.mean(axis=1)
        radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
        pixel_sizes = 2 * radii / [np.hypot(*self._scenes[number].shape) for number in placed]
        reach = radii + gap * pixel_sizes
        linked = np.equal.outer(self.sites, self.sites)
        linked[np.ix_(placed, placed)] |= cdist(centres, centres) <= reach[:, None] + reach
        self.sites = _components(linked)
        size_of = dict(zip(placed, pixel_sizes, strict=True))
        for site in np.unique(self.sites[placed]):
            if len(members := self.scenes_of(site)) > 1:
                coarsest = self._scenes[max(members, key=size_of.__getitem__)]
                nodes = np.array([_on_grid(self._scenes[number], coarsest) for number in members])
                nodes -= np.floor(nodes.min(axis=(0, 2, 3), keepdims=True) + 1e-3)
                self._nodes |= dict(zip(members, nodes, strict=True))
                self._moved.update(members)

    def _overlaps(self) -> Doubles:
        """For each two scenes, the share of the smaller that lies in the other."""
        first, second = np.nonzero(np.triu(np.equal.outer(self.sites, self.sites), 1))
        sizes, shares = shapely.area(self._footprints), np.zeros((len(self.sites),) * 2)
        common = shapely.area(shapely.intersection(self._footprints[first], self._footprints[second]))
        shares[first, second] = common / np.minimum(sizes[first], sizes[second]).clip(1e-9)
        return (shares + shares.T).round(6)


def _components(linked: Mask) -> Ints:
    return connected_components(linked, directed=False)[1]


def _lattice(shape: Shape) -> Doubles:
    """(2, n, n) rows and columns, from one outer corner of a scene to the other."""
    return np.array(np.meshgrid(*(np.linspace(0, size, _NODES) for size in shape), indexing="ij"))


def _outline(nodes: Doubles) -> Doubles:
    return np.concatenate([nodes[:, 0], nodes[:, 1:, -1], nodes[:, -1, -2::-1], nodes[:, -2::-1, 0]], axis=1).T


def _corners_in_space(scene: Grid, known_crs: str) -> Doubles:
    """(4, 3) in metres from the Earth's centre. A scene without a CRS is taken to have the `known_crs`."""
    assert scene.place
    height, width = scene.shape
    corners = grids.to_map(scene.place, np.array([[0, 0], [width, 0], [0, height], [width, height]], np.float64))
    if crs := scene.place.crs or known_crs:
        with suppress(InputError), rasters.as_input_error("a scene"):
            in_space = np.array(rasterio.warp.transform(crs, _GEOCENTRIC, *corners.T, np.zeros(4))).T
            if np.isfinite(in_space).all():
                return in_space
    return np.column_stack([corners, np.full(4, _OFF_THE_EARTH)])


def _on_grid(scene: Grid, target: Grid) -> Doubles:
    """The scene's lattice, as rows and columns of the target."""
    assert scene.place and target.place
    lattice = _lattice(scene.shape)
    with rasters.as_input_error("a scene's georeference", "cannot be compared with that of the others"):
        points = grids.to_map(scene.place, lattice.reshape(2, -1)[::-1].T)
        points = _unwrapped(grids.reprojected(points, scene.place.crs, target.place.crs), target.place)
        return grids.to_pixels(target.place, points).T[::-1].reshape(lattice.shape)


def _unwrapped(points: Doubles, place: Georeference) -> Doubles:
    """Longitudes on the same side of the antimeridian as the place."""
    if grids.is_geographic(place.crs):
        points[:, 0] = grids.near_longitude(points[:, 0], place.transform[2])
    return points
