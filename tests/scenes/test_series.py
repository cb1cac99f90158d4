"""Series from stacks, folders, catalogues, arrays and uploads. The data is simulated."""

import json
import zipfile
from datetime import date, timedelta

import numpy as np
import pytest
import rasterio

from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.inference.tiling import as_scene
from polcover.matrices import plane_names, to_planes
from polcover.scenes import open_scene
from polcover.scenes.containers import batches, gdal_bands
from polcover.scenes.dates import Period, describe_dates, parse_period, time_in
from polcover.scenes.options import SceneOptions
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
    stack,
    stored,
    uploaded,
)
from tests.support import run, speckle, to_c3, write_polsarpro, write_raster

PAIR = ["VV", "VH"]
NORTH = np.arange(SHAPE[0])[:, None] < 10


@pytest.mark.parametrize(
    "name", ["20230403T172600_20250101", "2023_20230403", "2023/04/03", "x_2023-04-03_20250101", "VV_mst_03Apr2023"]
)
def test_the_first_date_in_a_name(name):
    assert time_in(name).day == DAYS[0]


def test_dates_are_summed_up():
    assert describe_dates(DAYS[::-1] * 2) == "3 dates, 2023-04-03 to 2023-04-27"
    assert describe_dates(DAYS[:1]) == "1 date, 2023-04-03"


@pytest.mark.parametrize(
    ("text", "first", "last"),
    [
        ("2023-03-01/2023-10-31", date(2023, 3, 1), date(2023, 10, 31)),
        ("2023-03-01T00:00:00Z/20231031", date(2023, 3, 1), date(2023, 10, 31)),
        ("2024-02", date(2024, 2, 1), date(2024, 2, 29)),
        ("2022/2023", date(2022, 1, 1), date(2023, 12, 31)),
        ("../2023-03-01", date.min, date(2023, 3, 1)),
        ((date(2023, 3, 1), None), date(2023, 3, 1), date.max),
    ],
)
def test_periods(text, first, last):
    assert parse_period(text) == Period(first, last)


@pytest.mark.parametrize("text", ["", "June", "2023-10-31/2023-03-01", "2023-02-30/", "01/03/2023", "2023/2024/2025"])
def test_what_is_no_period_is_refused(text):
    with pytest.raises(InputError, match="FROM/TO"):
        parse_period(text)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_bands_go_by_name_and_date(tmp_path, interleave):
    bands = list(dated_bands(db(SERIES)).items())
    path = stack(tmp_path / "s.tif", [bands[at] for at in (5, 0, 3, 4, 2, 1)], interleave=interleave)
    check_series(open_scene(path))
    check_series(open_scene(path, channels=["VV", "VH"]))
    check_series(open_scene(path, dates="2023-04-15/"), SERIES[1:], DAYS[1:])
    check_series(open_scene(f"s1={path}"), prefix="s1.")


def test_one_date_of_a_series_is_a_dated_layer(tmp_path):
    path = stack(tmp_path / "s.tif", dated_bands())
    assert open_scene(path, dates="2023-04-15").metadata.dates == {"main": (DAYS[1], "")}
    assert open_scene(f"s1={path}", dates="2023-04-15").metadata.dates == {"s1": (DAYS[1], "")}


def test_a_period_needs_dates_in_it(tmp_path):
    with pytest.raises(InputError, match="3 dates, 2023-04-03 to 2023-04-27, and none in the period"):
        open_scene(stack(tmp_path / "s.tif", dated_bands()), dates="2024")
    with pytest.raises(InputError, match="names no dates"):
        open_scene(stack(tmp_path / "s.tif", {"VV": VV}), dates="2024")


@pytest.mark.parametrize("fill", [np.nan, 0, -9999])
def test_slices_of_one_day_are_one_acquisition(tmp_path, fill):
    bands = {name: band for name, band in dated_bands(db(SERIES)).items() if "0415" not in name}
    for name, covered in (("S1A_20230415T172600_BEEF", NORTH), ("S1A_20230415T172625_FACE", ~NORTH)):
        bands |= {f"{name}_{c}": np.where(covered, db(band), fill) for c, band in zip(PAIR, SERIES[1], strict=True)}
    scene = open_scene(stack(tmp_path / "s.tif", bands))
    check_series(scene)
    assert "joined into one acquisition, on 2023-04-15" in notes(scene)


def test_orbit_directions_are_separate_series(tmp_path):
    bands = {f"{name}_{way}": band for way in ("ASC", "DESCENDING") for name, band in dated_bands().items()}
    scene = open_scene(stack(tmp_path / "s.tif", bands))
    assert list(scene.layers) == [f"{way}.date{number}" for way in ("asc", "desc") for number in (1, 2, 3)]
    assert scene.layers["desc.date1"].orbit == "descending"
    assert "kept apart" in notes(scene)


def test_a_date_that_lacks_a_channel_is_left_out_by_name(tmp_path):
    scene = open_scene(stack(tmp_path / "s.tif", {k: v for k, v in dated_bands().items() if k != "20230415_VH"}))
    check_series(scene, SERIES[::2], DAYS[::2])
    assert "left out: 2023-04-15" in notes(scene)


def test_dates_in_different_units_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"some dates .* look like decibels and others like power"):
        open_scene(stack(tmp_path / "s.tif", dated_bands([SERIES[0], db(SERIES[1]), SERIES[2]])))


def test_info_counts_any_date_as_data_and_gives_the_gaps(tmp_path):
    series = SERIES.copy()
    series[1, :, :, :8] = np.nan
    series[:, :, :6] = np.nan
    path = stack(tmp_path / "s.tif", dated_bands(series))
    facts = json.loads(run("info", path, "--json"))
    assert facts["no_data_share"] == 6 / 24
    assert facts["gap_share"] == pytest.approx(8 / 32 / 3)
    assert "25.00% on 2023-04-15" in run("info", path)


@pytest.mark.parametrize("room", [2**30, 4 * VV.nbytes])
def test_interleaved_bands_are_read_together_and_only_in_the_period(tmp_path, monkeypatch, room):
    scene = open_scene(stack(tmp_path / "s.tif", dated_bands(), interleave="pixel"), dates="2023-04-15/")
    calls, read = [], rasterio.DatasetReader.read
    monkeypatch.setattr(batches, "_BYTES_A_THREAD", room)
    monkeypatch.setattr(rasterio.DatasetReader, "read", lambda *a, **k: calls.append(a[1]) or read(*a, **k))
    for layer in scene.layers.values():
        layer.read(Window(0, 0, 20, 30))
    assert calls == [[3, 4, 5, 6]]


def test_more_files_than_stay_open(tmp_path, monkeypatch):
    monkeypatch.setattr(gdal_bands, "_MOST_KEPT_OPEN", 0)
    for day, pair in zip(DAYS, SERIES, strict=True):
        write_raster(tmp_path / f"{day}.tif", pair, PAIR)
    check_series(open_scene(tmp_path))


def test_over_a_thousand_bands(tmp_path):
    days = [DAYS[0] + timedelta(number) for number in range(520)]
    scene = open_scene(stack(tmp_path / "s.tif", dated_bands([SERIES[0, :, :4, :4]] * 520, days)))
    assert scene.layers["date520"].day == days[-1]


@pytest.mark.parametrize(
    "pattern",
    [
        "openEO_{day}Z.tif",
        "s1a_31UFU_{channel}_ASC_088_{day:%Y%m%d}txxxxxx.tif",
        "{day}/{channel}.tif",
        "{day:%Y}/{day:%Y%m%d}/scene.tif",
        "{day:%Y/%m/%d}/scene.tif",
        "{channel}/{channel}_{day:%d%b%Y}.tif",
        "S1_{day:%Y%m%d}_{channel}_{number:03}.tif",
    ],
)
def test_folders_of_dated_files(tmp_path, pattern):
    for day, pair in zip(DAYS, SERIES, strict=True):
        for number, channel in enumerate(PAIR):
            path = tmp_path / pattern.format(day=day, channel=channel, number=number)
            path.parent.mkdir(parents=True, exist_ok=True)
            write_raster(path, pair[number]) if "channel" in pattern else write_raster(path, pair, PAIR)
    check_series(open_scene(tmp_path))
    check_series(open_scene(tmp_path, dates="/2023-04-20"), SERIES[:2], DAYS[:2])


def test_undated_files_beside_dates_are_left_out_and_a_pattern_selects(tmp_path):
    for day, pair in zip(DAYS, SERIES, strict=True):
        write_raster(tmp_path / f"s1_{day}.tif", pair, PAIR)
    write_raster(tmp_path / "labels.tif", np.ones(SHAPE, "u1"))
    assert "left out: labels.tif" in notes(open_scene(tmp_path))
    check_series(open_scene(tmp_path / "s1_*.tif"))


def test_a_folder_of_zipped_dates(tmp_path):
    (tmp_path / "zips").mkdir()
    for day, pair in zip(DAYS, SERIES, strict=True):
        with zipfile.ZipFile(tmp_path / "zips" / f"S1A_{day:%Y%m%d}.zip", "w") as archive:
            archive.write(write_raster(tmp_path / "s.tif", pair, PAIR), "product/s.tif")
    check_series(open_scene(tmp_path / "zips"))


def test_tags_date_a_file(tmp_path):
    for name, day, pair in zip("cba", DAYS, SERIES, strict=True):
        with rasterio.open(write_raster(tmp_path / f"{name}.tif", pair, PAIR), "r+") as raster:
            raster.update_tags(ACQUISITION_DATETIME=f"{day:%Y:%m:%d}T17:26:00Z", TIFFTAG_DATETIME="2025:01:01 00:00:00")
    check_series(open_scene(tmp_path))


def test_one_file_of_many_dates_for_each_channel(tmp_path):
    names = [str(day) for day in DAYS]
    vv = write_raster(tmp_path / "s_VV.tif", SERIES[:, 0], names)
    write_raster(tmp_path / "s_VH.tif", SERIES[::-1, 1], names[::-1])
    check_series(open_scene(tmp_path))
    check_series(open_scene(vv))
    a, b = vv.rename(tmp_path / "a.tif"), (tmp_path / "s_VH.tif").rename(tmp_path / "b.tif")
    check_series(open_scene(f"VV={a},VH={b}"))
    assert open_scene(a).kinds == {"date1": "I", "date2": "I", "date3": "I"}


def test_quad_pol_series(tmp_path):
    tiles = [speckle(SHAPE, seed) for seed in range(3)]
    expected = np.array([to_planes(tile) for tile in tiles])
    for day, tile, kind in zip(DAYS, tiles, ("T3", "C3", "T3"), strict=True):
        (tmp_path / "in" / str(day)).mkdir(parents=True)
        write_polsarpro(tmp_path / "in" / str(day) / kind, tile if kind == "T3" else to_c3(tile), kind)
    names = [f"{name}_{day:%Y%m%d}" for day in DAYS for name in plane_names("T3")]
    arrays = {f"{day:%Y%m%d}/T3": tile for day, tile in zip(DAYS, tiles, strict=True)}
    (tmp_path / "flat").mkdir()
    for name, plane in zip(names, expected.reshape(-1, *SHAPE), strict=True):
        write_raster(tmp_path / "flat" / f"{name}.tif", plane)
    for source in (tmp_path / "in", tmp_path / "flat", write_raster(tmp_path / "s.tif", expected, names), arrays):
        scene = as_scene(source, SceneOptions())
        assert [(layer.kind, layer.day) for layer in scene.layers.values()] == [("T3", day) for day in DAYS]
        np.testing.assert_allclose(stored(scene), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("key", "prefix"), [("{0}_{1}", ""), ("{0}/{1}", ""), ("s1/{0}_{1}", "s1."), ("s1/{0}/{1}", "s1.")]
)
def test_dated_arrays(key, prefix):
    arrays = {key.format(*name.split("_")): band for name, band in dated_bands().items()}
    check_series(as_scene(arrays, SceneOptions()), prefix=prefix)


def test_a_dates_mask_is_its_own_gap():
    arrays = {name.replace("_", "/"): band for name, band in dated_bands().items()}
    expected = SERIES.copy()
    expected[1, :, 10:] = np.nan
    check_series(as_scene(arrays | {"20230415/mask": np.broadcast_to(NORTH, SHAPE)}, SceneOptions()), expected)


def test_a_pixel_masked_in_one_channel_is_no_data():
    masked = np.ma.masked_array(db(VH), np.broadcast_to(NORTH, SHAPE))
    scene = as_scene({"VV": db(VV), "VH": masked}, SceneOptions())
    np.testing.assert_array_equal(scene.read().valid, ~masked.mask)


@pytest.mark.parametrize("field", ["tile.{number}", "{channel}.{date}", "{day}_{channel}"])
def test_uploaded_dates(tmp_path, field):
    files = []
    for number, (name, band) in enumerate(dated_bands().items()):
        day, channel = name.split("_")
        key = field.format(number=number + 1, date=number // 2 + 1, day=day, channel=channel)
        files.append((key, write_raster(tmp_path / f"{name}.tif", band), "" if "day" in field else f"{name}.tif"))
    check_series(uploaded(files))


def stac_items(folder):
    """Hundredths of a decibel, in files that say nothing of themselves."""
    for number, (day, pair) in enumerate(zip(DAYS, SERIES, strict=True)):
        assets = {"preview": {"href": "absent.tif", "roles": ["overview"]}, "schema-vv": {"href": "absent.xml"}}
        for at, channel in enumerate(PAIR):
            write_raster(folder / f"{number} {at}.tif", np.rint(500 * db(pair[at])).astype("i4"))
            described = {"raster:bands": [{"scale": 0.002, "unit": "dB"}], "sar:polarizations": [channel]}
            assets[f"data{at}"] = {"href": f"./{number}%20{at}.tif", **described}
        properties = {"datetime": f"{day}T17:26:00Z", "sat:orbit_state": "ascending"}
        yield {
            "type": "Feature",
            "stac_version": "1.0.0",
            "id": str(number),
            "properties": properties,
            "assets": assets,
        }


def test_stac_items_and_collections(tmp_path):
    items = list(stac_items(tmp_path))
    for item in items:
        (tmp_path / f"{item['id']}.json").write_text(json.dumps(item))
    links = [{"rel": "item", "href": f"{item['id']}.json"} for item in items]
    (tmp_path / "catalog.json").write_text(json.dumps({"type": "Catalog", "stac_version": "1.0.0", "links": links}))
    (tmp_path / "all.json").write_text(json.dumps({"type": "FeatureCollection", "features": items[::-1]}))
    for name in ("catalog.json", "all.json"):
        check_series(open_scene(tmp_path / name), rtol=1e-3)
    assert open_scene(tmp_path / "1.json").metadata.dates == {"main": (DAYS[1], "")}
    assert open_scene(tmp_path / "1.json").layers["main"].orbit == "ascending"
    (tmp_path / "0 0.tif").unlink()
    check_series(open_scene(tmp_path / "all.json", dates="2023-04-10/"), SERIES[1:], DAYS[1:], rtol=1e-3)
    with pytest.raises(InputError, match=r"names the asset .*0 0.tif, which does not exist"):
        open_scene(tmp_path / "all.json")


def test_damaged_stac_is_refused(tmp_path):
    (tmp_path / "item.json").write_text('{"stac_version": "1.0.0", "assets": {"vv": 3}}')
    with pytest.raises(InputError, match="not valid STAC"):
        open_scene(tmp_path / "item.json")
