"""Cubes that xarray wrote from simulated data, and real ones."""

import json
from datetime import date

import h5py
import numpy as np
import pytest

import polcover
from polcover.errors import InputError
from polcover.geo.grids import crs_text, reprojected, wkt
from polcover.inference.tiling import as_scene
from polcover.scenes import open_scene
from polcover.scenes.options import SceneOptions
from polcover.scenes.scene_files import files_of
from tests.scenes.scenes import DAYS, SERIES, SHAPE, check_series, db, notes, stored, uploaded
from tests.servers import web_server
from tests.support import UTM

xarray = pytest.importorskip("xarray")
AXES = ("time", "y", "x")


def cube(series=SERIES):
    grid = UTM["transform"]
    coordinates = {
        "time": np.array(DAYS, "datetime64[ns]") + np.timedelta64(17, "h"),
        "y": grid.f + grid.e * (np.arange(SHAPE[0]) + 0.5),
        "x": grid.c + grid.a * (np.arange(SHAPE[1]) + 0.5),
        "spatial_ref": ((), 0, {"crs_wkt": wkt(UTM["crs"])}),
    }
    variables = {"VH": series[:, 1], "B04": 9 * series[:, 0], "VV": series[:, 0]}
    attributes = {"grid_mapping": "spatial_ref"}
    return xarray.Dataset({name: (AXES, values, attributes) for name, values in variables.items()}, coordinates)


def saved(dataset, path, **options):
    if path.suffix == ".zarr":
        dataset.to_zarr(path, **{"consolidated": False} | options)
    else:
        dataset.to_netcdf(path, **{"engine": "h5netcdf"} | options)
    return path


LAYOUTS = {
    "plain": lambda data: data,
    "from the south-east": lambda data: data.isel(y=slice(None, None, -1), x=slice(None, None, -1)),
    "time last and shuffled": lambda data: data.transpose("x", "y", "time").isel(time=[2, 0, 1]),
    "other names": lambda data: data.rename(time="t", VV="Gamma0_VV", VH="Gamma0_VH", y="northing", x="easting"),
    "an axis of bands": lambda data: data.to_dataarray("bands").transpose("time", "y", "x", "bands").rename("s1"),
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_any_order_and_direction_of_axes(tmp_path, layout):
    data = layout(cube())
    sources = data, saved(data, tmp_path / "4.nc"), saved(data, tmp_path / "3.nc", engine="scipy")
    for source in sources:
        scene = as_scene(source, SceneOptions())
        assert scene.georeference
        check_series(scene)


@pytest.mark.parametrize(
    ("name", "options"),
    [("c.nc", {}), ("c.zarr", {"zarr_format": 2, "consolidated": True}), ("c.zarr", {"zarr_format": 3})],
)
def test_scale_and_fill(tmp_path, name, options):
    series = SERIES.copy()
    series[1, :, :5] = np.nan
    chunks = {"chunks" if "zarr" in name else "chunksizes": (2, 16, 16)}
    packed = {"dtype": "int16", "scale_factor": 0.002, "add_offset": -20.0, "_FillValue": 32767} | chunks
    path = saved(cube(db(series)), tmp_path / name, encoding={"VV": packed, "VH": packed}, **options)
    scene = open_scene(path)
    check_series(scene, series, rtol=1e-3)
    assert scene.format == ("Zarr" if "zarr" in name else "netCDF")
    assert "passed over: B04" in notes(scene)
    check_series(open_scene(path, dates="2023-04-15/", channels="VV,VH"), series[1:], DAYS[1:], rtol=1e-3)


def test_a_file_for_each_channel_or_date(tmp_path):
    vv, vh = (saved(cube()[name].rename("band"), tmp_path / f"s_{name}.nc") for name in ("VV", "VH"))
    check_series(open_scene(tmp_path))
    check_series(open_scene(f"VV={vv},VH={vh}"))
    (tmp_path / "days").mkdir()
    for step, name in enumerate("cab"):
        saved(cube().isel(time=step), tmp_path / "days" / f"{name}.nc")
    check_series(open_scene(tmp_path / "days"))


def test_a_dict_of_data_arrays_keeps_their_coordinates():
    data = LAYOUTS["from the south-east"](cube())
    check_series(as_scene({"VV": data.VV, "VH": data.VH}, SceneOptions()))


@pytest.mark.parametrize(
    "attributes",
    [
        {"epsg_code": "EPSG:32631"},
        {"proj4": "+proj=utm +zone=31 +datum=WGS84 +no_defs"},
        {
            "grid_mapping_name": "transverse_mercator",
            "longitude_of_central_meridian": 3,
            "scale_factor_at_central_meridian": 0.9996,
            "false_easting": 500_000,
        },
    ],
)
def test_a_grid_mapping_without_wkt(attributes):
    scene = as_scene(cube().assign_coords(spatial_ref=((), 0, attributes)), SceneOptions())
    point = np.array([[600_000.0, 5_800_000.0]])
    np.testing.assert_allclose(reprojected(point, scene.georeference.crs, "EPSG:32631"), point, rtol=0, atol=0.01)


def test_a_fill_value_in_memory():
    data = cube().isel(time=0).copy(deep=True)
    data.VV[0, 0], data.VV.attrs["nodata"] = 7, 7
    assert np.argwhere(~as_scene(data, SceneOptions()).read().valid).tolist() == [[0, 0]]


def test_orbit_directions_by_date():
    data = cube().assign_coords({"sat:orbit_state": ("time", ["ascending", "descending", "ascending"])})
    assert list(as_scene(data, SceneOptions()).layers) == ["asc.date1", "asc.date2", "desc"]


def test_an_axis_of_unnamed_bands():
    data = cube()[["VV", "VH"]].to_dataarray("band").assign_coords(band=[1, 2])
    check_series(as_scene(data, SceneOptions(channels=["VV", "VH"])))


def test_a_variable_as_plain_values(tmp_path):
    for matrix in ("B04:VALUES", "s1.B04:VALUES"):
        assert (
            open_scene(f"s1={saved(cube(), tmp_path / f'{len(matrix)}.nc')}", matrix).kinds["s1.B04.date3"] == "VALUES"
        )
    scene = as_scene(cube(), SceneOptions("B04:VALUES"))
    assert [layer.day for layer in scene.by_series()["B04"]] == DAYS
    np.testing.assert_allclose(scene.read().layers["B04.date2"].planes[0], 9 * SERIES[1, 0], 1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.drop_vars("time"), "has no dates"),
        (lambda data: data.assign_coords(x=np.arange(SHAPE[1]) ** 2), "not evenly spaced"),
        (lambda data: data.isel(time=[]), "is empty"),
        (
            lambda data: data.assign_coords(
                time=("time", [1, 2, 3], {"units": "days since 2023-01-01", "calendar": "360_day"})
            ),
            "360_day calendar",
        ),
    ],
)
def test_what_cannot_be_placed_or_dated_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        as_scene(change(cube()), SceneOptions())


def test_an_upload_keeps_the_limits_of_hdf5(tmp_path):
    def upload(path):
        return uploaded([("tile", path, "")])

    path = saved(cube(), tmp_path / "c.nc", encoding={"VV": {"zlib": True}})
    check_series(upload(path))
    assert upload(path).format == "netCDF"
    with h5py.File(path, "r+") as file:
        file["other"] = h5py.ExternalLink("elsewhere.nc", "VV")
    with pytest.raises(InputError, match="links are never followed"):
        upload(path)
    with pytest.raises(InputError, match="gzip alone"):
        upload(saved(cube(), path, encoding={"VV": {"compression": "lzf"}}))
    banded = LAYOUTS["an axis of bands"](cube())
    check_series(upload(saved(banded, path)))
    with pytest.raises(InputError, match="a few short labels"):
        upload(saved(banded.assign_coords(bands=["VH", "B" * 999, "VV"]), path))
    with pytest.raises(InputError, match="nccopy"):
        upload(saved(cube(), path, engine="scipy"))


def test_a_real_cube_of_scaled_decibels(data):
    scene = open_scene(data / "series/belgium/2018.nc")
    assert len(scene.layers) == 159
    assert scene.layers["date1"].day == date(2017, 8, 1)
    assert crs_text(scene.georeference.crs) == "EPSG:32631"
    assert scene.georeference.transform == (20, 0, 501360, 0, -20, 5629680)
    assert stored(scene)[0, 0, 0, 0] == pytest.approx(0.0864709, rel=1e-5)


def test_a_real_cube_of_openeo(data):
    path = data / "products/openeo-netcdf/worldcereal_preprocessed_inputs.nc"
    scene = open_scene(path, units="amplitude", gain_db=-83)
    assert len(scene.layers) == 12
    assert scene.layers["date1"].day == date(2020, 11, 1)
    assert scene.georeference.transform == (10, 0, 664000, 0, -10, 5612120)
    with h5py.File(path) as file:
        expected = file["S1-SIGMA0-VV"][:].view("u2").astype(float) ** 2 * 10**-8.3
    np.testing.assert_allclose(stored(scene)[:, 0], expected, 1e-5)


@pytest.mark.parametrize("name", ["slc.dim", "slc.nc"])
@pytest.mark.parametrize("channels", [None, "VH,VV"])
def test_a_real_c2_with_vh_first(data, name, channels):
    def plane(element):
        return np.fromfile(data / f"products/snap-c2/slc.data/{element}.img", ">f4").reshape(206, 500)

    scene = open_scene(data / "products/snap-c2" / name, channels=channels)
    expected = np.array([plane("C22"), plane("C12_real"), -plane("C12_imag"), plane("C11")])
    np.testing.assert_array_equal(np.nan_to_num(stored(scene)[0]), expected)
    assert ("exchanged" in notes(scene)) == (channels is None)


def test_labels_are_turned_with_their_cube(tmp_path):
    data = cube().isel(time=0)
    labels = xarray.where(data.y > data.y[9], 1, 2).broadcast_like(data.VV).transpose("y", "x")
    data = (data[["VV", "VH"]] * labels**5).isel(y=slice(None, None, -1))
    for given in (labels, labels.sortby("y").T, labels.values[::-1]):
        model = polcover.train(data, given, "m", recipe="wishart", registry=tmp_path)
        assert (model.classify(data).labels == labels.values).mean() > 0.8


def test_cubes_and_catalogues_on_a_web_server(tmp_path):
    saved(cube(), tmp_path / "c.zarr", zarr_format=2, consolidated=True)
    item = {"type": "Feature", "stac_version": "1.0.0", "assets": {"data": {"href": "../c.nc"}}}
    saved(cube(), tmp_path / "c.nc")
    (tmp_path / "items").mkdir()
    (tmp_path / "items" / "search").write_text(json.dumps({"type": "FeatureCollection", "features": [item]}))
    with web_server(tmp_path, index=False) as server:
        for name in ("c.zarr", "c.nc", "items/search?limit=9"):
            scene = open_scene(f"{server.url}/{name}")
            check_series(scene)
            assert files_of(f"{server.url}/{name}", scene)
        with pytest.raises(InputError, match=r"absent\.zarr"):
            open_scene(f"{server.url}/absent.zarr")
