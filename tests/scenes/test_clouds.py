"""Masks of clouds beside optical bands. The data is simulated, except where it says otherwise."""

import h5py
import numpy as np
import pytest
from rasterio import Affine

from polcover.geo.windows import Window
from polcover.scenes import open_scene
from tests.scenes.scenes import DAYS, SERIES, SHAPE, notes
from tests.scenes.test_stac import item, page, saved
from tests.support import UTM, run, write_raster

RED = np.full(SHAPE, 500, "u2")
WEST = np.indices(SHAPE)[1] < 8


def seen(scene, layer):
    return scene.layers[layer].valid_pixels(Window.whole(scene.shape))


def cloud(west=9, east=4):
    return np.where(WEST, west, east).astype("u2")


@pytest.fixture
def radar(tmp_path):
    names = [f"{day:%Y%m%d}_{channel}" for day in DAYS for channel in ("VV", "VH")]
    return write_raster(tmp_path / "s1.tif", SERIES.reshape(-1, *SHAPE), names)


# The codes are those of each product's guide. Landsat's are its usual values for land, water, cloud, shadow and snow.
@pytest.mark.parametrize(
    ("name", "clear", "hidden"),
    [
        ("SCL", [2, 4, 5, 6, 7], [0, 1, 3, 8, 9, 10, 11]),
        ("QA60", [0], [1024, 2048, 3072]),
        ("QA_PIXEL", [21824, 21952, 5440], [1, 21762, 22280, 23888, 30048, 54596, 55052]),
        ("Fmask", [0, 1, 32, 64, 96, 192], [2, 3, 4, 66, 68, 72, 80, 255]),
        ("CLM", [0], [1, 255]),
        ("cloud_mask", [0], [1, 2]),
        ("mask", [1, 255], [0]),
    ],
)
@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_each_masks_codes_are_obeyed_whatever_the_file_calls_no_data(tmp_path, name, clear, hidden, dtype):
    codes = np.resize(clear + hidden, SHAPE)
    path = write_raster(tmp_path / "o.tif", np.array([RED, codes], dtype), ["B04", name], nodata=0)
    scene = open_scene(path)
    assert list(scene.kinds.values()) == ["VALUES"]
    np.testing.assert_array_equal(scene.read().valid, np.isin(codes, clear))
    assert f"{name} is a mask" in notes(scene)


def test_a_mask_is_for_the_plain_values_of_its_own_date_and_not_for_the_terrain(tmp_path, radar):
    bands = {f"{day}_{name}": RED for day in DAYS for name in ("B04", "B08", "AOT", "MSK_CLDPRB")} | {"elevation": RED}
    bands |= {f"{DAYS[0]}_SCL": cloud(), f"{DAYS[1]}_SCL": cloud(4, 3)}
    scene = open_scene(f"s1={radar},s2={write_raster(tmp_path / 'o.tif', np.array([*bands.values()]), bands)}")
    assert list(scene.by_series()) == ["s1", "s2.B04", "s2.B08", "s2.elevation"]
    for number, expected in enumerate([~WEST, WEST, np.ones(SHAPE, bool)], 1):
        np.testing.assert_array_equal(seen(scene, f"s2.B08.date{number}"), expected)
    assert seen(scene, "s2.elevation").all()
    assert seen(scene, "s1.date1").all()
    assert "passed over: AOT, MSK_CLDPRB" in notes(scene)
    assert f"no mask of clouds, and are taken to be clear: {DAYS[2]}" in notes(scene)


def test_a_mask_that_is_named_as_plain_values_or_has_no_bands_stays_values(tmp_path, radar):
    both = write_raster(tmp_path / "o.tif", np.array([RED, cloud()]), ["B04", "SCL"])
    assert open_scene(both, "SCL:VALUES").kinds == {"B04": "VALUES", "SCL": "VALUES"}
    assert list(open_scene(f"s1={radar},s2={both}", "s2:VALUES").by_series()) == ["s1", "s2"]
    red, scl = (write_raster(tmp_path / f"{n}.tif", v, [n]) for n, v in {"B04": RED, "SCL": cloud()}.items())
    apart = open_scene(f"s1={radar},a={red},b={scl}")
    assert seen(apart, "a").all()
    assert "SCL masks nothing" in notes(apart)


def test_a_folder_with_coarser_masks_and_its_list_of_bands_give_the_same(tmp_path, radar):
    (tmp_path / "s2").mkdir()
    fine = {"transform": UTM["transform"] @ Affine.scale(0.5)}
    for day in DAYS:
        for band in "B04", "B08":
            write_raster(tmp_path / f"s2/T31UFU_{day:%Y%m%d}T104621_{band}_10m.tif", np.tile(RED, (2, 2)), **fine)
        write_raster(tmp_path / f"s2/T31UFU_{day:%Y%m%d}T104621_SCL_20m.tif", cloud(9 if day == DAYS[1] else 4))
    shown = run("info", both := f"s1={radar},s2={tmp_path / 's2'}", "--bands", tmp_path / "bands.csv")
    assert shown.count("is resampled") == 1
    assert "Note: s2 is resampled" in shown
    for scene in open_scene(both), open_scene(tmp_path / "bands.csv"):
        assert list(scene.by_series()) == ["s1", "s2.B04", "s2.B08"]
        np.testing.assert_array_equal(seen(scene, "s2.B04.date2"), ~WEST)
        assert seen(scene, "s2.B04.date3").all()


def test_landsat_items_give_their_bands_by_colour_and_their_mask(tmp_path):
    def assets(day, sensor, red):
        held = {"red": RED, "nir08": RED, "atran": RED, "qa_radsat": RED, "qa_pixel": cloud(22280, 21824)}
        found = {key: {"href": write_raster(tmp_path / f"{day}_{key}.tif", v).name} for key, v in held.items()}
        for key, number in ("red", red), ("nir08", red + 1):
            found[key]["eo:bands"] = [{"name": f"{sensor}_B{number}", "common_name": key}]
        found["qa_pixel"]["roles"] = ["mask", "cloud"]
        return found

    items = [item(assets(DAYS[0], "OLI", 4), DAYS[0]), item(assets(DAYS[1], "ETM", 3), DAYS[1])]
    scene = open_scene(saved(tmp_path / "items.json", page(items)))
    assert {name: len(dates) for name, dates in scene.by_series().items()} == {"red": 2, "nir08": 2}
    np.testing.assert_array_equal(seen(scene, "red.date2"), ~WEST)
    assert "passed over: atran" in notes(scene)
    assert "passed over: qa_radsat" in notes(scene)


def test_a_real_cube_with_two_granules_of_one_pass(data):
    scene = open_scene(path := data / "series/belgium-sentinel2/2019b.nc")
    with h5py.File(path) as file:
        seconds, clear = file["timestamp"][:], np.isin(file["SCL"], (2, 4, 5, 6, 7)) & (file["B11"][:] > 0)
    passes = np.logical_or.reduceat(clear, np.flatnonzero(np.diff(seconds, prepend=-1e9) > 60))
    assert len(passes) == len(clear) - 3
    np.testing.assert_array_equal([seen(scene, f"B11.date{n}") for n in range(1, len(passes) + 1)], passes)
