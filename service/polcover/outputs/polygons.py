"""A map's regions as GeoJSON polygons, as RFC 7946 defines them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import orjson
import rasterio.features

from polcover.arrays import Doubles, Ints, Mask
from polcover.errors import MismatchError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference
from polcover.geo.windows import Shape
from polcover.legend import LandClass
from polcover.outputs.cutting import DECIMALS, POLAR, cut, signed_area

# An edge that is straight on the map is curved in longitude and latitude. It is halved until it is this short, and
# strays this little, in pixels. One that runs through a pole jumps in longitude, however short it is.
_LONGEST_EDGE, _MOST_ASTRAY, _SHORTEST_EDGE = 64, 0.02, 2**-24
_WIDEST_EDGE = 45  # degrees of longitude
# Halving may add this many vertices, and one more for every two pixels of the outlines.
_FREE_VERTICES = 100_000


def require_crs(georeference: Georeference | None) -> Georeference:
    if not (georeference and georeference.crs):
        raise MismatchError(
            "GeoJSON is in longitude and latitude, but this scene has no georeference with a CRS; "
            "use a georeferenced GeoTIFF or netCDF, or ask for a raster"
        )
    return georeference


def count_corners(labels: Ints, unlabelled: int) -> int:
    """The number of corners of all the polygons, without tracing them."""
    padded, corners = np.pad(labels, 1, constant_values=unlabelled), 0
    for view in (padded, padded[::-1], padded[:, ::-1], padded[::-1, ::-1]):
        pixel = view[1:-1, 1:-1]
        above, left, diagonal = (other == pixel for other in (view[:-2, 1:-1], view[1:-1, :-2], view[:-2, :-2]))
        convex, concave = ~(above | left), above & left & ~diagonal
        corners += int(np.count_nonzero((convex | concave) & (pixel != unlabelled)))
    return corners


def geojson(
    labels: Ints, classes: Sequence[LandClass], georeference: Georeference | None, facts: Mapping[str, Any]
) -> bytes:
    """A feature for each region of one class, joined by its pixels' sides. `facts` are members of the collection."""
    with rasters.as_input_error("the scene's georeference", "cannot be turned into longitude and latitude"):
        lines = b",\n".join(
            orjson.dumps(feature, option=orjson.OPT_SERIALIZE_NUMPY)
            for feature in _features(labels, classes, require_crs(georeference))
        )
    return b'%s,"features":[\n%s\n]}\n' % (orjson.dumps({"type": "FeatureCollection", **facts})[:-1], lines)


def footprint(shape: Shape, place: Georeference | None) -> dict[str, Any]:
    """The outline of a scene, as a GeoJSON geometry."""
    looks: Any = shape[0] / _LONGEST_EDGE, shape[1] / _LONGEST_EDGE
    coarse = require_crs(place).multilooked(looks)
    whole = geojson(
        np.ones((_LONGEST_EDGE,) * 2, np.uint8), [LandClass(id=1, name="scene", colour="#000000")], coarse, {}
    )
    return orjson.loads(whole)["features"][0]["geometry"]


def _features(labels: Ints, classes: Sequence[LandClass], place: Georeference) -> Iterator[dict[str, Any]]:
    by_id, labels = {entry.id: entry for entry in classes}, _one_turn(labels, place)
    with rasters.unplaced_allowed():
        shapes = rasterio.features.shapes(labels, np.isin(labels, list(by_id)))
        regions = [(by_id[int(value)], [np.array(ring) for ring in shape["coordinates"]]) for shape, value in shapes]
    if not regions:
        return
    traced = _traced([ring for _, rings in regions for ring in rings], place)
    is_mirrored = _is_mirrored(labels.shape, place)
    for entry, rings in regions:
        areas, (outlines, are_plain) = list(map(signed_area, rings)), zip(*islice(traced, len(rings)), strict=True)
        pixels = round(abs(areas[0]) - sum(map(abs, areas[1:])))
        # The outline runs anticlockwise, and holes run clockwise.
        wound = [
            outline if ((area > 0) != is_mirrored) == (index == 0) else outline[::-1]
            for index, (outline, area) in enumerate(zip(outlines, areas, strict=True))
        ]
        yield {
            "type": "Feature",
            "properties": {"class": entry.name, "class_id": entry.id, "colour": entry.colour, "pixels": pixels},
            "geometry": _geometry(wound, all(are_plain)),
        }


def _one_turn(labels: Ints, place: Georeference) -> Ints:
    """A map without the columns that come round again, as the last does in a grid with centres from -180 to 180."""
    width, skew = place.transform[:2]
    if place.points or skew or not grids.is_geographic(place.crs) or abs(width) * labels.shape[1] <= 360:
        return labels
    return labels[:, : max(int((360 + 10**-DECIMALS) / abs(width)), 1)]


def _in_degrees(pixels: Doubles, place: Georeference) -> Doubles:
    longitudes, latitudes = grids.reprojected(grids.to_map(place, pixels), place.crs, grids.LONGITUDE_LATITUDE).T
    if not ((abs(longitudes) <= 720) & (abs(latitudes).round(DECIMALS) <= 90)).all():
        raise ValueError("the tile lies off the Earth")
    return np.stack([grids.near_longitude(longitudes), latitudes], axis=1)


def _traced(rings: Sequence[Doubles], place: Georeference) -> Iterator[tuple[Doubles, bool]]:
    """Rings of columns and rows in degrees, with the vertices that they need to follow the pixels' edges.

    With each comes whether it is plain: it neither crosses the antimeridian nor touches a pole.
    """
    pixels = np.concatenate(rings)
    degrees, is_last = _in_degrees(pixels, place), np.zeros(len(pixels), bool)
    is_last[np.cumsum([len(ring) for ring in rings]) - 1] = True
    edges = np.flatnonzero(~is_last)  # those still to check, each by its first vertex
    most = len(pixels) + _FREE_VERTICES + abs(pixels[edges + 1] - pixels[edges]).sum() / 2
    while edges.size:
        middles, lengths = (pixels[edges] + pixels[edges + 1]) / 2, abs(pixels[edges + 1] - pixels[edges]).sum(axis=1)
        between = _in_degrees(middles, place)
        halved = _needs_halving(degrees[edges], between, degrees[edges + 1], lengths)
        ends = edges[halved] + 1
        if len(pixels) + len(ends) > most:
            raise ValueError("the tile's pixels are too large or too distorted")
        pixels, degrees = np.insert(pixels, ends, middles[halved], 0), np.insert(degrees, ends, between[halved], 0)
        is_last = np.insert(is_last, ends, False)
        edges = ((ends + np.arange(len(ends)))[:, None] + (-1, 0)).ravel()
    crosses = (abs(np.diff(degrees[:, 0], append=0)) > 180) & ~is_last
    starts = np.flatnonzero(np.roll(is_last, 1))
    special = np.logical_or.reduceat(crosses | (abs(degrees[:, 1]) >= POLAR), starts)
    return zip(np.split(degrees, starts[1:]), (~special).tolist(), strict=True)


def _needs_halving(starts: Doubles, middles: Doubles, ends: Doubles, lengths: Doubles) -> Mask:
    """Whether each edge does, by three of its points in degrees and its length in pixels."""
    first, second = grids.near_longitude(middles - starts), grids.near_longitude(ends - middles)
    is_wide = abs(first[:, 0]) + abs(second[:, 0]) > _WIDEST_EDGE
    narrowing = np.cos(np.radians(middles[:, 1]))
    astray, chord = (np.hypot(east * narrowing, north) for east, north in ((first - second).T / 2, (first + second).T))
    is_curved = astray > np.maximum(_MOST_ASTRAY * chord / lengths, 10**-DECIMALS)
    return (is_wide | is_curved | (lengths > _LONGEST_EDGE)) & (lengths > _SHORTEST_EDGE)


def _is_mirrored(shape: Shape, place: Georeference) -> bool:
    """Whether a ring that runs anticlockwise in columns and rows runs clockwise on the globe, as it does north up."""
    corner = np.array(shape[::-1]) / 2 + [(0, 0), (0.01, 0), (0, 0.01)]
    longitudes, latitudes = np.radians(_in_degrees(corner, place)).T
    x, y = np.cos(latitudes) * (np.cos(longitudes), np.sin(longitudes))
    first, *others = np.stack([x, y, np.sin(latitudes)], axis=1)
    return bool(np.linalg.det([first, *(others - first)]) < 0)


def _geometry(rings: Sequence[Doubles], is_plain: bool) -> dict[str, Any]:
    """A polygon that is on the left of its rings, or its parts on both sides of the antimeridian."""
    parts = [[np.ascontiguousarray(ring.round(DECIMALS)) for ring in rings]] if is_plain else cut(rings)
    if len(parts) == 1:
        return {"type": "Polygon", "coordinates": parts[0]}
    return {"type": "MultiPolygon", "coordinates": parts}
