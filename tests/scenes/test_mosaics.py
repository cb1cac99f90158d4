"""Tiles as one scene, and plain values on the radar's grid. The data is simulated."""

import numpy as np
import pytest
import rasterio
import rasterio.warp
from rasterio import Affine

from polcover.errors import InputError
from polcover.geo.windows import Window, tiles
from polcover.inference.tiling import as_scene
from polcover.scenes import open_scene
from polcover.scenes.options import SceneOptions
from tests.scenes.scenes import (
    DAYS,
    SERIES,
    SHAPE,
    VH,
    VV,
    check_series,
    dated_bands,
    notes,
    shifted,
    stack,
    stored,
    uploaded,
)
from tests.support import UTM, write_raster

PAIR, BOTH = ["VV", "VH"], SERIES[0]
HEIGHTS = np.add.outer(np.arange(SHAPE[0]) / 4, np.arange(SHAPE[1]) / 2).astype("f4") - 4


def centres(scene, crs):
    """Each pixel's x and y in another CRS."""
    rows, columns = np.indices(scene.shape).reshape(2, -1) + 0.5
    x, y = Affine(*scene.georeference.transform) * (columns, rows)
    return np.reshape(rasterio.warp.transform(scene.georeference.crs, crs, x, y), (2, *scene.shape))


def test_tiles_are_one_scene(tmp_path):
    for name, left, right in (("b", 0, 20), ("a", 14, 32)):
        write_raster(tmp_path / f"{name}.tif", BOTH[..., left:right], PAIR, transform=shifted(left))
    scene = open_scene(tmp_path)
    np.testing.assert_array_equal(stored(scene), [BOTH])
    assert scene.georeference.transform == tuple(UTM["transform"])[:6]


def test_tiles_of_a_stack_are_one_series(tmp_path):
    for top, bottom in ((0, 10), (10, 24)):
        stack(tmp_path / f"s1-{top:010}.tif", dated_bands(SERIES[:, :, top:bottom]), transform=shifted(0, top))
    check_series(open_scene(tmp_path))


def test_bursts_and_their_masks_leave_gaps_in_their_own_date(tmp_path):
    expected = SERIES.copy()
    for step, day in enumerate(DAYS):
        for burst, (top, bottom) in enumerate([(0, 14), (10, 24)][: 1 if step == 1 else 2]):
            stem = f"OPERA_L2_RTC-S1_T009-01929{burst}-IW2_{day:%Y%m%d}T08474{burst}Z_20250101T162136Z_S1A_30_v1.0"
            mask = np.zeros((bottom - top, SHAPE[1]), "u1")
            mask[:, step] = 2
            for name, band in zip([*PAIR, "mask"], [*SERIES[step, :, top:bottom], mask], strict=True):
                write_raster(tmp_path / f"{stem}_{name}.tif", band, transform=shifted(0, top))
        expected[step, :, :, step] = np.nan
    expected[1, :, 14:] = np.nan
    scene = open_scene(tmp_path)
    check_series(scene, expected)
    assert scene.layers["date1"].calibration == "gamma0"


@pytest.mark.parametrize(("longitude", "zones"), [(6, (32631, 32632)), (180, (32660, 32601))])
def test_tiles_of_two_utm_zones(tmp_path, longitude, zones):
    """Each pixel holds its own number, so the right one can be worked out from its coordinates."""
    numbers, grids = np.arange(1, 1 + 300 * 200, dtype="f4").reshape(300, 200), []
    for side, zone in enumerate(zones):
        [x], [y] = rasterio.warp.transform("EPSG:4326", f"EPSG:{zone}", [longitude], [52])
        grids.append(Affine(20, 0, x - 3600 + 3200 * side, 0, -20, y))
        write_raster(tmp_path / f"{side}.tif", numbers + 1e5 * side, ["VV"], crs=f"EPSG:{zone}", transform=grids[-1])
    scene = open_scene(tmp_path)
    expected = np.full(scene.shape, np.nan)
    for side in (1, 0):
        columns, rows = np.floor(~grids[side] * tuple(centres(scene, f"EPSG:{zones[side]}"))).astype(int)
        inside = (rows >= 0) & (rows < 300) & (columns >= 0) & (columns < 200)
        expected[inside] = numbers[rows[inside], columns[inside]] + 1e5 * side
    [[values]] = stored(scene)
    assert np.isfinite(values).sum() > 1.8 * numbers.size
    assert np.isclose(values, expected, rtol=0, atol=0, equal_nan=True).mean() > 0.998
    assert "nearest pixel: 1.tif" in notes(scene)


def test_tiles_in_degrees_across_the_antimeridian(tmp_path):
    for name, left, west in (("east", 16, -180), ("west", 0, 180 - 16 * 0.001)):
        grid = Affine(0.001, 0, west, 0, -0.001, -17)
        write_raster(tmp_path / f"{name}.tif", BOTH[..., left : left + 16], PAIR, crs="EPSG:4326", transform=grid)
    np.testing.assert_array_equal(stored(open_scene(tmp_path)), [BOTH])


@pytest.mark.parametrize(
    ("bands", "transform", "message"),
    [
        (PAIR, shifted(0), "cover the same ground and name no dates"),
        (PAIR, shifted(9000, 9000), "lie far apart"),
        (PAIR, shifted(32) * Affine.scale(2), "has pixels of .* m and b.tif of .* m"),
        (["HH", "HV"], shifted(32), "hold different bands"),
    ],
)
def test_what_is_no_mosaic_is_refused(tmp_path, bands, transform, message):
    write_raster(tmp_path / "a.tif", BOTH, PAIR)
    write_raster(tmp_path / "b.tif", 2 * BOTH, bands, transform=transform)
    with pytest.raises(InputError, match=message):
        open_scene(tmp_path)


@pytest.mark.parametrize(
    ("layer", "file", "band", "options"),
    [
        ("x", "a", "elevation", {}),
        ("x", "a", "NDVI", {"channels": "VV,VH", "matrix": "C2", "units": "power", "gain_db": 3}),
        ("dem", "a", "", {}),
        ("x", "slope", "", {}),
        ("x", "a", "rain", {"matrix": "x:VALUES"}),
    ],
)
def test_plain_values_may_be_zero_or_negative(tmp_path, layer, file, band, options):
    radar, values = write_raster(tmp_path / "s.tif", BOTH, PAIR), stack(tmp_path / f"{file}.tif", {band: HEIGHTS})
    scene = open_scene(f"s1={radar},{layer}={values}", **options).read()
    assert scene.kinds == {"s1": "C2", layer: "VALUES"}
    assert scene.valid.all()
    np.testing.assert_array_equal(scene.layers[layer].planes[0], HEIGHTS)


def test_several_bands_of_values_and_arrays_of_them(tmp_path):
    radar, terrain = stack(tmp_path / "s.tif", dated_bands()), stack(tmp_path / "t.tif", {"slope": VV, "aspect": VH})
    assert list(open_scene(f"s1={radar},t={terrain}").layers)[2:] == ["s1.date3", "t.slope", "t.aspect"]
    arrays = {"s1/VV": VV, "s1/VH": VH, "dem": HEIGHTS}
    assert as_scene(arrays, SceneOptions()).kinds == {"s1": "C2", "dem": "VALUES"}
    arrays = {"VV": VV, "VH": VH, "rain": HEIGHTS}
    assert as_scene(arrays, SceneOptions("rain:VALUES")).kinds == {"main": "C2", "rain": "VALUES"}


def test_coarse_values_in_degrees_are_interpolated(tmp_path):
    """Bilinear interpolation gives a plane back, and the same in any window."""
    radar = write_raster(tmp_path / "s.tif", np.ones((300, 300), "f4"), ["VV"])
    lon, lat = centres(open_scene(radar), "EPSG:4326")
    grid = Affine(0.001, 0, lon.min() - 0.01, 0, -0.001, lat.max() + 0.01)
    east, north = grid * tuple(np.indices((200, 200))[::-1] + 0.5)
    plane = 1000 * (east - lon.min()) + 500 * (north - lat.max())
    dem = write_raster(tmp_path / "h.tif", plane.astype("f4"), ["elevation"], crs="EPSG:4326", transform=grid)
    for scene in (open_scene(f"dem={dem},s1={radar}"), uploaded([("s1", radar, ""), ("dem", dem, "")])):
        [whole] = scene.layers["dem"].read(Window.whole((300, 300)))
        np.testing.assert_allclose(whole, 1000 * (lon - lon.min()) + 500 * (lat - lat.max()), atol=0.03)
        for window in tiles((300, 300), 170):
            np.testing.assert_array_equal(scene.layers["dem"].read(window)[0], whole[window.slices])
        assert "dem is resampled from pixels of" in notes(scene)


def test_fine_values_are_averaged(tmp_path):
    fine = np.random.default_rng(0).normal(size=(24 * 4, 16 * 4)).astype("f4")
    values = write_raster(tmp_path / "v.tif", fine, ["NDVI"], transform=shifted(0) * Affine.scale(0.25))
    scene = open_scene(f"s1={write_raster(tmp_path / 's.tif', BOTH, PAIR)},ndvi={values}")
    [plane] = scene.layers["ndvi"].read(Window.whole(SHAPE))
    np.testing.assert_allclose(plane[:, :16], fine.reshape(24, 4, 16, 4).mean((1, 3)), atol=1e-5)
    assert np.isnan(plane[:, 16:]).all()
    assert "ndvi covers only 50%" in notes(scene)


def test_values_elsewhere_and_unknown_layers_are_refused(tmp_path):
    radar = write_raster(tmp_path / "s.tif", BOTH, PAIR)
    dem = write_raster(tmp_path / "dem.tif", HEIGHTS, transform=shifted(500))
    with pytest.raises(InputError, match="dem does not overlap the radar"):
        open_scene(f"s1={radar},dem={dem}")
    with pytest.raises(InputError, match="`matrix` names the layer dme, but the scene's layers are s1"):
        open_scene(f"s1={radar}", matrix="dme:VALUES")
