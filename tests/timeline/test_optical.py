"""Simulated optical series beside the radar's, from training to every way of calling a model.

The radar sees four crops. Only the optical bands tell the northern fields of the first from the southern ones.
"""

import io

import numpy as np
import pytest
import rasterio

import polcover
from benchmarks import uploads
from benchmarks.load import cost
from polcover.api.local import local_server
from polcover.geo.grids import wkt
from polcover.inference.model import Model
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.scenes.test_stac import item, page, saved
from tests.support import UTM, recipe, run, train_on, write_raster
from tests.timeline.seasons import SEASON, SHAPE, TRUTH, days, powers, write_stack

ROWS, COLUMNS = np.indices(SHAPE)
LABELS = np.where((TRUTH == 1) & (ROWS < 24), 5, TRUTH).astype(np.uint8)
ALIKE, WEST = TRUTH == 1, COLUMNS < 32
BANDS = ("B04", "B08", "SCL")
PATH = "/v1/models/crops/classify"


def optical(dates, hidden=False):
    """(dates, B04 B08 and SCL, H, W). Clouds hide a sixth of each date, and all that is `hidden`."""
    peaks = np.array([0, 110, 150, 190, 230, 210])[LABELS]
    green = np.array([np.exp(-(((day.timetuple().tm_yday - peaks) / 40) ** 2)) for day in dates])
    bands = np.stack([1500 - 1000 * green, 2000 + 2500 * green], axis=1)
    bands = bands + np.random.default_rng(dates[0].year).normal(0, 80, bands.shape)
    cloudy = ((np.arange(len(dates))[:, None, None] % 6 == ROWS // 8) | hidden)[:, None]
    return np.concatenate([np.where(cloudy, 7000, bands), np.where(cloudy, 9, 4)], axis=1).astype("u2")


def write_optical(path, dates, values):
    names = [f"{day:%Y%m%d}_{band}" for day in dates for band in BANDS]
    return write_raster(path, values.reshape(-1, *values.shape[-2:]), names)


def both(folder, first, hidden=False):
    radar, dates = write_stack(folder / "s1.tif", days(first, 15)), days(first, 18, 10)
    return f"s1={radar},s2={write_optical(folder / 's2.tif', dates, optical(dates, hidden))}"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optical")
    publish(train_on(polcover.open_scene(both(folder, "2023-03-20")), LABELS, SEASON), "crops", Registry(folder / "m"))
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return polcover.load_model("crops", folder / "m")


def right(prediction, where=...):
    return np.mean((prediction.labels == LABELS)[where])


def said(prediction):
    return " ".join(warning for warning in prediction.warnings if warning.code != "novel")


def test_next_year_is_mapped_through_its_clouds_with_what_only_the_optical_bands_show(model, tmp_path):
    prediction = model.classify(both(tmp_path, "2024-03-24"))
    assert prediction.valid.all()
    assert right(prediction, ALIKE) > 0.9
    assert said(prediction) == ""
    assert sum("The series s2 of the scene covers" in note for note in prediction.notes) == 1
    assert "s2/values/NDVI_3" in model.manifest.features.selected


@pytest.mark.parametrize("hidden", [WEST, WEST & (np.arange(18) % 9 != 4)[:, None, None]], ids=["always", "mostly"])
def test_clouded_pixels_get_the_class_that_a_model_of_the_radar_alone_gives(folder, model, tmp_path, hidden):
    prediction = model.classify(both(tmp_path, "2024-03-24", hidden), smoothing=0)
    alone = train_on(polcover.open_scene(folder / "s1.tif"), LABELS, SEASON).model()
    expected = alone.classify(tmp_path / "s1.tif", smoothing=0)
    np.testing.assert_allclose(prediction.probabilities[:, WEST], expected.probabilities[:, WEST], atol=1e-5)
    np.testing.assert_array_equal(prediction.novelty, expected.novelty)
    assert right(prediction, ALIKE & ~WEST) > 0.9 > right(expected, ALIKE & ~WEST)
    assert "of the season in s2 on much of the scene, which is mapped from the radar alone" in said(prediction)
    assert "No-data       0.00%" in run("info", both(tmp_path, "2024-03-24", hidden))


def test_training_under_cloud_gives_a_model_of_the_radar_and_says_so(tmp_path):
    model = train_on(polcover.open_scene(both(tmp_path, "2023-03-20", True)), LABELS, SEASON).model()
    assert "too little to learn from" in " ".join(model.notes)
    assert right(model.classify(both(tmp_path, "2024-03-24")), ~ALIKE) > 0.9


def test_a_classifier_that_is_no_forest_falls_back_on_the_radar_too(folder, tmp_path):
    settings = recipe(speckle="none", features={"season": {}, "values": {}}, classifier={"name": "discriminant"})
    model = train_on(polcover.open_scene(f"s1={folder / 's1.tif'},s2={folder / 's2.tif'}"), LABELS, settings).model()
    prediction = model.classify(both(tmp_path, "2024-03-20", WEST))
    assert right(prediction, WEST & ~ALIKE) > 0.9
    assert right(prediction, ~WEST & ALIKE) > 0.8


def test_cubes_catalogues_the_service_and_dask_give_the_map_of_the_files(folder, model, make_client, tmp_path):
    xarray, distributed = pytest.importorskip("xarray"), pytest.importorskip("distributed")
    local = model.classify(scene := both(tmp_path, "2024-03-24", WEST))
    values, grid = optical(dates := days("2024-03-24", 18, 10), WEST), UTM["transform"]
    axes = {"y": grid.f + grid.e * (ROWS[:, 0] + 0.5), "x": grid.c + grid.a * (COLUMNS[0] + 0.5)}
    axes = {"time": np.array(dates, "datetime64[ns]")} | axes
    variables = {band: (tuple(axes), values[:, n], {"grid_mapping": "crs"}) for n, band in enumerate(BANDS)}
    cube = xarray.Dataset(variables, axes | {"crs": ((), 0, {"crs_wkt": wkt(UTM["crs"])})})
    cube.to_netcdf(tmp_path / "s2.nc", engine="h5netcdf")
    items = []
    for number, (day, planes) in enumerate(zip(dates, values, strict=True)):
        files = (write_raster(tmp_path / f"{number}-{n}.tif", plane).name for n, plane in enumerate(planes))
        items.append(item({key: {"href": name} for key, name in zip(("B04", "B08", "scl"), files, strict=True)}, day))
    for source in tmp_path / "s2.nc", saved(tmp_path / "items.json", page(items)):
        found = model.classify(f"s1={tmp_path / 's1.tif'},s2={source}", tile=32)
        np.testing.assert_array_equal(found.probabilities, local.probabilities)

    client = make_client(registry=str(folder / "m"))
    form = {
        name: (io.BytesIO((tmp_path / file).read_bytes()), file) for name, file in [("s1", "s1.tif"), ("s2", "s2.nc")]
    }
    answer = client.post(f"{PATH}?outputs=labels", data=form, headers={"Accept": "application/x-npz"})
    with np.load(io.BytesIO(answer.data)) as arrays:
        np.testing.assert_array_equal(arrays["labels"], local.labels)
        assert "missing-dates" in arrays["warning_codes"]
    assert (
        client.post(f"{PATH}?outputs=labels,picture", data=client.get("/v1/models/crops/sample").data).status_code
        == 200
    )

    on_loopback = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    options = "--model", "crops", "--registry", folder / "m", "--out", tmp_path / "m.tif"
    with distributed.LocalCluster(n_workers=1, **on_loopback) as cluster:
        run("classify", scene, *options, "--scheduler", cluster.scheduler_address)
    with rasterio.open(tmp_path / "m.tif") as raster:
        np.testing.assert_array_equal(raster.read(1), local.labels)


def test_the_client_gets_the_same_map_and_a_large_upload_stays_within_its_estimate(folder, model, tmp_path):
    local = model.classify(scene := both(tmp_path, "2024-03-24", WEST))
    radar, dates = days("2024-03-24", 15), days("2024-03-24", 18, 10)
    large = np.tile(powers(radar), (1, 1, 6, 6))
    large[4:9, :, :100] = np.nan
    write_stack(tmp_path / "a.tif", radar, large)
    write_optical(tmp_path / "b.tif", dates, np.tile(optical(dates), (1, 1, 6, 6)))
    files = [
        (n, f, uploads.Body((tmp_path / f).read_bytes(), "image/tiff")) for n, f in [("s1", "a.tif"), ("s2", "b.tif")]
    ]
    with local_server(folder / "m", "--workers", "1") as server:
        answer, taken, estimate = cost(server, PATH, uploads.form(files))
        remote = polcover.Client(server.url).classify(scene, "crops", tile=40)
    assert answer.status == 200
    assert taken < estimate < 2.5 * taken
    np.testing.assert_array_equal(remote.probabilities, local.probabilities)
    assert remote.warnings == local.warnings


def test_the_optical_year_is_the_radars_and_another_year_or_scale_is_named(model, tmp_path):
    radar = write_stack(tmp_path / "s1.tif", days("2022-03-20", 15))

    def classify(dates, factor=1):
        values = optical(dates) * np.array([factor, factor, 1], "f4")[:, None, None]
        return model.classify(f"s1={radar},s2={write_optical(tmp_path / 's2.tif', dates, values)}")

    assert "2023" not in " ".join(classify(days("2022-03-20", 56, 10)).notes)
    assert "s2 of the scene is of another year than the radar" in " ".join(classify(days("2023-03-20", 18, 10)).notes)
    assert "the values of s2 are far smaller than in training" in said(classify(days("2022-03-20", 18, 10), 1e-4))
    assert right(classify(days("2022-06-01", 1)), ~ALIKE) > 0.9


def test_dated_ndvi_as_a_folder_or_as_bands_with_gaps_for_clouds(tmp_path):
    def ndvi(dates):
        red, infrared, scl = optical(dates).astype("f4").swapaxes(0, 1)
        return np.where(scl == 4, (infrared - red) / (infrared + red), np.nan)

    (tmp_path / "ndvi").mkdir()
    for day, plane in zip(dates := days("2023-04-03", 6, 30), ndvi(dates), strict=True):
        write_raster(tmp_path / f"ndvi/NDVI_{day}.tif", plane, ["NDVI"])
    scene = f"s1={write_stack(tmp_path / 'a.tif', days('2023-03-20', 15))},ndvi={tmp_path / 'ndvi'}"
    assert "Gaps          4.76% on average, and at most 16.67%" in run("info", scene)
    model = train_on(polcover.open_scene(scene), LABELS, SEASON).model()
    bands = write_raster(
        tmp_path / "n.tif", ndvi(dates := days("2024-04-06", 6, 30)), [f"NDVI_{d:%Y%m%d}" for d in dates]
    )
    prediction = model.classify(f"s1={write_stack(tmp_path / 'b.tif', days('2024-03-20', 15))},ndvi={bands}")
    assert prediction.valid.all()
    assert right(prediction) > 0.9


@pytest.mark.parametrize("dates", [1, 15])
def test_a_layer_that_blanks_much_of_a_scene_is_named(tmp_path, dates):
    def scene(heights):
        radar = write_stack(tmp_path / "s1.tif", days("2023-03-20", dates))
        return f"s1={radar},dem={write_raster(tmp_path / 'dem.tif', heights.astype('f4'), ['elevation'])}"

    model = train_on(
        polcover.open_scene(scene(TRUTH)), TRUTH, recipe(features={"amplitudes": {}, "values": {}})
    ).model()
    assert said(model.classify(scene(np.where(ROWS < 2, np.nan, TRUTH)))) == ""
    assert "left unmapped because they have no data in dem," in said(
        model.classify(scene(np.where(WEST, np.nan, TRUTH)))
    )


def test_a_model_that_learnt_scl_as_values_is_still_shown_them(tmp_path):
    radar, bands = write_stack(tmp_path / "s1.tif", days("2023-06-01", 1)), optical(days("2023-06-01", 1))[0]
    scene = f"s1={radar},s2={write_raster(tmp_path / 's2.tif', bands, BANDS)}"
    as_values = polcover.open_scene(scene, "SCL:VALUES")
    trained = train_on(as_values, LABELS, recipe(features={"amplitudes": {}, "values": {}}))
    earlier = Model(trained.manifest("earlier", 1).model_copy(update={"reading": 1}), trained.session)
    np.testing.assert_array_equal(earlier.classify(scene).labels, trained.model().classify(as_values).labels)
