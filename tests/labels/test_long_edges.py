"""Large features in another CRS, and areas that are not polygons, against each pixel's own coordinates."""

import geopandas
import numpy as np
import pytest
import rasterio.warp
import shapely

import polcover
from polcover.errors import InputError
from polcover.geo import grids
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import Window
from polcover.labels.frames import from_frame
from polcover.labels.reading import read_labels
from polcover.labels.within import read_area
from tests.support import write_raster

SHAPE = (100, 100)
SCENES = {
    "utm": (32631, (20, 0, 660_000, 0, -20, 5_810_000)),
    "antimeridian": (32760, (20, 0, 818_400, 0, -20, 8_118_000)),
    "pole": (3413, (5000, 0, -200_000, 0, -5000, 300_000)),
    "degrees": (4326, (3e-4, 0, 5.3, 0, -3e-4, 52.4)),
}


def scene(name, crs=4326):
    """Its grid, and its pixels' centres in a CRS."""
    grid, pixels = Grid(SHAPE, Georeference(grids.wkt(SCENES[name][0]), SCENES[name][1])), np.indices(SHAPE) + 0.5
    points = grids.to_map(grid.place, pixels[::-1].reshape(2, -1).T)
    return grid, *np.reshape(rasterio.warp.transform(grid.place.crs, f"EPSG:{crs}", *points.T), (2, *SHAPE))


def frame(shapes, crs=4326):
    return geopandas.GeoDataFrame({"class": [f"c{k}" for k in range(len(shapes))]}, geometry=shapes, crs=crs)


def area(shapes, grid, crs=4326):
    mask, notes = read_area(from_frame(frame(shapes, crs)), grid)
    return mask.read(Window.whole(SHAPE)), " ".join(notes)


@pytest.mark.parametrize("width", [1, 3, 7, 300])
def test_a_box_in_degrees_halves_the_scene_as_area_label_and_parcel(tmp_path, width):
    grid, x, y = scene("utm")
    box, north = shapely.box(x.mean() - width / 2, y.mean(), x.mean() + width / 2, y.mean() + 1), y > y.mean()
    inside, notes = area([box], grid)
    assert (np.sum(inside != north) <= 2, notes) == (True, "")
    np.testing.assert_array_equal(read_labels(from_frame(frame([box])), grid).ids > 0, inside)
    path = write_raster(tmp_path / "m.tif", np.ones(SHAPE, "u1"), transform=rasterio.Affine(*grid.place.transform))
    assert polcover.parcels(path, frame([box]))["pixels"].tolist() == [inside.sum()]


@pytest.mark.parametrize("name", SCENES)
def test_the_globe_and_a_hemisphere(name):
    grid, _, y = scene(name)
    assert area([shapely.box(-180, -90, 180, 90)], grid)[0].all()
    edge = y.mean() + 1e-5
    assert np.mean(area([shapely.box(-180, edge, 180, 90)], grid)[0] != (y > edge)) < 0.003


def test_a_box_beside_the_scene_does_not_bend_onto_it():
    grid, x, y = scene("utm")
    with pytest.raises(InputError, match="lie off the scene"):
        area([shapely.box(x.mean() - 3.5, y.min() - 1, x.mean() + 3.5, y.min() - 0.002)], grid)


def test_a_projected_box_on_a_scene_in_degrees_and_a_box_across_the_antimeridian():
    grid, x, y = scene("degrees", 32631)
    box = shapely.box(x.mean() - 3e5, y.mean(), x.mean() + 3e5, y.mean() + 1e5)
    assert np.sum(area([box], grid, 32631)[0] != (y > y.mean())) <= 2
    grid, x, y = scene("antimeridian")
    assert x.min() < 0 < x.max()
    assert np.sum(area([shapely.box(178, y.mean(), -178, y.mean() + 1)], grid)[0] != (y > y.mean())) <= 2


def test_an_outline_is_an_area_and_other_lines_and_points_get_a_note():
    grid, x, y = scene("utm", 32631)
    box = shapely.box(660_200, 5_809_000, 660_800, 5_809_600)
    inside, notes = area([shapely.LineString(box.exterior)], grid, 32631)
    np.testing.assert_array_equal(inside, shapely.contains_xy(box, x, y))
    assert "taken as the outlines of areas" in notes
    inside, notes = area([shapely.Point(x[3, 4], y[3, 4])], grid, 32631)
    assert (np.argwhere(inside).tolist(), "mark only the pixels that they lie on" in notes) == ([[3, 4]], True)
