"""Labels as users hold them: which value is unlabelled, which layer and attribute hold the class, and where it lies."""

import json
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio.warp
import shapely
from PIL import Image

from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.labels.base import LabelOptions
from polcover.labels.class_table import ClassTable
from polcover.labels.reading import read_label_set, read_labels
from tests.labels.test_labels import BOXES, COLOURS, GRID, IDS, write_polygons
from tests.support import run, write_raster

FROM_ZERO = np.where(IDS, IDS - 1, 255).astype("u1")
PIXELS = [shapely.box(3, 2, 12, 8), shapely.box(15, 10, 28, 18)]
NAMES = ["barley", "water"]


def write_bare(path, shapes, crs=None):
    pyogrio.raw.write(path, shapely.to_wkb(shapes), [np.array([1, 2])], ["class"], crs=crs, geometry_type="Polygon")
    return path


def zipped(path, folder):
    with zipfile.ZipFile(path, "w") as archive:
        for file in folder.rglob("*"):
            archive.write(file, f"inner/{file.relative_to(folder)}")
    return path


@pytest.mark.parametrize(
    ("name", "write", "options"),
    [
        ("l.gpkg", lambda path: write_polygons(path, landcover=[0, 1]), LabelOptions()),
        (
            "l.gpkg",
            lambda path: write_polygons(path, c=NAMES),
            LabelOptions(table=ClassTable(dict(enumerate(NAMES)), {})),
        ),
        ("l.tif", lambda path: write_raster(path, FROM_ZERO, nodata=255), LabelOptions()),
        ("l.tif", lambda path: write_raster(path, IDS - np.int16(1)), LabelOptions()),
        ("l.tif", lambda path: write_raster(path, np.where(IDS, IDS - 1.0, np.nan)), LabelOptions()),
        ("l.png", lambda path: Image.fromarray(FROM_ZERO).save(path), LabelOptions(255)),
    ],
)
def test_zero_is_a_class_where_something_else_is_unlabelled(tmp_path, name, write, options):
    write(tmp_path / name)
    labels = read_labels(tmp_path / name, GRID, options)
    assert (labels.unlabelled, labels.ids.tolist()) == (255, FROM_ZERO.tolist())


def test_an_explicit_unlabelled_wins_and_says_what_it_costs(tmp_path):
    options = LabelOptions(unlabelled=0)
    assert read_labels(write_raster(tmp_path / "l.tif", FROM_ZERO, nodata=255), GRID, options).classes == {1}
    labels = read_labels(write_polygons(tmp_path / "l.gpkg", c=[0, 1]), GRID, options)
    assert (labels.classes, labels.notes) == (
        {1},
        ("The class '0' is left out: its id, 0, was given as `unlabelled`.",),
    )


def test_zero_means_one_thing_in_all_of_a_set(tmp_path):
    dry, wet = write_raster(tmp_path / "a.tif", 0 * IDS), write_raster(tmp_path / "b.tif", IDS - np.int16(1))
    assert [labels.classes for labels in read_label_set([dry, wet], [GRID] * 2)] == [{0}, {0, 1}]
    [mask] = read_label_set([write_raster(tmp_path / "c.tif", IDS // 2)], [GRID])
    assert (mask.classes, "0 is a class" in mask.notes[0]) == ({0, 1}, True)
    mixed = read_label_set(
        [write_raster(tmp_path / "d.tif", IDS), write_polygons(tmp_path / "e.gpkg", c=[0, 1])], [GRID] * 2
    )
    assert [(labels.classes, labels.unlabelled) for labels in mixed] == [({1, 2}, 255), ({0, 1}, 255)]


def white_palette(path):
    image = Image.fromarray(np.where(IDS, IDS, 7).astype("u1"))
    image.putpalette(COLOURS.tobytes() + b"\xff" * 15)
    image.save(path)


@pytest.mark.parametrize(
    ("name", "write", "cure"),
    [
        ("l.bmp", lambda path: Image.fromarray(np.where(IDS[..., None], COLOURS[IDS], np.uint8(255))).save(path), 255),
        ("l.tif", lambda path: write_raster(path, np.where(IDS, IDS, np.uint8(255))), 255),
        ("l.png", white_palette, 7),
    ],
)
def test_a_white_or_255_background_is_queried_and_both_answers_work(tmp_path, name, write, cure):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"74% of .*unlabelled={cure} if .*unlabelled=0 if"):
        read_labels(tmp_path / name, GRID)
    assert (read_labels(tmp_path / name, GRID, LabelOptions(unlabelled=cure)).ids == np.where(IDS, IDS, cure)).all()
    assert len(read_labels(tmp_path / name, GRID, LabelOptions(unlabelled=0)).classes) == 3


def test_training_and_validation_layers_are_not_merged(tmp_path):
    path = write_polygons(tmp_path / "p.gpkg", layer="june", crop=NAMES)
    write_polygons(path, [shapely.box(500000, 5799800, 500300, 5800000)], layer="outline", name=["all"])
    assert read_labels(path, GRID).notes == ("The layer 'outline' of p.gpkg is not used.",)
    write_polygons(path, [shapely.box(500000, 5799990, 500010, 5800000)], layer="july", crop=["water"])
    for attribute in (None, "crop"):
        with pytest.raises(InputError, match="label_layer='june'"):
            read_labels(path, GRID, LabelOptions(attribute=attribute))
    labels = read_labels(path, GRID, LabelOptions(layer="June"))
    assert (labels.ids.tolist(), labels.source) == (IDS.tolist(), "p.gpkg: the attribute 'crop' of the layer 'june'")
    assert (read_labels(tmp_path / "p.gpkg|layername=june", GRID).ids == IDS).all()
    assert read_labels(path, GRID, LabelOptions(layer="june,july")).ids[0, 0] == 2
    with pytest.raises(InputError, match="did you mean 'july'"):
        read_labels(path, GRID, LabelOptions(layer="juli"))


@pytest.mark.parametrize("name", ["l.kml", "l.fgb", "l.sqlite", "l.gml", "l.tab", "l.gdb", "l.shp"])
def test_vector_formats_plain_and_zipped(tmp_path, name):
    (tmp_path / "in").mkdir()
    path = write_polygons(tmp_path / "in" / name, Name=NAMES)
    for given in (path, zipped(tmp_path / "l.zip", tmp_path / "in")):
        labels = read_labels(given, GRID)
        assert (labels.ids.tolist(), labels.names) == (IDS.tolist(), {1: "barley", 2: "water"})


LONGITUDE, LATITUDE = rasterio.warp.transform("EPSG:32631", "EPSG:4326", [500035, 500155], [5799975, 5799895])
TABLES = {
    "degrees": "longitude,latitude,class\n{0},{2},barley\n{1},{3},water\n",
    "spreadsheet": "Survey\r\n\r\nClass;Lat (deg);Lon\r\n"
    "barley;{2};{0}\r\n#N/A;{2};{1}\r\n water ;{3};{1}\r\nwater;;\r\n",
    "metres": "X\tY\tcrop\n500035\t5799975\tbarley\n500155\t5799895\twater\n",
    "pixels": "row,column,label\n2,3,1\n10,15,2.0\n",
    "wkt": 'WKT,class\n"POINT ({0} {2})",barley\n"POINT ({1} {3})",water\n',
}


@pytest.mark.parametrize("form", TABLES)
def test_points_in_tables(tmp_path, form):
    text = TABLES[form].format(*LONGITUDE, *LATITUDE)
    (tmp_path / "p.csv").write_text(text.replace(".", ",") if form == "spreadsheet" else text, encoding="utf-16")
    labels = read_labels(tmp_path / "p.csv", GRID)
    assert (np.argwhere(labels.ids).tolist(), labels.ids[labels.ids > 0].tolist()) == ([[2, 3], [10, 15]], [1, 2])
    if form == "spreadsheet":
        assert [note.partition("having ")[2] for note in labels.notes] == [
            "no class: 1 of 4 features.",
            "no shape: 1 of 4 features (line 7).",
        ]


def test_points_in_a_workbook(tmp_path):
    columns = [np.array(LONGITUDE), np.array(LATITUDE), np.array(NAMES, object)]
    pyogrio.raw.write(tmp_path / "p.xlsx", None, columns, ["lon", "lat", "class"])
    assert np.argwhere(read_labels(tmp_path / "p.xlsx", GRID).ids).tolist() == [[2, 3], [10, 15]]


@pytest.mark.filterwarnings("ignore:.crs. was not provided")
def test_coordinates_without_a_crs_are_placed_with_a_note(tmp_path):
    for crs, note in (("EPSG:4326", "longitude and latitude"), ("EPSG:32631", "the scene's, EPSG:32631")):
        path = write_polygons(tmp_path / f"{crs[5:]}.shp", crs=crs, c=[1, 2])
        path.with_suffix(".prj").unlink()
        labels = read_labels(path, GRID)
        assert (labels.ids == IDS).all()
        assert "no .prj file" in labels.notes[0]
        assert note in labels.notes[0]
    assert (read_labels(write_bare(tmp_path / "utm.geojson", BOXES), GRID).ids == IDS).all()
    upside_down = [shapely.transform(box, lambda xy: xy * (1, -1)) for box in PIXELS]
    for name, shapes, crs in (
        ("a.geojson", PIXELS, None),
        ("b.shp", upside_down, None),
        ("c.gpkg", upside_down, "EPSG:3857"),
    ):
        assert (read_labels(write_bare(tmp_path / name, shapes, crs), Grid((20, 30))).ids == IDS).all()


def test_full_size_labels_and_a_world_file(tmp_path):
    np.save(tmp_path / "l.npy", np.pad(np.kron(IDS, np.ones((3, 2), "u1")), ((0, 2), (0, 1))))
    assert (read_labels(tmp_path / "l.npy", Grid((20, 30), looks=(3, 2))).ids == IDS).all()
    Image.fromarray(np.roll(IDS, (-2, -3), (0, 1))).save(tmp_path / "l.png")
    (tmp_path / "l.pgw").write_text("10\n0\n0\n-10\n500035\n5799975\n")
    assert (read_labels(tmp_path / "l.png", GRID).ids == IDS).all()


FOUR = [*BOXES, shapely.box(500000, 5799990, 500010, 5800000), shapely.box(500270, 5799980, 500300, 5800000)]
AREAS = [box.area for box in FOUR]


@pytest.mark.parametrize(
    ("columns", "attribute", "names"),
    [
        ({"id": [1, 2, 1, 2], "Shape_Area": AREAS}, "id", {}),
        ({"kind": [1, 2, 1, 2], "flaeche": [area / 100 for area in AREAS]}, "kind", {}),
        ({"class_name": NAMES * 2, "class_id": [1, 2, 1, 2]}, "class_id", {1: "barley", 2: "water"}),
        ({"notes": [" ", "NULL", "n/a", ""], "kind": NAMES * 2}, "kind", {1: "barley", 2: "water"}),
    ],
)
def test_the_attribute_is_found_and_named(tmp_path, columns, attribute, names):
    labels = read_labels(write_polygons(tmp_path / "l.shp", FOUR, **columns), GRID)
    assert (labels.classes, labels.names, f"attribute {attribute!r}" in labels.source) == ({1, 2}, names, True)


@pytest.mark.parametrize(
    ("lost", "attribute", "message"),
    [(".dbf", "c", r"l\.dbf, which holds the classes"), (".shx", None, r"l\.shx is missing"), (".cpg", "area", "size")],
)
def test_the_true_cause_is_named(tmp_path, lost, attribute, message):
    write_polygons(tmp_path / "l.shp", FOUR, c=NAMES * 2, area=AREAS).with_suffix(lost).unlink()
    with pytest.raises(InputError, match=message):
        read_labels(tmp_path / "l.shp", GRID, LabelOptions(attribute=attribute))


def test_one_name_in_two_spellings(tmp_path):
    path = write_polygons(tmp_path / "l.gpkg", FOUR, c=["\u00e9tang", "E\u0301tang", "pea", "Peas."])
    labels = read_labels(path, GRID)
    assert (len(labels.classes), labels.notes) == (3, ("'Peas.' and 'pea' look alike, but are separate classes.",))


def test_evaluate_uses_the_maps_own_no_data_and_says_what_it_left_out(tmp_path):
    mapped = FROM_ZERO.copy()
    mapped[2] = 255
    with rasterio.open(write_raster(tmp_path / "map.tif", mapped, nodata=255), "r+") as raster:
        raster.update_tags(1, CLASS_0="barley", CLASS_1="water")
    truth = write_polygons(tmp_path / "l.gpkg", FOUR, crop=["barley", "watter", "", ""])
    for options in ((), ("--unlabelled", 9)):
        scores = json.loads(run("evaluate", tmp_path / "map.tif", "--labels", truth, "--json", *options))
        assert (scores["overall_accuracy"], scores["no_data_pixels"]) == (45 / (45 + 104), 9)
    printed = run("evaluate", tmp_path / "map.tif", "--labels", truth)
    for expected in ("attribute 'crop' of the layer 'l'", "no class: 2 of 4", "map has no class 'watter'", "Regions"):
        assert expected in printed
