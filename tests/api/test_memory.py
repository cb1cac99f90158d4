"""What workers really take: beside the estimates, under heavy uploads and in a long run. The data is simulated."""

import gc
import json

import numpy as np
import pytest
import rasterio

from benchmarks import heavy, soak, uploads
from benchmarks.load import classify_path, cost, metric, request
from polcover import open_scene
from polcover.api.local import local_server
from polcover.matrices import to_planes
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import cautious_recipe, recipe, scene_of, train_on, write_raster
from tests.timeline.seasons import SEASON, TRUTH, days, powers, write_stack

DAYS = days("2023-03-20", 15)
SERIES = powers(DAYS)
CROPS = "/v1/models/crops/classify"


@pytest.fixture(scope="module")
def models(landscape, tmp_path_factory):
    """A registry with `default` and `wishart` of quad-pol, `crops` of a series, and `heights` of a pair and a DEM."""
    folder, (tile, labels) = tmp_path_factory.mktemp("memory"), landscape
    registry = Registry(folder / "models")
    for name in ("default", "wishart"):
        publish(train_on(scene_of(tile), labels, cautious_recipe(name, folder)), name, registry)
    publish(train_on(open_scene(write_stack(folder / "s.tif", DAYS)), TRUTH, SEASON), "crops", registry)
    radar = write_raster(folder / "s1.tif", SERIES[5], ["VV", "VH"])
    dem = write_raster(folder / "dem.tif", TRUTH.astype("f4"), ["elevation"])
    features = {"local": {"windows": [3]}, "values": {}}
    publish(train_on(open_scene(f"s1={radar},dem={dem}"), TRUTH, recipe(features=features)), "heights", registry)
    return folder / "models"


@pytest.mark.parametrize(
    ("name", "form"), [("default", "npy"), ("wishart", "npz"), ("default", "COG"), ("crops", "netCDF")]
)
def test_a_tile_takes_no_more_than_its_estimate_and_not_far_less(landscape, models, name, form):
    if name == "crops":
        path, body = CROPS, uploads.season_bodies(DAYS, np.tile(SERIES, (1, 1, 10, 8)))[form]
    else:
        path, body = classify_path(name), uploads.quad_pol_bodies(np.tile(to_planes(landscape[0]), (1, 10, 8)))[form]
    with local_server(models, "--workers", "1") as server:
        answer, taken, estimate = cost(server, path, body)
    assert answer.status == 200
    assert taken < estimate < (1.6 if name != "wishart" else 2) * taken


def test_heavy_uploads_are_answered_or_refused_within_the_budget(models):
    cases = [
        (CROPS, heavy.chips_in_large_blocks(DAYS, SERIES, 4), 200),
        (CROPS, heavy.many_bands_in_one_block(DAYS, SERIES, 512), 413),
        ("/v1/models/heights/classify", heavy.fine_heights(np.tile(SERIES[5], (1, 3, 2))), 200),
        (CROPS, uploads.cog(uploads.dated(DAYS, SERIES)), 200),
    ]
    with local_server(models, "--workers", "1", "--max-memory-mb", "600") as server:
        for path, body, status in cases:
            answer, taken, estimate = cost(server, path, body)
            assert answer.status == status, answer.body
            assert taken < max(estimate, 10) < 320


def test_opening_stops_at_the_deadline_without_the_workers_loss(models):
    with local_server(models, "--workers", "1", "--request-seconds", "1") as server:
        answer = request(server, CROPS, heavy.chips_of_every_day(DAYS, SERIES, 12), keep=True)
        assert (answer.status, "request-seconds" in json.loads(answer.body)["detail"]) == (503, True)
        assert metric(server, "tiles_in_flight") == 0
        assert "replaced" not in server.log.read_text()


def test_a_worker_stays_level_under_every_kind_of_request(landscape, models):
    mix = list(soak.calls("wishart", to_planes(landscape[0]), "crops", DAYS, SERIES[..., :32, :32]))
    with local_server(models, "--workers", "1") as server:
        run = soak.Soak(server, mix)
        sizes = [run.run(2 * len(mix)) for _ in range(3)]
    assert run.unexpected == []
    [worker] = {worker for size in sizes for worker in size}
    # A leak shows in both stretches. The heap steps up once, when the largest requests first coincide.
    assert np.diff([size[worker] for size in sizes]).min() < 10


@pytest.mark.parametrize(("query", "status"), [("matrix=T3", 200), ("matrix=C2", 400)])
def test_an_uploaded_geotiff_is_freed_without_the_collector(client, landscape, tmp_path, query, status):
    def open_rasters():
        return sum(isinstance(held, rasterio.DatasetReader | rasterio.MemoryFile) for held in gc.get_objects())

    body = write_raster(tmp_path / "a.tif", to_planes(landscape[0])).read_bytes()
    gc.collect()
    before = open_rasters()
    assert (
        client.post(
            f"/v1/models/fields/classify?{query}&outputs=labels", data=body, headers={"Accept": "image/png"}
        ).status_code
        == status
    )
    assert open_rasters() <= before
