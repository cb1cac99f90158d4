"""`parcels --declared` and `train --held-out`."""

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import polcover
from benchmarks import figures
from polcover import simulate
from polcover.matrices import to_planes
from tests.analysis.test_weights import MERGED, write_map
from tests.cli.test_parcels import on_map
from tests.support import UTM, recipe_file, refusal, run, write_raster


@pytest.fixture
def checked(tmp_path):
    """Each row of the map is a parcel of four pixels, and the last has no data."""
    write_map(tmp_path / "map.tif", np.array([[1, 1, 1, 2], [2, 2, 2, 1], [4, 4, 4, 4], *[[1] * 4] * 2, [0] * 4]))

    def check(crops, *options, command=run):
        boxes = on_map([shapely.box(0, row, 4, row + 1) for row in range(6)])
        geopandas.GeoDataFrame({"crop": crops}, geometry=boxes, crs=UTM["crs"]).to_file(tmp_path / "r.gpkg")
        given = "--polygons", tmp_path / "r.gpkg", "--declared", "crop", "--out", tmp_path / "out.csv", *options
        printed = " ".join(command("parcels", tmp_path / "map.tif", *given).split())
        return printed, command is run and pandas.read_csv(tmp_path / "out.csv", dtype=str).fillna("")

    return check


@pytest.mark.parametrize("crops", [["Wheat", "wheat", "oats", "flax", None, "wheat"], [1, 1, 3, 9, None, 1]])
def test_declarations_are_checked_by_name_or_id(checked, crops):
    printed, table = checked(crops)
    assert table.agrees.tolist() == ["True", "False", "False", "", "", ""]
    assert table.declared_share.tolist() == ["0.75", "0.25", "0.0", "", "", ""]
    assert table.second.tolist() == ["barley", "wheat", "", "", "", ""]
    for words in ("wheat 2 1 50.00% barley (1)", "1 of 3 checked parcels agree", "has no such class: '", "--held-out"):
        assert words in printed


def test_a_class_table_merges_declarations_too_and_a_wrong_attribute_is_refused(checked, tmp_path):
    (tmp_path / "merged.csv").write_text(MERGED)
    _, table = checked(["barley", "oats", "wheat", "flax", "grass", "oats"], "--classes", tmp_path / "merged.csv")
    assert table.agrees.tolist() == ["True", "True", "False", "", "False", ""]
    assert "none of the declared classes" in checked(list("abcabc"), command=refusal)[0]
    assert "is blank in every parcel" in checked([None] * 5 + ["wheat"], command=refusal)[0]


@pytest.fixture
def register(tmp_path):
    """64 adjoining parcels, each with backscatter of its own, in a scene that is given as two dates."""
    rng, fields = np.random.default_rng(0), np.kron(np.arange(64).reshape(8, 8), np.ones((8, 8), int))
    means = np.eye(3) * 10 ** rng.uniform(-2.5, 0.5, (64, 1, 3))
    for name in ("a.tif", "b.tif"):
        write_raster(tmp_path / name, to_planes(simulate.wishart(means, fields, 16, rng)))
    boxes = on_map([shapely.box(k % 8 * 8, k // 8 * 8, k % 8 * 8 + 8, k // 8 * 8 + 8) for k in range(64)])
    columns = {"parcel": range(64), "crop": rng.permutation(["a", "b", "c", "d"] * 16)}
    return geopandas.GeoDataFrame(columns, geometry=boxes, crs=UTM["crs"])


@pytest.mark.parametrize("files", [1, 2])
def test_no_model_that_judges_a_parcel_saw_it_on_any_date(register, tmp_path, files):
    """The crops are random, so a model knows one only by heart. With two files, each date has a copy of its own."""
    scenes, labels = [tmp_path / "a.tif", tmp_path / "b.tif"], [register, register.to_crs(4326)][:files]
    options = {"recipe": figures.MEMORISER, "registry": tmp_path, "matrix": "T3", "held_out": tmp_path / "out.gpkg"}
    model = polcover.train(scenes, labels, "m", **options)
    assert polcover.parcels(model.classify(scenes[0], matrix="T3"), register, declared="crop")["agrees"].mean() > 0.9
    table = geopandas.read_file(tmp_path / "out.gpkg")
    assert table.agrees.mean() < 0.45
    assert table.declared_share.is_monotonic_increasing
    assert (sorted(table.parcel), table.pixels.sum()) == (sorted([*range(64)] * files), 2 * 64 * 64)
    assert table.declared.equals(table.crop)
    assert table.geometry.geom_equals_exact(register.geometry[table.parcel], 1e-3, align=False).all()


def test_the_command_counts_adjoining_parcels_and_lists_points_and_lone_classes(register, tmp_path):
    register.loc[0, "crop"] = "lone"
    register.loc[1, "geometry"] = register.geometry[1].centroid
    register.to_file(source := tmp_path / "register.gpkg")
    given = "train", tmp_path / "a.tif", "--matrix=T3", "--name=m", "--registry", tmp_path / "models"
    given += "--recipe", recipe_file(tmp_path)
    assert "would be lost" in refusal(*given, "--labels", source, "--held-out", source)
    assert "must end in" in refusal(*given, "--labels", source, "--held-out", tmp_path / "out.shp")
    assert "cannot write" in refusal(*given, "--labels", source, "--held-out", source / "out.csv")
    raster = write_raster(tmp_path / "labels.tif", np.eye(64, dtype="u1") + 1)
    assert "the labels are rasters" in refusal(*given, "--labels", raster, "--held-out", tmp_path / "out.csv")
    assert not (tmp_path / "models" / "m").exists()

    printed = run(*given, "--labels", source, "--held-out", tmp_path / "out.csv")
    assert "Regions  Features" in printed
    assert "could teach a model their class: lone" in printed
    table = pandas.read_csv(tmp_path / "out.csv").set_index("parcel")
    assert (table.index[-1], table.predicted.isna().sum(), table.pixels[1]) == (0, 1, 1)
