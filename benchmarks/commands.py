"""Commands as whole processes on San Francisco, start-up included, beside an earlier release."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.common import DATA, table
from benchmarks.released import COMMIT, CURRENT, released

SCENE, REPEATS = DATA / "sanfrancisco" / "T3", 5


def rows(folder: Path) -> Iterator[tuple[str, ...]]:
    versions = released(), CURRENT
    [model] = {version.model("default", "sanfrancisco") for version in versions}
    classify = ("classify", SCENE, "--model", model, "--out", folder / "map.tif")
    cloude = ("features", SCENE, "--features", "cloude", "--out")
    lee = ("features", SCENE, "--features", "elements", "--speckle", "refined-lee:7", "--out")
    commands = {
        "`info`": ("info", SCENE),
        "`features`, H/A/alpha, to HDF5": (*cloude, folder / "features.h5"),
        "`features`, H/A/alpha, to GeoTIFF": (*cloude, folder / "features.tif"),
        "`features`, refined Lee, to HDF5": (*lee, folder / "features.h5"),
        "`features`, refined Lee, to GeoTIFF": (*lee, folder / "features.tif"),
        "`classify`": classify,
        "`classify`, with probabilities": (*classify, "--probabilities", folder / "p.tif"),
    }
    for title, command in commands.items():
        times: list[list[float]] = [[], []]
        for _ in range(REPEATS + 1):
            for own, version in zip(times, versions, strict=True):
                start = time.perf_counter()
                version.run(*command)
                own.append(time.perf_counter() - start)
        before, now = (statistics.median(own[1:]) for own in times)
        yield title, f"{before:.2f}", f"{now:.2f}", f"{before / now:.1f}x"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table("Whole processes, s", ("Command", COMMIT, "Now", "Ratio"), rows(Path(scratch)))
