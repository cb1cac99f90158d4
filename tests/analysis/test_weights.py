"""Samples whose strata are not the classes of the map that is scored."""

import csv
import json

import numpy as np
import pytest
import rasterio

import polcover
from polcover.geo.georeference import Georeference
from polcover.geo.pixel_areas import PixelAreas
from polcover.training.assessment.areas import Strata, estimate_areas
from tests.support import refusal, run, write_raster

NAMES = {1: "wheat", 2: "barley", 3: "oats", 4: "grass"}
MERGED = "id,name,includes\n1,cereal,wheat\n1,cereal,barley\n1,cereal,oats\n2,grass,\n"


def write_map(path, ids, names=NAMES, **profile):
    with rasterio.open(write_raster(path, ids.astype("u1"), nodata=0, **profile), "r+") as raster:
        raster.update_tags(1, **{f"CLASS_{class_id}": name for class_id, name in names.items()})
    return path


def test_the_worked_example_of_stehman():
    """Its Table 2, with ten points in each stratum. The paper's standard errors have a factor of 0.9999 more."""
    mapped = "AAAAAAABBB" + "ABBBBBBBBB" + "BBCCCCCCBB" + "DDDDDDDDDD"
    truth = "AAAAACBABC" + "ABBBBBAABB" + "CCCCCDDBBA" + "DDDDDDDCCB"
    strata = Strata(np.array([0.4, 0.3, 0.2, 0.1]), np.full(4, 10))
    classes = (np.array(["ABCD".index(letter) for letter in letters]) for letters in (truth, mapped))
    found = estimate_areas(strata, np.arange(40) // 10, *classes, np.ones(40), 4)
    assert found.areas.value[[0, 2]] == pytest.approx([0.35, 0.20])
    assert found.standard_errors[[0, 2]] == pytest.approx([0.082, 0.064], abs=5e-4)
    assert (found.accuracy.value, found.confusion[2, 1]) == pytest.approx((0.63, 0.08))
    assert (found.precision.value[1], found.recall.value[1]) == pytest.approx((0.574, 0.794), abs=5e-4)


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    """A map with two rare, poor classes; a later map without them; the truth; and filled points of the first map."""
    folder, (share, error) = tmp_path_factory.mktemp("strata"), np.random.default_rng(0).random((2, 200, 200))
    mapped = np.select([share < 0.46, share < 0.48, share < 0.5], [1, 2, 3], 4)
    rare = np.isin(mapped, (2, 3))
    truth = np.where((rare & (error < 0.6)) | ((mapped == 1) & (error < 0.02)), 4, mapped)
    truth, later = np.where((mapped == 4) & (error < 0.02), 1, truth), np.where(rare, 1, mapped)
    points = polcover.stratify(write_map(folder / "map.tif", mapped))
    points["class"] = [NAMES[class_id] for class_id in truth[points["row"], points["column"]]]
    points.save(folder / "points.csv")
    del points.columns["stratum_area"]
    points.save(folder / "of-0.3.0.geojson")
    write_map(folder / "later.tif", later)
    (folder / "merged.csv").write_text(MERGED)
    return folder, mapped, later, truth


def scored(*arguments):
    return json.loads(run("evaluate", *arguments, "--json"))


def holds(found, accuracy):
    low, high = found["overall_accuracy_interval"]
    return low < accuracy < high < low + 0.08


@pytest.mark.parametrize("points", ["points.csv", "of-0.3.0.geojson"])
def test_merged_classes_keep_the_weights_of_their_strata(land, points):
    folder, mapped, _, truth = land
    given = folder / "map.tif", "--labels", folder / points, "--areas"
    apart, merged = scored(*given), scored(*given, "--classes", folder / "merged.csv")
    cereal = merged["areas"]["classes"][0]
    assert cereal["estimated"] == pytest.approx(sum(entry["estimated"] for entry in apart["areas"]["classes"][:3]))
    assert cereal["interval"][0] < np.sum(truth < 4) / 100 < cereal["interval"][1]
    assert holds(merged, np.mean((truth == 4) == (mapped == 4)))
    assert f"{cereal['standard_error']:.1f}" in run("evaluate", *given, "--classes", folder / "merged.csv")


@pytest.mark.parametrize("options", [(), ("--areas",)])
def test_a_later_map_is_weighted_by_the_first_ones_strata(land, options):
    folder, _, later, truth = land
    found = scored(folder / "later.tif", "--labels", folder / "points.csv", *options)
    assert holds(found, np.mean(later == truth))
    with (folder / "points.csv").open() as file:
        rows = list(csv.DictReader(file))
    weights = [int(row["stratum_area"]) / sum(row["stratum"] == other["stratum"] for other in rows) for row in rows]
    right = [NAMES[later[int(row["row"]), int(row["column"])]] == row["class"] for row in rows]
    assert found["overall_accuracy"] == pytest.approx(np.average(right, weights=weights))


def test_a_sample_without_areas_needs_the_map_that_it_came_from(land):
    folder = land[0]
    given = folder / "later.tif", "--labels", folder / "of-0.3.0.geojson"
    assert "give the map that they were drawn from as --against" in refusal("evaluate", *given, "--areas")
    assert "are not weighted" in run("evaluate", *given)
    expected = scored(folder / "later.tif", "--labels", folder / "points.csv")["overall_accuracy"]
    assert scored(*given, "--areas", "--against", folder / "map.tif")["overall_accuracy"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "spelled",
    ["{:,}".format, "{:,.2f}".format, lambda n: f"{n:,}".replace(",", "."), lambda n: f"{n:.5E}".replace(".", ",")],
)
def test_weights_survive_a_spreadsheet_and_a_user_who_stops_early(land, tmp_path, spelled):
    with (land[0] / "points.csv").open() as file:
        rows = list(csv.DictReader(file))

    def areas(kept):
        with (tmp_path / "saved.csv").open("w", newline="") as file:
            csv.writer(file, delimiter=";").writerows([rows[0], *(row.values() for row in kept)])
        found = polcover.evaluate(land[0] / "later.tif", tmp_path / "saved.csv", areas=True)
        return [entry["estimated"] for entry in found.areas["classes"]]

    blank = areas(rows[:300] + [row | {"class": ""} for row in rows[300:]])
    assert areas([row | {"stratum_area": spelled(int(row["stratum_area"]))} for row in rows[:300]]) == pytest.approx(
        blank, rel=1e-4
    )
    assert sum(blank) == pytest.approx(400)
    with pytest.raises(polcover.PolcoverError, match="differ in 'stratum_area', at line 2"):
        areas([rows[0] | {"stratum_area": "5"}, *rows[1:]])


def test_a_later_map_may_cover_less_ground_or_more_and_have_other_pixels(land, tmp_path):
    folder, _, later, truth = land

    def scored_on(ids, **profile):
        return polcover.evaluate(write_map(tmp_path / "m.tif", ids, **profile), folder / "points.csv", areas=True)

    half = scored_on(later[:100])
    assert (
        half.areas["classes"][-1]["interval"][0]
        < np.sum(truth[:100] == 4) / 100
        < half.areas["classes"][-1]["interval"][1]
    )
    assert sum(entry["estimated"] for entry in half.areas["classes"]) == pytest.approx(200, rel=0.1)
    assert "cover only 50.0% of this map's area" in repr(scored_on(np.tile(later, (2, 1))))
    coarse = scored_on(np.full((4, 4), 4), transform=rasterio.Affine(500, 0, 500000, 0, -500, 5800000))
    assert coarse.pixels == len(polcover.stratify(folder / "map.tif"))
    assert coarse.overall_accuracy == pytest.approx(np.mean(truth == 4), abs=0.02)


def test_pixels_of_a_tenth_of_a_degree_count_by_their_own_area(tmp_path):
    """From 50 to 75 degrees north, the map is wrong in the northern half. On a sphere, areas go by the sine."""
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, 0, 0, -0.1, 75)}
    truth, path = np.where(np.indices((250, 250))[0] < 125, 2, 1), tmp_path / "map.tif"
    points = polcover.stratify(write_map(path, np.ones((250, 250)), **grid), 3000)
    points["class"] = truth[points["row"], points["column"]]
    south, middle, north = np.sin(np.radians([50, 62.5, 75]))
    expected = (middle - south) / (north - south)
    assert polcover.evaluate(path, points).overall_accuracy == pytest.approx(expected, abs=0.02)
    assert polcover.evaluate(path, truth, areas=True).overall_accuracy == pytest.approx(expected, abs=0.001)


def test_the_pixels_of_the_globe_add_up_to_its_surface():
    areas = PixelAreas((180, 360), Georeference(rasterio.CRS.from_epsg(4326).to_wkt(), (1, 0, -180, 0, -1, 90)))
    assert areas.at(*np.ogrid[:180, :360]).sum() == pytest.approx(510_065_622 * 100, rel=2e-4)
