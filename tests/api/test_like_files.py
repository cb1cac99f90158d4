"""An upload gets the map that its files get on disk. The data is simulated."""

import io

import numpy as np
import pytest

import polcover
from tests.scenes.scenes import VH, VV
from tests.support import UTM, write_raster

xarray = pytest.importorskip("xarray")
LABELS = 1 + np.indices((96, 96))[1] // 48
POWER = np.tile([VV, VH], (1, 4, 3)) * LABELS.astype("f4") ** 3
OPERA = "OPERA_L2_RTC-S1_T001-000001-IW1_20230601T010101Z_20230701T000000Z_S1A_30_v1.0"


def netcdf(path, pair):
    grid, centres = UTM["transform"], np.arange(96) + 0.5
    places = {"y": grid.f + grid.e * centres, "x": grid.c + grid.a * centres}
    variables = {"VV": (("y", "x"), pair[0]), "VH": (("y", "x"), pair[1])}
    xarray.Dataset(variables, places, {"crs": UTM["crs"]}).to_netcdf(path, engine="h5netcdf")
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a registry of the models `radar` and `heights`."""
    folder = tmp_path_factory.mktemp("like-files")
    radar, dem = netcdf(folder / "s1.nc", POWER), write_raster(folder / "dem.tif", 1 + POWER[1], ["elevation"])
    for name, scene in {"radar": radar, "heights": f"s1={radar},dem={dem}"}.items():
        polcover.train(scene, LABELS, name, recipe="wishart", registry=folder / "models")
    return folder


@pytest.fixture(scope="module")
def served(folder, make_client):
    client = make_client(registry=str(folder / "models"))

    def labels(model, **fields):
        form = {
            field: [(io.BytesIO(path.read_bytes()), path.name) for path in paths] for field, paths in fields.items()
        }
        answer = client.post(f"/v1/models/{model}/classify", data=form, headers={"Accept": "application/json"})
        assert answer.status_code == 200, answer.text
        return np.array(answer.json["labels"])

    return labels


def test_a_files_name_gives_its_units(folder, served):
    expected = polcover.load_model("radar", folder / "models").classify(folder / "s1.nc").labels
    assert np.mean(expected == LABELS) > 0.9
    np.testing.assert_array_equal(served("radar", tile=[netcdf(folder / "s1_amplitude.nc", np.sqrt(POWER))]), expected)


def test_a_products_mask_is_obeyed(folder, served, tmp_path):
    mask = np.indices(LABELS.shape)[0] < 20
    planes = {"mask": 2 * mask.astype("u1"), "VH": POWER[1], "VV": POWER[0]}
    labels = served("radar", tile=[write_raster(tmp_path / f"{OPERA}_{name}.tif", v) for name, v in planes.items()])
    np.testing.assert_array_equal(labels == 0, mask)
    np.testing.assert_array_equal(labels, polcover.load_model("radar", folder / "models").classify(tmp_path).labels)


def test_a_cube_beside_a_geotiff(folder, served):
    radar, dem = folder / "s1.nc", folder / "dem.tif"
    expected = polcover.load_model("heights", folder / "models").classify(f"s1={radar},dem={dem}").labels
    np.testing.assert_array_equal(served("heights", s1=[radar], dem=[dem]), expected)
