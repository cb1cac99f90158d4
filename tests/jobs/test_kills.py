"""No kill loses a job, and no job takes another with it."""

import numpy as np
import psutil
import pytest
import rasterio
import s3fs

from polcover.api.local import free_port
from polcover.matrices import plane_names
from tests.servers import dask_cluster
from tests.support import eventually, run, write_raster


@pytest.fixture(scope="module")
def expected(large, registry, tmp_path_factory):
    out = tmp_path_factory.mktemp("expected") / "map.tif"
    run("classify", large, "--model=fields", "--registry", registry, "--out", out)
    with rasterio.open(out) as raster:
        return raster.read()


def labels(jobs, job):
    assert jobs.ended(job)["status"] == "successful"
    with rasterio.open(f"{jobs.url}/jobs/{job}/results/labels.tif") as raster:
        return raster.read()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_job_resumes_after_its_child_and_its_server_are_killed(start, scenes, large, expected, tmp_path):
    jobs = start()
    job, later = jobs.submit(large), jobs.submit(scenes / "scene.tif")
    jobs.until(job, lambda status: status["progress"] > 10)
    jobs.child().kill()
    jobs.until(job, lambda status: status["progress"] > 30)
    child = jobs.child()
    jobs.process.kill()
    eventually(lambda: has_ended(child))
    journal = tmp_path / "store" / job / "labels.tif.work" / "journal"
    done = journal.read_text()
    assert 5 <= done.count("\n") <= 16

    jobs = start()
    jobs.until(job, lambda status: status["progress"] >= 100 * done.count("\n") // 16)
    jobs.process.terminate()
    assert jobs.process.wait(30) == 0
    assert journal.read_text().startswith(done)
    np.testing.assert_array_equal(labels(jobs := start(), job), expected)
    assert labels(jobs, later).shape == (1, 96, 120)


def test_a_job_that_takes_too_much_memory_fails_alone(start, scenes):
    """GDAL inflates a whole block of all bands, however small the window."""
    block = {"tiled": True, "blockxsize": 3072, "blockysize": 3072, "compress": "lzw"}
    write_raster(scenes / "huge.tif", np.broadcast_to(np.float32(1), (9, 3072, 3072)), plane_names("T3"), **block)
    jobs = start("--max-memory-mb", 400)
    huge, small = jobs.submit(scenes / "huge.tif"), jobs.submit(scenes / "scene.tif")
    assert "over the 400 MB of memory" in jobs.ended(huge)["message"]
    assert jobs.ended(small)["status"] == "successful"


def test_a_job_that_never_gets_further_is_given_up(start, scenes):
    jobs = start("--stall-seconds", 0.01)
    assert "nothing happened" in jobs.ended(jobs.submit(scenes / "scene.tif"))["message"]
    assert "polcover_job_retries_total 4" in jobs.ask("GET", "/metrics").text


def test_from_bucket_to_bucket_on_dask_with_a_worker_and_the_server_killed(start, scenes, large, expected, bucket):
    files = s3fs.S3FileSystem(skip_instance_cache=True)
    for file in large, scenes / "scene.tif":
        files.put_file(file, f"{bucket}/in/{file.name}")
    port = free_port()
    options = "--allow", f"{bucket}/in", "--scheduler", f"tcp://127.0.0.1:{port}"
    jobs = start(*options, store=f"{bucket}/jobs")
    job = jobs.submit(f"{bucket}/in/large.vrt")
    jobs.until(job, lambda status: "cannot reach the Dask scheduler" in status["message"])
    with dask_cluster(port, workers=2) as workers:
        jobs.until(job, lambda status: status["progress"] > 10)
        workers[0].kill()
        jobs.until(job, lambda status: status["progress"] > 40)
        jobs.process.kill()
        np.testing.assert_array_equal(labels(jobs := start(*options, store=f"{bucket}/jobs"), job), expected)
    assert jobs.post(f"{bucket}/jobs/{job}/labels.tif").status_code == 403
    jobs.ask("DELETE", f"/jobs/{job}")
    assert not any(f"{job}/" in name for name in files.find(bucket))
