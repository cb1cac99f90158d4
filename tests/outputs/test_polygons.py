"""GeoJSON over the poles and the antimeridian, against the raster that it was traced from."""

import json

import numpy as np
import pytest
import rasterio.warp
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.geo.grids import near_longitude, wkt
from polcover.legend import LandClass
from polcover.outputs.polygons import geojson

CLASSES = [LandClass(id=number, name=str(number), colour="#000000") for number in (1, 2, 3)]
ROWS, COLUMNS = np.ogrid[:40, :40]
RADIUS = np.hypot(ROWS - 19.5, COLUMNS - 19.5)
MAPS = {
    "one region": np.ones((40, 40)),
    "rings": 1 + (RADIUS < 15) + (RADIUS < 6),
    "a hole of no-data": RADIUS > 6,
    "halves": 1 + (COLUMNS < 20) + 0 * ROWS,
    "quarters": 1 + ((COLUMNS < 20) ^ (ROWS < 20)),
    "holes that touch": 1 + ((COLUMNS < 20) ^ (ROWS < 20)) * (RADIUS < 9),
    "three quarters": 1 + ((COLUMNS < 20) & (ROWS < 20)),
    "a spiral": 1 + (np.arctan2(ROWS - 19.5, COLUMNS - 19.5) / np.pi + RADIUS / 3) % 2 // 1,
    "noise": np.random.default_rng(0).choice(4, (40, 40), p=[0.1, 0.6, 0.2, 0.1]),
}


def regions(labels, crs, transform):
    """Each feature's shape and properties, once it is known to keep to RFC 7946."""
    features = json.loads(geojson(labels.astype(np.uint8), CLASSES, Georeference(wkt(crs), transform), {}))["features"]
    found = [(shapely.geometry.shape(feature["geometry"]), feature["properties"]) for feature in features]
    for shape, _ in found:
        assert shape.is_valid, shapely.is_valid_reason(shape)
        assert (abs(shapely.get_coordinates(shape)) <= (180, 90)).all()
        for part in shapely.get_parts(shape):
            assert [ring.is_ccw for ring in shapely.get_rings(part)] == [True] + [False] * len(part.interiors)
            assert all(abs(np.diff(ring.xy[0])).max() < 180 for ring in shapely.get_rings(part))
    return found


def check(labels, crs, transform, astray):
    """Points near each pixel's corners lie in its class alone, and outlines are at most `astray` pixels off."""
    found, (a, b, c, d, e, f) = regions(labels, crs, transform), transform
    tree, ids = shapely.STRtree([shape for shape, _ in found]), np.array([facts["class_id"] for _, facts in found])
    for down, across in ((0.06, 0.07), (0.07, 0.94), (0.93, 0.06), (0.94, 0.93)):
        rows, columns = np.indices(labels.shape).reshape(2, -1) + np.array([[down], [across]])
        x, y = np.array(rasterio.warp.transform(crs, 4326, a * columns + b * rows + c, d * columns + e * rows + f))
        points, shapes = tree.query(shapely.points((x + 180) % 360 - 180, y), "intersects")
        np.testing.assert_array_equal(points, np.flatnonzero(labels))
        np.testing.assert_array_equal(ids[shapes], labels.ravel()[points])
    assert sum(facts["pixels"] for _, facts in found) == np.count_nonzero(labels)
    for shape, facts in found:
        on_map = (
            shapely.transform(
                shapely.segmentize(shape, 1), lambda points: np.transpose(rasterio.warp.transform(4326, crs, *points.T))
            )
            if crs != 4326
            else shape
        )
        side = abs(a * e - b * d) ** 0.5
        assert on_map.area / side**2 == pytest.approx(facts["pixels"], abs=astray * on_map.length / side)
    return found


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize(
    ("crs", "row", "column"),
    [(3413, 20, 20), (3031, 20, 20), (3413, 20.3, 19.6), (3031, 19.5, 19.5), (3995, 19.7, 20), (3031, 20, 20.5)],
)
def test_a_tile_over_a_pole(name, crs, row, column):
    check(MAPS[name], crs, (100, 0, -100 * column, 0, -100, 100 * row), 0.02)


@pytest.mark.parametrize("name", ["one region", "quarters", "noise"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (40, 40), (0, 20), (13.3, 40), (-0.001, 20), (-3, 20)])
@pytest.mark.parametrize("crs", [3413, 3031])
def test_a_tile_with_a_pole_on_its_border_or_beside_it(name, crs, row, column):
    check(MAPS[name], crs, (40, 0, -40 * column, 0, -40, 40 * row), 0.02)


@settings(max_examples=60)
@given(
    arrays(np.uint8, (6, 6), elements=st.integers(0, 2), fill=st.nothing()).filter(np.any),
    st.tuples(*[st.sampled_from([0, 2, 2.5, 3, 3 + 1e-9, 3.0001, 3.008, 3.3])] * 2),
    st.sampled_from([0, 45, 90, 200]),
    st.sampled_from([3413, 3031]),
    st.sampled_from([10, 25_000]),
)
def test_any_map_round_a_pole(labels, pole, angle, crs, side):
    cosine, sine = side * np.cos(np.radians(angle)), side * np.sin(np.radians(angle))
    x, y = -np.array([[cosine, sine], [sine, -cosine]]) @ pole
    check(labels, crs, (cosine, sine, x, sine, -cosine, y), 0.02)


@pytest.mark.parametrize(("crs", "pole"), [(3413, 90), (3031, -90)])
def test_a_region_round_a_pole_is_one_polygon_that_reaches_it(crs, pole):
    found = {facts["class_id"]: shape for shape, facts in regions(MAPS["rings"], crs, (100, 0, -2000, 0, -100, 2000))}
    assert [(shape.geom_type, shape.bounds[::2]) for shape in found.values()] == [("Polygon", (-180, 180))] * 3
    assert [number for number, shape in found.items() if pole in shape.bounds] == [3]


@pytest.mark.parametrize("name", ["one region", "rings", "quarters", "noise"])
@pytest.mark.parametrize(
    ("west", "width"),
    [
        (-181, 2),
        (-185, 2),
        (-182, 2),
        (179, 2),
        (180, 2),
        (359, 2),
        (-361, 2),
        (-100, 200),
        (-180, 360),
        (0, 360),
        (-184.5, 360),
    ],
)
def test_a_geographic_grid_with_any_longitudes(name, west, width):
    check(MAPS[name], 4326, (width / 40, 0, west, 0, -width / 80, width / 4), 1e-6)


@pytest.mark.parametrize("name", ["rings", "a spiral", "noise"])
@pytest.mark.parametrize("transform", [(-9, 0, 200, 0, -1, 20), (9, 0, 20, 0, 1, -90), (0.1, 0.03, 177, 0.03, -0.1, 5)])
def test_a_mirrored_or_rotated_geographic_grid(name, transform):
    check(MAPS[name], 4326, transform, 1e-6)


def test_a_region_is_cut_only_where_it_crosses():
    def shape(west, width):
        [(found, _)] = regions(np.ones((2, 128)), 4326, (width / 128, 0, west, 0, -5, 10))
        return found

    assert shape(-181, 2).equals(shapely.box(179, 0, 180, 10) | shapely.box(-180, 0, -179, 10))
    for west, width, expected in ((-182, 2, 178), (180, 2, -180), (0, 360, -180), (-180, 360, -180)):
        assert shape(west, width).geom_type == "Polygon"
        assert shape(west, width).equals(shapely.box(expected, 0, expected + width, 10))


def test_a_column_that_comes_round_again_is_left_out():
    [(shape, facts)] = regions(np.ones((2, 361)), 4326, (1, 0, -180.5, 0, -1, 10))
    assert (shape.equals(shapely.box(-180, 8, 180, 10)), facts["pixels"]) == (True, 720)


@pytest.mark.parametrize(
    ("crs", "transform", "cause"),
    [(4326, (1, 0, 0, 0, -1, 100), "off the Earth"), (4087, (1e12, 0, 0, 0, -1, 0), "too large")],
)
def test_an_impossible_grid_is_refused(crs, transform, cause):
    with pytest.raises(InputError, match=cause):
        regions(MAPS["noise"], crs, transform)


def test_longitudes_move_by_whole_turns():
    assert near_longitude(np.array([-181, -180, 0.1, 180, 181, 721])).tolist() == [179, -180, 0.1, 180, -179, 1]
    assert near_longitude(np.array([-179.0, 10]), 170).tolist() == [181, 10]
