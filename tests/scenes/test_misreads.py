"""Files that could pass for something else, and scenes that are unlike a model's. The data is simulated."""

import numpy as np
import pytest
import rasterio
from rasterio import Affine

import polcover
from polcover.errors import InputError
from polcover.matrices import plane_names, to_planes
from polcover.scenes import open_scene
from tests.scenes.scenes import SHAPE, VH, VV, S, check, covariance, db, diagonal, notes, shifted, stack
from tests.support import write_raster

DUAL, PAIR = diagonal(VV, VH), ["VV", "VH"]


@pytest.mark.parametrize("level", ["_med", "_mean", ""])
def test_a_fitted_harmonic_is_no_complex_channel(tmp_path, level):
    bands = {f"{channel}_{term}": VV for channel in PAIR for term in ("amp", "phase", "res")}
    check(open_scene(stack(tmp_path / "s.tif", bands | {f"VV{level}": db(VV), f"VH{level}": db(VH)})), DUAL)


def test_a_data_mask_is_no_channel(tmp_path):
    mask = np.ones(SHAPE, "f4")
    mask[5] = 0
    expected, bands = diagonal(VV * mask), np.array([VV, mask])
    check(open_scene(write_raster(tmp_path / "s1_VV.tif", bands)), expected)
    with pytest.raises(InputError, match="channels=VV,dataMask"):
        open_scene(write_raster(tmp_path / "response.tif", bands))
    check(open_scene(tmp_path / "response.tif", channels="VV,dataMask"), expected)
    with pytest.raises(InputError, match="second band is no mask"):
        open_scene(write_raster(tmp_path / "s1_VV.tif", np.array([VV, VH])))


@pytest.mark.parametrize("options", [{}, {"units": "db"}, {"scale": 0.1}])
def test_tenths_of_a_decibel(tmp_path, options):
    tenths = np.rint(10 * db(VV)).astype("i2")
    check(open_scene(write_raster(tmp_path / "mean_VV.tif", tenths), **options), diagonal(10 ** (tenths / 100)))


def test_a_scale_is_never_applied_twice(tmp_path):
    path = write_raster(tmp_path / "s_VV.tif", 100 * db(VV))
    with rasterio.open(path, "r+") as raster:
        raster.scales = [0.01]
    check(open_scene(path, scale=0.01), diagonal(VV))
    with pytest.raises(InputError, match=r"states a scale of 0\.01"):
        open_scene(path, scale=0.1)


def test_a_matrix_with_the_cross_polar_channel_first(tmp_path):
    planes = to_planes(covariance(S["VH"], S["VV"]))
    path = write_raster(tmp_path / "s.tif", planes, plane_names("C2"))
    for channels in (None, ["VH", "VV"]):
        check(open_scene(path, channels=channels), covariance(S["VV"], S["VH"]))
    assert "are they swapped" in notes(open_scene(path, channels="VV,VH"))
    np.save(tmp_path / "tile.npy", planes)
    assert "C11 may be cross-polar" in notes(open_scene(tmp_path / "tile.npy", "C2"))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sigma0")
    labels = 1 + np.indices((96, 96))[1] // 48
    bands = np.tile([VV, VH], (1, 4, 3)) * labels.astype("f4") ** 3
    scene = write_raster(folder / "asc.tif", bands, ["Sigma0_VV", "Sigma0_VH"])
    return polcover.train(scene, labels, "m", recipe="wishart", registry=folder)


@pytest.mark.parametrize(
    ("name", "prefix", "size", "expected"),
    [
        ("asc", "Sigma0_", 1.2, {}),
        ("s", "", 1, {}),
        ("s", "Gamma0_", 1, {"other-calibration": "trained on sigma0, but this scene is gamma0"}),
        ("s_beta0", "", 1, {"other-calibration": "this scene is beta0"}),
        ("desc", "", 1, {"other-orbit": "this scene is descending"}),
        ("s", "", 3, {"other-pixel-size": "pixels of 10 m, but this scene's are 30 m"}),
        ("s", "", 0.5, {"other-pixel-size": "looks=(2, 2)"}),
    ],
)
def test_a_model_warns_of_another_calibration_orbit_or_pixel_size(tmp_path, model, name, prefix, size, expected):
    grid = shifted(0) * Affine.scale(size)
    path = stack(tmp_path / f"{name}.tif", {f"{prefix}VV": VV, f"{prefix}VH": VH}, transform=grid)
    warnings = {warning.code: warning for warning in model.classify(path).warnings if "other" in warning.code}
    assert warnings.keys() == expected.keys()
    for code, text in expected.items():
        assert text in warnings[code]


def test_pixels_in_degrees_are_measured_on_the_ground(tmp_path, model):
    grid = Affine(10 / 111_195 / np.cos(np.radians(60)), 0, 5, 0, -10 / 111_195, 60)
    path = stack(tmp_path / "s.tif", {"VV": VV, "VH": VH}, crs="EPSG:4326", transform=grid)
    assert not model.card.compare(open_scene(path)).warnings
