"""What files state of their bands' names, times, validity and place is read. The data is simulated."""

import json
from datetime import date, timedelta

import h5py
import numpy as np
import pytest
import rasterio.warp

from polcover.errors import InputError
from polcover.scenes import open_scene
from tests.scenes.scenes import (
    DAYS,
    SERIES,
    SHAPE,
    VH,
    VV,
    check_series,
    dated_bands,
    db,
    notes,
    shifted,
    stack,
    stored,
    write_dimap,
)
from tests.scenes.test_cubes import cube, saved
from tests.scenes.test_products import write_nisar
from tests.support import UTM, run, write_raster

PAIR = ["VV", "VH"]
WEST = np.indices(SHAPE)[1] < 8


def written(path, *arguments, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_raster(path, *arguments, **options)


def orbits(scene):
    return {name: [layer.day for layer in dates] for name, dates in scene.by_series().items()}


def test_a_folder_for_each_channel(tmp_path):
    for day, pair in zip(DAYS, SERIES, strict=True):
        for channel, values in zip(PAIR, pair, strict=True):
            written(tmp_path / channel / f"S1_{day}.tif", values)
    for path in (tmp_path, f"VV={tmp_path}/VV,VH={tmp_path}/VH"):
        check_series(open_scene(path))


def test_files_that_are_named_for_their_period_and_then_their_date(tmp_path):
    for day, pair in zip(DAYS, SERIES, strict=True):
        write_raster(tmp_path / f"S1_2023-04-01_2023-06-30_{day:%Y%m%d}.tif", pair, PAIR)
    check_series(open_scene(tmp_path))


def test_optical_bands_of_one_day_are_plain_values(tmp_path):
    for band, level in ("B04", 500), ("B08", 3000):
        written(tmp_path / "s2" / f"T31UFU_20230601T104621_{band}_10m.tif", np.full(SHAPE, level, "u2"))
    scene = open_scene(f"s1={write_raster(tmp_path / 's1.tif', SERIES[0], PAIR)},s2={tmp_path / 's2'}")
    assert scene.kinds == {"s1": "C2", "s2.B04": "VALUES", "s2.B08": "VALUES"}
    assert [scene.read().layers[name].planes.mean() for name in ("s2.B04", "s2.B08")] == [500, 3000]


@pytest.mark.parametrize("names", ["B1 B2 B3 B4 B8", "B2 B3 B4 QA60"])
def test_optical_bands_with_one_other(tmp_path, names):
    optical = stack(tmp_path / "o.tif", dict.fromkeys(names.split(), VV))
    scene = open_scene(f"s1={write_raster(tmp_path / 's1.tif', SERIES[0], PAIR)},s2={optical}")
    assert scene.kinds == {"s1": "C2"} | {f"s2.{name}": "VALUES" for name in names.split() if name != "QA60"}


@pytest.mark.parametrize(("first", "step"), [((0, 0), 1024), ((2000, 1001), 1), ((2010, 10), 1)])
def test_offsets_of_tiles_are_no_dates(tmp_path, first, step):
    for row, column in np.ndindex(3, 3):
        part = SERIES[0, :, 8 * row : 8 * row + 8, 8 * column : 8 * column + 8]
        path = tmp_path / f"tile_{first[0] + step * row}_{first[1] + step * column}.tif"
        write_raster(path, part, PAIR, transform=shifted(8 * column, 8 * row))
    np.testing.assert_array_equal(stored(open_scene(tmp_path)), SERIES[:1, ..., :24])
    assert not open_scene(tmp_path).metadata.dates


def test_the_mask_of_card4l(tmp_path):
    for name, values in {"VV": VV, "VH": VH, "MASK": (1 + WEST).astype("u1")}.items():
        path = write_raster(tmp_path / f"s1_rtc_02F5EA_N52E005_2023_04_03_{name}.tif", values)
    for scene in (open_scene(tmp_path), open_scene(str(path).replace("_MASK", "_VV"))):
        np.testing.assert_array_equal(scene.read().valid, ~WEST)
        assert "CARD4L mask" in notes(scene)


@pytest.mark.parametrize(
    "name", ["S1A__IW___{letter}_{day}T{time}_{channel}_gamma0-rtc", "S1A_IW_GRDH_1SDV_{day}T{time}_{channel}"]
)
def test_both_passes_on_one_day(tmp_path, name):
    bands = {
        name.format(letter=letter, day=key[:8], time=time, channel=key[9:]): gain * values
        for key, values in dated_bands().items()
        for letter, time, gain in (("D", "055000", 0.5), ("A", "172600", 1))
    }
    for stem, values in bands.items():
        written(tmp_path / "files" / f"{stem}.tif", values)
    for scene in (open_scene(tmp_path / "files"), open_scene(stack(tmp_path / "stack.tif", bands))):
        assert orbits(scene) == {"asc": DAYS, "desc": DAYS}
        np.testing.assert_allclose(stored(scene), np.concatenate([SERIES, SERIES / 2]))


def test_passes_of_unknown_directions_get_a_note(tmp_path):
    bands = {f"{day:%Y%m%d}T{time}_HH": VV for day in DAYS for time in ("055000", "172600")}
    scene = open_scene(stack(tmp_path / "s.tif", bands))
    assert (len(scene.layers), "may be of both orbit directions" in notes(scene)) == (6, True)


@pytest.mark.parametrize(
    ("usual", "odd", "message"),
    [
        (db(SERIES), [SERIES[1, 0], db(SERIES[1, 1])], "decibels and others like power"),
        (SERIES, np.sqrt(SERIES[1] * 10**8.3), "digital numbers and others"),
        (SERIES, SERIES[1, ::-1], "first on some dates or tiles and second on others"),
    ],
)
def test_one_date_that_is_unlike_the_others(tmp_path, usual, odd, message):
    for day, pair in zip(DAYS, (usual[0], np.array(odd), usual[2]), strict=True):
        write_raster(tmp_path / f"{day}.tif", pair)
    with pytest.raises(InputError, match=message):
        open_scene(tmp_path)


def test_a_pass_over_midnight_is_one(tmp_path):
    write_raster(tmp_path / "S1_20230403T235950.tif", SERIES[0, ..., :16], PAIR)
    write_raster(tmp_path / "S1_20230404T000015.tif", SERIES[0, ..., 16:], PAIR, transform=shifted(16))
    np.testing.assert_array_equal(stored(open_scene(tmp_path)), SERIES[:1])


def test_an_orbits_source_is_not_its_direction():
    said = {"s1:orbit_source": ["RESORB", "RESORB", "PREORB"], "sat:orbit_state": ["ascending", "descending"] * 2}
    for names in (list(said), list(said)[::-1]):
        data = cube().assign_coords({name: ("time", said[name][:3]) for name in names})
        assert orbits(open_scene(data)) == {"asc": DAYS[::2], "desc": DAYS[1:2]}


def test_nisars_identification(tmp_path):
    days = [date(2026, 7, 1) + timedelta(6 * number) for number in range(4)]
    for number, day in enumerate(days):
        path = write_nisar(tmp_path / f"granule{3 - number}.h5", "GCOV", {"HHHH": VV * (1 + number), "HVHV": VH})
        with h5py.File(path, "r+") as file:
            facts = file["science/LSAR/identification"]
            facts["orbitPassDirection"] = np.bytes_(("Ascending", "Descending")[number % 2])
            facts["zeroDopplerStartTime"] = np.bytes_(f"{day}T00:34:02.000000")
    assert orbits(open_scene(tmp_path)) == {"asc": days[::2], "desc": days[1::2]}
    item = {"type": "Feature", "stac_version": "1.0.0", "properties": {}, "assets": {"x": {"href": path.name}}}
    (tmp_path / "item.json").write_text(json.dumps(item))
    for scene in (open_scene(path), open_scene(tmp_path / "item.json")):
        assert (scene.layers["main"].day, scene.layers["main"].orbit) == (days[-1], "descending")


@pytest.mark.parametrize("form", ["{channel}_{day:%Y_%m}", "{day:%Y%m}_{channel}", "{channel}_{day:%b%Y}"])
def test_monthly_composites_are_a_series(tmp_path, form):
    months = [date(2022, 11, 15), date(2022, 12, 15), date(2023, 1, 15)]
    names = [form.format(channel=channel, day=day) for day in months for channel in PAIR]
    check_series(open_scene(write_raster(tmp_path / "s.tif", SERIES, names)), days=months)


def test_numbered_steps_go_by_their_numbers(tmp_path):
    bands = {f"{step}_{name}": (1 + step) * values for step in range(12) for name, values in (("VV", VV), ("VH", VH))}
    path = stack(tmp_path / "sorted.tif", sorted(bands.items()))
    np.testing.assert_array_equal(stored(open_scene(path)).reshape(-1, *SHAPE), list(bands.values()))
    assert "Kind          12 layers, layer1 to layer12: C2\n" in run("info", path)


def test_steps_in_a_file_for_each_channel(tmp_path):
    vv, vh = (
        write_raster(tmp_path / f"s1_{name}.tif", SERIES[:, at], [name] * 3) for at, name in enumerate(("vv", "vh"))
    )
    for path in (vv, f"VV={vv},VH={vh}"):
        np.testing.assert_array_equal(stored(open_scene(path)), SERIES)


@pytest.mark.parametrize("writer", ["stackstac", "sentle", "bounds"])
def test_coordinates_of_corners(tmp_path, writer):
    data = cube()
    data = data.assign_coords(x=data.x - 5, y=data.y + 5)
    if writer == "stackstac":
        data.attrs["transform"] = list(UTM["transform"])[:6]
    for axis, step in ("x", 10), ("y", -10):
        data[axis].attrs |= {"sentle": {"coord_save_mode": "top-left"}, "bounds": {"bounds": f"{axis}b"}}.get(
            writer, {}
        )
        if writer == "bounds":
            data[f"{axis}b"] = (axis, "two"), data[axis].values[:, None] + [0, step]
    check_series(open_scene(saved(data, tmp_path / "c.nc")))


def test_an_ellipsoid_by_its_axes(tmp_path):
    mapping = {
        "grid_mapping_name": "lambert_azimuthal_equal_area",
        "latitude_of_projection_origin": 52.0,
        "longitude_of_projection_origin": 10.0,
        "false_easting": 4321000.0,
        "false_northing": 3210000.0,
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.314140356,
    }
    scene = open_scene(saved(cube().assign_coords(spatial_ref=((), 0, mapping)), tmp_path / "c.nc"))
    moved = rasterio.warp.transform(scene.georeference.crs, "EPSG:3035", [500000], [5800000])
    np.testing.assert_allclose(np.ravel(moved), [500000, 5800000], atol=0.01, rtol=0)


@pytest.mark.parametrize("registration", ["pixel", "node"])
def test_geozarrs_transform(registration):
    shift = 0.5 * (registration == "node")
    attributes = {"proj:code": UTM["crs"], "spatial:registration": registration}
    attributes["spatial:transform"] = list(shifted(shift, shift))[:6]
    scene = open_scene(cube().drop_vars(["x", "y", "spatial_ref"]).assign_attrs(attributes))
    assert scene.georeference
    check_series(scene)


@pytest.mark.parametrize(
    "attributes", [{"valid_range": [0, 50]}, {"valid_max": 50}, {"missing_value": 99}, {"nodata": 99}]
)
def test_what_cf_calls_invalid_is_no_data(tmp_path, attributes):
    data = cube(np.where(WEST, np.float32(99), SERIES))
    for name in PAIR:
        data[name].attrs |= attributes
    np.testing.assert_array_equal(open_scene(saved(data, tmp_path / "c.nc")).read().valid, ~WEST)


@pytest.mark.parametrize("name", ["mask", "quality"])
def test_a_mask_with_cfs_flags(tmp_path, name):
    data = cube()
    data.VV.attrs["ancillary_variables"] = "quality"
    data[name] = ("y", "x"), 2 * WEST.astype("u1"), {"flag_values": [0, 2], "flag_meanings": "valid layover"}
    np.testing.assert_array_equal(open_scene(saved(data, tmp_path / "c.nc")).read().valid, ~WEST)


def test_elevation_in_a_snap_product(tmp_path):
    path = write_dimap(tmp_path, {"Sigma0_VV": VV, "Sigma0_VH": VH, "elevation": 100 * VV - 5})
    assert "passed over: elevation" in notes(open_scene(path))
    np.testing.assert_array_equal(
        open_scene(path, "elevation:VALUES").read().layers["elevation"].planes, [100 * VV - 5]
    )


def test_tiles_of_plain_values_with_a_fill_that_they_do_not_declare(tmp_path):
    heights = np.where(WEST, -9999, 100 * VV - 5).astype("f4")
    written(tmp_path / "dem" / "a.tif", heights[:, :16], ["elevation"])
    written(tmp_path / "dem" / "b.tif", heights[:, 16:], ["elevation"], transform=shifted(16))
    scene = open_scene(f"s1={write_raster(tmp_path / 's.tif', SERIES[0], PAIR)},dem={tmp_path / 'dem'}")
    np.testing.assert_array_equal(scene.read().valid, ~WEST)
    np.testing.assert_array_equal(scene.read().layers["dem"].planes[0, ~WEST], heights[~WEST])
    assert "holds -9999, which is taken as no-data" in notes(scene)


def test_dated_plain_values_are_a_series(tmp_path):
    radar = stack(tmp_path / "s1.tif", dated_bands())
    bands = stack(tmp_path / "bands.tif", {f"NDVI_{day:%Y%m%d}": VV - at for at, day in enumerate(DAYS)})
    for at, day in enumerate(DAYS):
        written(tmp_path / "folder" / f"NDVI_{day}.tif", VV - at, ["NDVI"])
    for optical in (bands, tmp_path / "folder"):
        scene = open_scene(f"s1={radar},ndvi={optical}", dates="2023-04-10/")
        assert orbits(scene) == {"s1": DAYS[1:], "ndvi": DAYS[1:]}
        np.testing.assert_array_equal(scene.read().layers["ndvi.date2"].planes, [VV - 2])


@pytest.mark.parametrize(
    ("season", "days", "kept"),
    [
        ("03-01/10-31", ["2021-02-28", "2021-03-01", "2021-10-31", "2021-11-01"], slice(1, 3)),
        ("11-01/02-29", ["2021-10-31", "2021-11-01", "2022-02-28", "2022-03-01"], slice(1, 3)),
        ("03-01/10-31", ["2021-10-30", "2022-04-01", "2022-08-01", "2023-03-02"], slice(1, 3)),
    ],
)
def test_a_season_of_any_year(tmp_path, season, days, kept):
    path = stack(tmp_path / "s.tif", {f"{day}_VV": VV for day in days})
    assert orbits(open_scene(path, dates=season)) == {"main": [date.fromisoformat(day) for day in days[kept]]}
    with pytest.raises(InputError, match="none in the period"):
        open_scene(path, dates="01-02/01-03")


def test_a_rotated_grid_is_not_taken_for_longitudes():
    data = cube().assign_coords(spatial_ref=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"}))
    data.x.attrs["units"] = "degrees"
    assert open_scene(data).georeference.crs == ""
    assert "names no CRS that can be read" in notes(open_scene(data))


def test_a_projection_in_kilometres():
    utm = {"longitude_of_central_meridian": 3, "scale_factor_at_central_meridian": 0.9996, "false_easting": 500}
    data = cube().assign_coords(spatial_ref=((), 0, {"grid_mapping_name": "transverse_mercator", **utm}))
    data = data.assign_coords({axis: (axis, data[axis].values / 1000, {"units": "km"}) for axis in "xy"})
    place = open_scene(data).georeference
    corner = rasterio.warp.transform(place.crs, UTM["crs"], place.transform[2:3], place.transform[5:])
    np.testing.assert_allclose(np.ravel(corner), [500000, 5800000], atol=0.01, rtol=0)
