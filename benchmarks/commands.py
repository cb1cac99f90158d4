"""Commands as whole processes, and requests, on San Francisco and beside the last release."""

import statistics
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.common import DATA, planes, table
from benchmarks.load import classify_path, request
from benchmarks.released import COMMIT, CURRENT, released
from benchmarks.uploads import npy

SCENE, REPEATS = DATA / "sanfrancisco" / "T3", 5


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    versions = released(), CURRENT
    [model] = {version.model("default", "sanfrancisco") for version in versions}
    classify = ("classify", SCENE, "--model", model, "--out", folder / "map.tif")
    cloude = ("features", SCENE, "--features", "cloude", "--out")
    lee = ("features", SCENE, "--features", "elements", "--speckle", "refined-lee:7", "--out")
    commands = {
        "`info`": ("info", SCENE),
        "`info` on a series": ("info", DATA / "series" / "belgium" / "2018.nc"),
        "`models list`": ("models", "list"),
        "`features`, H/A/alpha, to HDF5": (*cloude, folder / "features.h5"),
        "`features`, H/A/alpha, to GeoTIFF": (*cloude, folder / "features.tif"),
        "`features`, refined Lee, to HDF5": (*lee, folder / "features.h5"),
        "`features`, refined Lee, to GeoTIFF": (*lee, folder / "features.tif"),
        "`classify`": classify,
        "`classify`, with probabilities": (*classify, "--probabilities", folder / "p.tif"),
        "`evaluate`": ("evaluate", folder / "map.tif", "--labels", SCENE.parent / "labels.png"),
    }
    for title, command in commands.items():
        yield compared(title, [partial(version.run, *command) for version in versions], REPEATS)
    with versions[0].server("--workers", "1") as before, versions[1].server("--workers", "1") as now:
        for side, repeats in ((64, 100), (256, 30), (900, 9)):
            body = npy(planes("sanfrancisco")[:, :side, :side])
            posts = [partial(request, server, classify_path(model), body) for server in (before, now)]
            yield compared(f"A request of {side} x {side}", posts, repeats)


def compared(title: str, jobs: Sequence[Callable[[], object]], repeats: int) -> tuple[str, ...]:
    """The two jobs take turns, and the first turn is not counted."""
    times: list[list[float]] = [[], []]
    for _ in range(repeats + 1):
        for job_times, job in zip(times, jobs, strict=True):
            start = time.perf_counter()
            job()
            job_times.append(time.perf_counter() - start)
    before, now = (statistics.median(job_times[1:]) for job_times in times)
    return title, f"{before:.3f}", f"{now:.3f}", f"{now / before:.2f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table("Commands", ("Job", COMMIT, "Seconds", "Ratio"), rows(Path(scratch)))
