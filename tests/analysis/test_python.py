"""`evaluate`, `stratify`, `parcels` and `suggest` in Python, against their commands."""

import json
from dataclasses import replace

import geopandas
import numpy as np
import pandas
import pytest
import shapely

import polcover
from polcover.matrices import to_planes
from tests.cli.test_parcels import on_map
from tests.support import QUICK, UTM, run, write_raster

MARKUP = "<b>$x$"


@pytest.fixture(scope="module")
def mapped(model, landscape, tmp_path_factory):
    """A folder with a scene and its map, and the same map as a Prediction. One class has markup in its name."""
    folder = tmp_path_factory.mktemp("python")
    prediction = model.classify(polcover.open_scene(write_raster(folder / "scene.tif", to_planes(landscape[0])), "T3"))
    first, *others = prediction.legend
    prediction = replace(prediction, legend=(first.model_copy(update={"name": MARKUP}), *others))
    prediction.save(folder / "map.tif")
    prediction.save(folder / "p.tif", "probabilities")
    return folder, prediction


def is_safe(result):
    page = result._repr_html_()
    return "<table" in page and "&lt;b&gt;$x$" in page and MARKUP not in page and "mathjax_ignore" in page


def test_evaluate(mapped, landscape):
    folder, prediction = mapped
    given = "evaluate", folder / "map.tif", "--labels", write_raster(folder / "truth.tif", landscape[1])
    found = polcover.evaluate(prediction, folder / "truth.tif")
    assert json.dumps(dict(found), indent=2).replace("`classes`", "--classes") == run(*given, "--json").strip()
    assert found.overall_accuracy == pytest.approx(np.mean(prediction.labels == landscape[1]))
    assert repr(found).replace("`classes`", "--classes").split() == [
        word for word in run(*given).split() if "─" not in word
    ]
    assert is_safe(found)


def test_stratify_and_back(mapped, landscape):
    folder, prediction = mapped
    points = polcover.stratify(prediction, 100, seed=3)
    run("stratify", folder / "map.tif", "--count", 100, "--seed", 3, "--out", folder / "points.csv")
    table = pandas.read_csv(folder / "points.csv")
    assert table[["row", "column"]].equals(points.to_pandas()[["row", "column"]])
    points["class"] = table["class"] = landscape[1][points["row"], points["column"]]
    routes = points, table, points.to_pandas(), points.to_geopandas().to_crs(3035)
    results = [polcover.evaluate(prediction, labels, areas=True).areas for labels in routes]
    assert all(result == results[0] for result in results)
    assert is_safe(points)
    points.save(folder / "points.csv")
    with pytest.raises(polcover.PolcoverError, match="would be lost"):
        polcover.stratify(prediction).save(folder / "points.csv")


@pytest.mark.parametrize("soft", [True, False])
def test_parcels(mapped, soft):
    folder, prediction = mapped
    boxes = on_map([shapely.box(10 * k, 5, 10 * k + 25, 60) for k in range(6)])
    register = geopandas.GeoDataFrame({"crop": [MARKUP, None, *["forest"] * 4]}, geometry=boxes, crs=UTM["crs"])
    register.to_crs(4326).to_file(source := folder / "register.gpkg")
    options = "--declared", "crop", "--out", folder / "out.parquet", *(("--probabilities", folder / "p.tif") * soft)
    run("parcels", folder / "map.tif", "--polygons", source, *options)
    found = polcover.parcels(prediction, register.to_crs(4326), declared="crop", probabilities=soft)
    expected = geopandas.read_parquet(folder / "out.parquet").astype({"agrees": "boolean"}).drop(columns="fid")
    pandas.testing.assert_frame_equal(found.to_geopandas(), expected, check_dtype=False)
    assert (is_safe(found), "--" in repr(found)) == (True, False)


def test_suggest_and_back(mapped, model, registry, landscape, tmp_path):
    scene, west = mapped[0] / "scene.tif", np.indices((96, 120))[1] < 60
    places = polcover.suggest(scene, model, 3, within=west, matrix="T3")
    options = (
        "--matrix=T3",
        "--model=fields",
        "--count=3",
        "--within",
        write_raster(tmp_path / "w.tif", west.astype("u1")),
    )
    run("suggest", scene, *options, "--registry", registry, "--out", tmp_path / "places.csv")
    table = pandas.read_csv(tmp_path / "places.csv")
    assert (table.column.tolist(), table.column.max() < 60) == (places["column"].tolist(), True)
    places["class"] = table["class"] = ["reed"] * 3
    for labels in (places, table):
        trained = polcover.train(
            scene, [landscape[1] * ~west, labels], "m", recipe=QUICK, registry=tmp_path, matrix="T3"
        )
        assert any("labels the 9 x 9 pixels" in note for note in trained.notes)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda p: polcover.evaluate(p.labels, p.labels), "a path or a Prediction, not ndarray"),
        (lambda p: polcover.evaluate(p, p.labels, against=3), "against must be"),
        (lambda p: polcover.evaluate(p, [1]), "labels must be"),
        (lambda p: polcover.stratify(p, 0), "count must be a whole number"),
        (lambda p: polcover.stratify(p, accuracy=0.8), "accuracy must be a number from 10 to 100"),
        (lambda p: polcover.stratify(p, 50, precision=2), "`count` or `precision`, not both"),
        (lambda p: polcover.stratify(p).save("points.shp"), "must end in .geojson or .csv"),
        (lambda p: polcover.stratify(p).__setitem__("class", [1]), "one for each feature"),
        (lambda p: polcover.parcels(p, p.labels), "`polygons` needs polygons"),
        (lambda p: polcover.suggest("scene.tif", p), "must be a Model"),
    ],
)
def test_mistakes_are_named_in_pythons_words(mapped, call, cause):
    with pytest.raises(polcover.PolcoverError, match=cause):
        call(mapped[1])
