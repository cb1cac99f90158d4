"""The estimate of a tile's memory, beside what a worker really takes."""

import gc
from pathlib import Path

import numpy as np
import pytest
import rasterio

from polcover.api.codecs import ENCODERS
from polcover.api.local import local_server
from polcover.api.memory import tile_bytes
from polcover.inference.model import load_model
from polcover.matrices import to_planes
from polcover.registry.store import Registry
from polcover.scenes.containers.numpy_files import npy_scene
from polcover.scenes.options import SceneOptions
from polcover.training.publishing import publish
from tests.support import cautious_recipe, npy, post, scene_of, train_on, write_raster


def resident_bytes(worker, field):
    return 1024 * int((worker / "status").read_text().split(f"{field}:")[1].split()[0])


@pytest.mark.parametrize("name", ["default", "wishart"])
def test_a_tile_takes_no_more_than_its_estimate_and_not_far_less(landscape, tmp_path, name):
    tile, labels = landscape
    publish(train_on(scene_of(tile), labels, cautious_recipe(name, tmp_path)), name, Registry(tmp_path))
    body = npy(np.tile(to_planes(tile), (1, 12, 10)))
    source, outputs = npy_scene({"tile": body}, SceneOptions("T3")), ("labels", "probabilities")
    manifest = load_model(name, tmp_path).manifest
    estimate = len(body) + tile_bytes(manifest, source, outputs, ENCODERS["application/x-npz"].bytes_a_value)
    with local_server(tmp_path, "--workers", "1") as server:
        pid = server.process.pid
        worker = Path("/proc", Path(f"/proc/{pid}/task/{pid}/children").read_text().split()[0])
        idle = resident_bytes(worker, "VmRSS")
        post(f"{server.url}/v1/models/{name}/classify?matrix=T3", body)
        taken = resident_bytes(worker, "VmHWM") - idle
    assert estimate / 3 < taken < estimate


@pytest.mark.parametrize(("query", "status"), [("matrix=T3", 200), ("matrix=C2", 400)])
def test_an_uploaded_geotiff_is_freed(client, landscape, tmp_path, query, status):
    def open_rasters():
        gc.collect()
        return sum(isinstance(held, rasterio.DatasetReader | rasterio.MemoryFile) for held in gc.get_objects())

    body, before = write_raster(tmp_path / "a.tif", to_planes(landscape[0])).read_bytes(), open_rasters()
    for _ in range(3):
        assert client.post(f"/v1/models/fields/classify?{query}", data=body).status_code == status
    assert open_rasters() <= before
