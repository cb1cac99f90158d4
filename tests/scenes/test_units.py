import json

import numpy as np
import pytest
import rasterio

from polcover.errors import InputError
from polcover.matrices import to_planes
from polcover.scenes import open_scene
from tests.scenes.scenes import VH, VV, S, check, covariance, db, diagonal, notes, stack
from tests.support import run, write_raster

DUAL, BOTH = diagonal(VV, VH), np.array([VV, VH])


@pytest.mark.parametrize(
    ("name", "values", "options", "note"),
    [
        ("s.tif", db(BOTH), {}, "decibels, since most of them are negative"),
        ("s_dB.tif", db(BOTH), {}, "decibels, as the file says"),
        ("s.tif", np.rint(100 * db(BOTH)).astype("i2"), {}, "dB x 100"),
        ("s.tif", np.rint(100 * db(BOTH)).astype("i2"), {"units": "db"}, "dB x 100"),
        ("s.tif", np.rint(1000 * db(BOTH)).astype("i4"), {"scale": 0.001}, "multiplied by 0.001"),
        ("s.tif", 1e4 * BOTH, {"scale": 1e-4}, "multiplied by 0.0001"),
        ("s.tif", db(BOTH) + 83, {"units": "dB", "gain_db": -83}, "gain of -83 dB"),
        ("s.tif", BOTH**0.5, {"units": "amplitude"}, "amplitudes, as asked"),
        ("s_amplitude.tif", BOTH**0.5, {}, "amplitudes, as the file says"),
        ("s_db.tif", BOTH, {"units": "power"}, "other units than power"),
    ],
)
def test_units_are_converted_with_a_note(tmp_path, name, values, options, note):
    scene = open_scene(write_raster(tmp_path / name, values, ["VV", "VH"]), **options)
    check(scene, DUAL, rtol=2e-3)
    assert note in notes(scene)


def test_a_tagged_scale_and_unit(tmp_path):
    with rasterio.open(write_raster(tmp_path / "s.tif", np.rint((db(BOTH) + 50) * 500).astype("u2")), "r+") as raster:
        raster.scales, raster.offsets, raster.units = (0.002,) * 2, (-50,) * 2, ("dB",) * 2
    check(open_scene(tmp_path / "s.tif"), DUAL, rtol=1e-3)


def test_a_bright_channel_follows_its_fellow_and_fill_values_are_no_data(tmp_path):
    levels = db(BOTH) + np.float32([[[13]], [[10]]])
    levels[:, :8], levels[1, 8], levels[0, 9] = 0, -9999, -99
    scene = open_scene(write_raster(tmp_path / "s.tif", levels, ["VV", "VH"])).read()
    assert scene.valid.sum(axis=1).tolist() == [0] * 10 + [32] * 14
    np.testing.assert_allclose(scene.layers["main"].planes[0, 10:], VV[10:] * 10**1.3, rtol=1e-4)


def test_power_with_the_noise_taken_off_stays_power(tmp_path):
    scene = open_scene(stack(tmp_path / "s.tif", {"VV": VV + 0.05, "VH": VH - 0.03}))
    check(scene, diagonal(VV + 0.05, VH - 0.03))
    assert not notes(scene)


def test_the_units_are_found_in_a_scene_that_is_mostly_empty(tmp_path):
    levels = np.full((1500, 1500), np.nan, "f4")
    levels[1100:1124, 40:72] = db(VV)
    facts = json.loads(run("info", write_raster(tmp_path / "VV.tif", levels), "--json"))
    assert (facts["units"], facts["channels"]) == ({"main": "db"}, {"main": ["VV"]})
    assert "nearly every pixel is no-data" in facts["warnings"][0]


def test_whole_numbers_get_a_note_and_a_gain_scales_a_matrix(tmp_path):
    assert "units=amplitude" in notes(open_scene(write_raster(tmp_path / "s.tif", (VV * 1e4).astype("u2"))))
    c2 = covariance(S["VV"], S["VH"])
    check(open_scene(write_raster(tmp_path / "s.tif", to_planes(c2)), "C2", gain_db=20), 100 * c2)
    planes = np.array([db(VV), 0 * VV, 0 * VV, db(VH)])
    check(open_scene(write_raster(tmp_path / "s.tif", planes), "C2"), DUAL)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.rint(1000 * db(BOTH)).astype("i4"), {}, "many negative values.*scale="),
        (np.rint(1000 * db(BOTH) / 2).astype("i2"), {"units": "db"}, "too large for decibels"),
        (db(BOTH), {"units": "amplitude"}, "which amplitudes cannot be"),
        (db(BOTH), {"units": "power"}, "give units=db"),
        (to_planes(covariance(S["VV"], S["VH"])), {"matrix": "C2", "units": "db"}, "is for intensities"),
        (BOTH, {"units": "watts"}, "unknown units"),
        (BOTH, {"gain_db": float("nan")}, "gain must be"),
    ],
)
def test_doubtful_units_are_refused(tmp_path, values, options, message):
    with pytest.raises(InputError, match=message):
        open_scene(write_raster(tmp_path / "s.tif", values), **options)
