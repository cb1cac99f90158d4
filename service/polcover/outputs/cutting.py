"""A polygon on the globe, cut to fit the box of longitudes from -180 to 180 and latitudes from -90 to 90.

Its edges are cut at the antimeridian, stretches of the box's border are added where the polygon reaches it, and rings
are traced anew. All of that is in whole steps of the last decimal, so it is exact. The server has no geometry library.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from polcover.arrays import Doubles
from polcover.geo.grids import near_longitude

DECIMALS = 7  # about a centimetre
# From this latitude on a point counts as the pole, since rounding would tangle the edges there.
POLAR = 90 - 1e-6

_STEPS = 10**DECIMALS
_EAST, _NORTH = 180 * _STEPS, 90 * _STEPS

_Point = tuple[int, int]
_Edge = tuple[_Point, _Point]


def signed_area(ring: Doubles) -> float:
    """The area of a closed ring by the shoelace formula. It is positive if the ring runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def cut(rings: Iterable[Doubles]) -> list[list[Doubles]]:
    """The parts of a polygon, each as an anticlockwise outline and its clockwise holes.

    The closed (N, 2) `rings` have the polygon on their left, and no edge that spans 180 degrees of longitude.
    """
    edges = _without_seams(edge for ring in rings for edge in _edges(ring))
    loops = [np.array(loop) / _STEPS for loop in _loops([*edges, *_along_border(edges)])]
    loops.sort(key=signed_area, reverse=True)
    parts, holes = (
        [[loop] for loop in loops if signed_area(loop) > 0],
        [loop for loop in loops if signed_area(loop) < 0],
    )
    # A hole may touch its outline at a vertex, but not in the middle of an edge.
    probes, owners = np.array([hole[:2].mean(axis=0) for hole in holes]).reshape(-1, 2), np.zeros(len(holes), int)
    for number, (outline,) in enumerate(parts[1:], 1):
        near = np.flatnonzero(((probes >= outline.min(axis=0)) & (probes <= outline.max(axis=0))).all(axis=1))
        owners[[index for index in near if _encloses(outline, probes[index])]] = number
    for hole, owner in zip(holes, owners, strict=True) if parts else ():
        parts[owner].append(hole)
    return parts


def _edges(ring: Doubles) -> Iterator[_Edge]:
    """A ring's edges within the box, without those on its border. An edge reaches a pole along a meridian."""
    points = np.rint(ring * _STEPS) / _STEPS
    is_polar = abs(ring[:, 1]) >= POLAR
    points[is_polar, 1] = np.copysign(90, points[is_polar, 1])
    starts, ends = points[:-1].copy(), points[1:].copy()
    starts[is_polar[:-1], 0] = ends[is_polar[:-1], 0]
    ends[is_polar[1:], 0] = starts[is_polar[1:], 0]
    ends[:, 0] = near_longitude(ends[:, 0], starts[:, 0])
    for x0, y0, x1, y1 in np.rint(np.hstack([starts, ends]) * _STEPS).astype(np.int64).tolist():
        pieces = [((x0, y0), (x1, y1))]
        if abs(x1) > _EAST:
            side = _EAST if x1 > 0 else -_EAST
            y = y0 + round((y1 - y0) * (side - x0) / (x1 - x0))
            pieces = [((x0, y0), (side, y)), ((-side, y), (x1 - 2 * side, y1))]
        yield from ((a, b) for a, b in pieces if a != b and not (a[0] == b[0] and abs(a[0]) == _EAST))


def _without_seams(edges: Iterable[_Edge]) -> list[_Edge]:
    """Edges that run against each other cancel, as on the meridian where a grid of 360 degrees meets itself."""
    slanted, meridians = dict[_Edge, None](), defaultdict[int, Counter[int]](Counter)
    for start, end in edges:
        if start[0] == end[0]:
            meridians[start[0]].update({start[1]: 1, end[1]: -1})
        elif (end, start) in slanted:
            del slanted[end, start]
        else:
            slanted[start, end] = None
    kept = list(slanted)
    for x, changes in meridians.items():
        stops = sorted(changes)
        for (south, north), northward in zip(pairwise(stops), accumulate(changes[y] for y in stops), strict=False):
            kept += [((x, south), (x, north))] * northward + [((x, north), (x, south))] * -northward
    return kept


def _along_border(edges: Sequence[_Edge]) -> list[_Edge]:
    """The stretches of the box's border that lead anticlockwise from where edges end to where others start."""
    # Some readers take an edge of 180 degrees or more to go the other way round, so those along a pole get stops.
    arrivals = Counter({(x, y): 0 for x in range(-_EAST, _EAST + 1, _EAST // 2) for y in (-_NORTH, _NORTH)})
    for edge in edges:
        for point, change in zip(edge, (-1, 1), strict=True):
            if abs(point[0]) == _EAST or abs(point[1]) == _NORTH:
                arrivals[point] += change
    stops = sorted(arrivals, key=lambda point: math.atan2(point[1], point[0]))
    stretches, levels = list(pairwise([*stops, stops[0]])), list(accumulate(arrivals[stop] for stop in stops))
    lowest = min(levels)
    if not any(levels) and sum(x0 * y1 - x1 * y0 for (x0, y0), (x1, y1) in edges) <= 0:  # the globe, less any holes
        return stretches
    return [stretch for stretch, level in zip(stretches, levels, strict=True) for _ in range(level - lowest)]


def _loops(edges: Iterable[_Edge]) -> Iterator[list[_Point]]:
    """Closed rings that do not touch themselves. Turning left wherever edges meet keeps apart the parts that touch."""
    onward = defaultdict[_Point, list[_Point]](list)
    for start, end in edges:
        onward[start].append(end)
    for start in list(onward):
        while onward[start]:
            path, before, here = {start: None}, start, onward[start].pop()
            while True:
                if here in path:
                    loop = [here]
                    while (point := path.popitem()[0]) != here:
                        loop.append(point)
                    yield [here, *reversed(loop)]
                    if not path:
                        break
                path[here] = None
                onward[here].sort(key=partial(_left_turn, before, here))
                before, here = here, onward[here].pop()


def _left_turn(before: _Point, here: _Point, after: _Point) -> float:
    (x0, y0), (x1, y1) = (here[0] - before[0], here[1] - before[1]), (after[0] - here[0], after[1] - here[1])
    return math.atan2(x0 * y1 - y0 * x1, x0 * x1 + y0 * y1)


def _encloses(ring: Doubles, point: Doubles) -> bool:
    """Whether a ray from the point to the east crosses the ring an odd number of times."""
    crossing = np.flatnonzero(np.diff(ring[:, 1] > point[1]))
    (x0, y0), (x1, y1) = (ring[crossing] - point).T, (ring[crossing + 1] - point).T
    return bool(np.count_nonzero((x0 * y1 - x1 * y0) * (y1 - y0) > 0) % 2)
