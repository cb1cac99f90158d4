"""Jobs beside the command, on Flevoland repeated to 10,000 x 10,000. It needs about 10 GB of scratch disk."""

import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio
import s3fs

from benchmarks.common import planes, table
from benchmarks.released import CURRENT
from benchmarks.scale import SIDE, watched
from polcover import Client
from polcover.api.local import free_port, local_server
from polcover.matrices import plane_names
from tests.servers import dask_cluster, s3_variables, seaweedfs
from tests.support import UTM

# Each side, and how often it is mapped. Short runs vary more.
REPEATS = {2000: 7, SIDE: 3}


def write_scene(path: Path, side: int) -> Path:
    band = np.tile(planes("flevoland"), (1, 1, side // 1024 + 1))[:, :512, :side]
    layout = {"tiled": True, "blockxsize": 256, "blockysize": 256, "bigtiff": "yes"}
    with rasterio.open(path, "w", "GTiff", side, side, 9, dtype="float32", **UTM, **layout) as raster:
        raster.descriptions = tuple(plane_names("T3"))
        for top in range(0, side, 512):
            raster.write(band[:, : side - top], window=((top, min(top + 512, side)), (0, side)))
    os.sync()
    return path


def by_command(scene: Path) -> float:
    options = "--model", CURRENT.model("default", "flevoland"), "--registry", CURRENT.registry
    return watched("classify", scene, *options, "--out", scene.with_name("map.tif"))[0]


def equals_command(client: Client, job: str, scene: Path) -> str:
    labels = client.download(job, scene.with_name("results"), progress=False)["labels"]
    with rasterio.open(labels) as own, rasterio.open(scene.with_name("map.tif")) as other:
        return "yes" if np.array_equal(own.read(), other.read()) else "no"


def undisturbed(scene: Path, side: int) -> tuple[str, ...]:
    """The medians of runs that take turns. A job's time is from its request until the client sees its end."""
    commands, jobs = [], []
    with local_server(
        CURRENT.registry, f"--store={scene.parent}/jobs", f"--allow={scene.parent}", role="jobs"
    ) as server:
        client = Client(server.url)
        for _ in range(REPEATS[side]):
            commands.append(by_command(scene))
            start = time.perf_counter()
            client.wait(job := client.submit(str(scene), CURRENT.model("default", "flevoland")), progress=False)
            jobs.append(time.perf_counter() - start)
        command, taken = statistics.median(commands), statistics.median(jobs)
        return (
            f"{side:,} a side, in a folder",
            f"{command:.1f}",
            f"{taken:.1f}",
            f"{taken / command:.2f}",
            equals_command(client, job, scene),
        )


def with_a_worker_killed(scene: Path) -> tuple[str, ...]:
    scene.with_name("s3").mkdir()
    with seaweedfs(scene.with_name("s3")) as s3_port:
        os.environ |= s3_variables(s3_port)
        (files := s3fs.S3FileSystem()).mkdir("bucket")
        files.put_file(scene, "bucket/in/scene.tif")
        options = (
            "--store=s3://bucket/jobs",
            "--allow=s3://bucket/in",
            f"--scheduler=tcp://127.0.0.1:{(port := free_port())}",
        )
        with dask_cluster(port, 2) as workers, local_server(CURRENT.registry, *options, role="jobs") as server:
            client, start = Client(server.url), time.perf_counter()
            job = client.submit("s3://bucket/in/scene.tif", CURRENT.model("default", "flevoland"))
            client.wait(job, progress=lambda status: status["progress"] >= 50 and workers[0].kill())
            assert workers[0].poll()
            title = f"{SIDE:,}, in SeaweedFS, on two Dask workers, one killed halfway"
            return title, "", f"{time.perf_counter() - start:.1f}", "", equals_command(client, job, scene)


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    for side in REPEATS:
        yield undisturbed(write_scene(folder / "scene.tif", side), side)
    yield with_a_worker_killed(folder / "scene.tif")


if __name__ == "__main__":
    os.environ["no_proxy"] = "127.0.0.1"
    with tempfile.TemporaryDirectory() as scratch:
        table("Jobs", ("Scene", "Command, s", "Job, s", "Ratio", "Same map"), rows(Path(scratch)))
