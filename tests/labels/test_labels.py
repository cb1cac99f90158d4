import json

import h5py
import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.warp
import scipy.io
import shapely
from PIL import Image

from polcover.errors import InputError
from polcover.geo.georeference import Georeference, Grid
from polcover.labels.base import LabelOptions
from polcover.labels.class_table import ClassTable
from polcover.labels.reading import read_labels
from polcover.matrices import to_planes
from tests.support import UTM, picture, run, write_raster

IDS = np.zeros((20, 30), np.uint8)
IDS[2:8, 3:12], IDS[10:18, 15:28] = 1, 2
COLOURS = np.array([[0, 0, 0], [0, 0, 200], [0, 150, 0]], np.uint8)
GRID = Grid((20, 30), Georeference(rasterio.CRS.from_epsg(32631).to_wkt(), tuple(UTM["transform"])[:6]))
BOXES = [shapely.box(500030, 5799920, 500120, 5799980), shapely.box(500150, 5799820, 500280, 5799900)]


def write_polygons(path, boxes=BOXES, crs="EPSG:4326", layer=None, **columns):
    moved = [shapely.geometry.shape(rasterio.warp.transform_geom("EPSG:32631", crs, box)) for box in boxes]
    values = [np.array(column, object if isinstance(column[0], str) else None) for column in columns.values()]
    driver = {".kml": "KML", ".gdb": "OpenFileGDB"}.get(path.suffix)
    pyogrio.raw.write(
        path, shapely.to_wkb(moved), values, list(columns), layer=layer, driver=driver, crs=crs, geometry_type="Polygon"
    )
    return path


def palette_picture(path):
    image = Image.fromarray(IDS)
    image.putpalette(COLOURS.tobytes())
    image.save(path)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["gt"] = IDS.T.astype(float)


WRITERS = {
    "grey.PNG": lambda path: Image.fromarray(IDS).save(path),
    "deep.png": lambda path: Image.fromarray(IDS.astype(np.uint16)).save(path),
    "grey-as-rgb.bmp": lambda path: Image.fromarray(IDS).convert("RGB").save(path),
    "palette.png": palette_picture,
    "rgb.png": lambda path: Image.fromarray(COLOURS[IDS]).save(path),
    "rgba.png": lambda path: Image.fromarray(np.dstack([COLOURS[IDS] + 5, (IDS > 0).astype("u1") * 255])).save(path),
    "rgb.tif": lambda path: write_raster(path, np.moveaxis(COLOURS[IDS], -1, 0)),
    "float.tif": lambda path: write_raster(path, np.where(IDS, IDS, np.nan)),
    "nodata.tif": lambda path: write_raster(path, np.where(IDS, IDS, np.int16(-9999)), nodata=-9999),
    "finer.tif": lambda path: write_raster(
        path, np.kron(IDS[1:, 2:], np.ones((2, 2), "u1")), transform=rasterio.Affine(5, 0, 500020, 0, -5, 5799990)
    ),
    "other-crs.tif": lambda path: write_raster(
        path, IDS, crs="EPSG:32731", transform=rasterio.Affine(10, 0, 500000, 0, -10, 15800000)
    ),
    "labels.npy": lambda path: np.save(path, IDS.astype(">f8")),
    "labels.mat": lambda path: scipy.io.savemat(path, {"gt": IDS, "other": np.eye(3)}),
    "v73.mat": matlab_73,
    "numbers.geojson": lambda path: write_polygons(path, id=[7, 8], code=[1.0, 2.0]),
    "names.gpkg": lambda path: write_polygons(path, crs="EPSG:3857", note=["x", "y"], Class=["étang", "Ville"]),
    "names.shp": lambda path: write_polygons(path, crs="EPSG:32631", cover=["barley", "Water"]),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_form_gives_the_same_ids(tmp_path, name):
    WRITERS[name](tmp_path / name)
    table = ClassTable({1: "Étang", 2: "ville"}, {}) if name == "names.gpkg" else None
    np.testing.assert_array_equal(read_labels(tmp_path / name, GRID, LabelOptions(table=table)).ids, IDS)


def test_a_folder_or_a_geopackage_with_one_layer_a_class(tmp_path):
    (tmp_path / "shapes").mkdir()
    for name, box in zip(("forest", "water"), BOXES, strict=True):
        write_polygons(tmp_path / "shapes" / f"{name}.shp", [box], id=[0])
        write_polygons(tmp_path / "all.gpkg", [box], layer=name, id=[0])
    for path in (tmp_path / "shapes", tmp_path / "all.gpkg"):
        labels = read_labels(path, GRID)
        assert (labels.ids == IDS).all()
        assert labels.names == {1: "forest", 2: "water"}


def test_overlaps_and_polygons_off_the_scene_are_noted(tmp_path):
    boxes = [*BOXES, shapely.box(500030, 5799960, 500050, 5799980), shapely.box(510000, 5799960, 510050, 5799980)]
    labels = read_labels(write_polygons(tmp_path / "p.geojson", boxes, label=["a", "b", "b", "c"]), GRID)
    assert not labels.ids[2:4, 3:5].any()
    assert labels.notes == (
        "4 pixels are claimed by two classes, and are left out.",
        "Left out of 'p' for having no part on the scene: 1 of 4 features, and the class 'c'.",
    )


FAR = rasterio.Affine(10, 0, 600000, 0, -10, 5800000)
TABLE = GRID, LabelOptions(table=ClassTable({1: "a"}, {}))


@pytest.mark.parametrize(
    ("name", "write", "arguments", "message"),
    [
        ("l.npy", lambda path: np.save(path, IDS.T), (GRID,), "transpose"),
        ("l.npy", lambda path: np.save(path, IDS / 4), (GRID,), "value 0.25"),
        ("l.npy", lambda path: np.save(path, IDS - np.int16(2)), (GRID,), "`unlabelled`"),
        ("l.mat", lambda path: scipy.io.savemat(path, {"a": IDS, "b": IDS}), (GRID,), "`attribute`"),
        ("l.mat", lambda path: path.write_text("nonsense"), (GRID,), "not a readable .mat"),
        ("l.jpg", lambda path: Image.fromarray(IDS).save(path), (GRID,), "as PNG"),
        ("l.png", WRITERS["rgb.png"], TABLE, "needs a colour column"),
        ("l.tif", lambda path: write_raster(path, IDS, transform=FAR), (GRID,), "off the scene"),
        ("l.gpkg", lambda path: write_polygons(path, [shapely.box(0, 0, 9, 9)], c=[1]), (GRID,), "off the scene"),
        ("l.gpkg", lambda path: write_polygons(path, a=[1, 2], b=[3, 4]), (GRID,), r"`attribute`: a \(2 values\), b"),
        (
            "l.gpkg",
            lambda path: write_polygons(path, crop=[1, 2]),
            (GRID, LabelOptions(attribute="crops")),
            "did you mean 'crop'",
        ),
        ("l.gpkg", lambda path: write_polygons(path, c=[1, 2]), (Grid((20, 30)),), "scene has no georeference"),
        ("l.geojson", lambda path: path.write_text("{"), (GRID,), "not a readable picture, raster or vector"),
    ],
)
def test_mistakes_are_named(tmp_path, name, write, arguments, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / name, *arguments)


def test_real_matlab_and_colour_labels_equal_the_grey_ones(data):
    assert (
        read_labels(data / "flevoland" / "Flevoland_gt.mat").ids == picture(data / "flevoland" / "labels.png")
    ).all()
    colour, grey = (
        read_labels(data / "sanfrancisco" / "labels-colour.png").ids,
        picture(data / "sanfrancisco" / "labels.png"),
    )
    assert len(np.unique(colour.astype(int) * 256 + grey)) == 6
    assert ((colour == 0) == (grey == 0)).all()


def test_a_model_from_real_shapefiles_overlays_its_scene(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene, shapes = data / "alos1-geocoded" / "T3", data / "alos1-geocoded" / "shapefiles"
    run("train", scene, "--labels", shapes, "--name", "alos")
    run("classify", scene, "--model", "alos", "--out", "map.tif")
    with rasterio.open("map.tif") as ours, rasterio.open(scene / "T11.bin") as theirs:
        assert (ours.transform, ours.shape) == (theirs.transform, theirs.shape)
        corners = np.reshape(theirs.bounds, (2, 2)).T
        np.testing.assert_allclose(rasterio.warp.transform(theirs.crs, ours.crs, *corners), corners, atol=1e-10)
    scores = json.loads(run("evaluate", "map.tif", "--labels", shapes, "--json"))
    assert [entry["name"] for entry in scores["classes"]] == ["forest", "green", "ship", "urban", "water"]
    assert scores["overall_accuracy"] > 0.95


def test_two_scenes_with_large_ids_and_class_zero(landscape, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = np.array([-1, 0, 7, 300, 70000, -1], np.int32)[landscape[1] // 10]
    for name, part, kept in (("a", np.s_[:48], (0, 7)), ("b", np.s_[48:], (7, 300, 70000))):
        write_raster(f"{name}.tif", to_planes(landscape[0][part]))
        np.save(f"{name}.npy", np.where(np.isin(ids[part], kept), ids[part], -1))
    options = ("--matrix", "T3", "--unlabelled", -1)
    run(
        "train",
        "a.tif",
        "b.tif",
        "--labels",
        "a.npy",
        "--labels",
        "b.npy",
        "--name",
        "m",
        "--recipe",
        "wishart",
        *options,
    )
    run("classify", "a.tif", "--model", "m", "--out", "map.tif", *options[:2])
    with rasterio.open("map.tif") as raster:
        assert raster.nodata == -1
        assert np.mean((raster.read(1) == ids[:48])[ids[:48] >= 0]) > 0.75
        assert set(np.unique(raster.read(1))) == {0, 7, 300, 70000}


def test_polygons_on_a_huge_scene_take_memory_only_where_they_lie(tmp_path):
    rings = {"a": shapely.box(1020, 5, 1030, 9), "b": shapely.box(19_000, 19_000, 19_003, 19_002)}
    features = [
        {"type": "Feature", "properties": {"class": n}, "geometry": r.__geo_interface__} for n, r in rings.items()
    ]
    (tmp_path / "l.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    labels = read_labels(tmp_path / "l.geojson", Grid((20_000, 20_000)))
    rows, columns = labels.blocks.pixels_of(1)
    assert (len(labels.blocks.parts), len(rows), columns.min(), columns.max()) == (3, 40, 1020, 1029)
