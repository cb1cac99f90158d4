"""Flevoland repeated to 10,000 x 10,000: mapping it, training on it, and Dask. It needs about 20 GB of scratch disk."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import distributed
import numpy as np

from benchmarks.cases import splits
from benchmarks.common import planes, split, table
from benchmarks.load import megabytes
from benchmarks.released import CURRENT
from polcover.api.local import free_port
from polcover.matrices import plane_names
from tests.servers import dask_cluster

SIDE, DASK_SIDE = 10_000, 4096
ALL = ("probabilities", "confidence")
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def write_large(folder: Path, side: int) -> Path:
    folder.mkdir()
    for name, plane in zip(plane_names("T3"), planes("flevoland"), strict=True):
        band = np.tile(plane, (1, side // plane.shape[1] + 1))[:, :side]
        with (folder / f"{name}.bin").open("wb") as file:
            for top in range(0, side, len(band)):
                file.write(band[: side - top].tobytes())
    (folder / "config.txt").write_text(f"Nrow\n{side}\nNcol\n{side}\n")
    os.sync()
    return folder


def watched(*arguments: object, journal: Path | None = None) -> tuple[float, float, float]:
    """A command's seconds, its peak in MB, and the seconds from its last entry in the journal to its end."""
    start, peak, last_window = time.perf_counter(), 0.0, 0.0
    with subprocess.Popen([sys.executable, "-m", "polcover", *map(str, arguments)], **QUIET) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError):
                peak = megabytes(process.pid, "VmHWM")
                last_window = journal.stat().st_mtime if journal else 0
            time.sleep(0.05)
    assert process.returncode == 0
    return time.perf_counter() - start, peak, time.time() - last_window


def mapped(scene: Path, outputs: tuple[str, ...], *more: str) -> tuple[float, ...]:
    """As `watched`, and the size of the outputs in GB."""
    with tempfile.TemporaryDirectory(dir=scene.parent) as name:
        options = ["--model", CURRENT.model("default", "flevoland"), "--registry", CURRENT.registry, *more]
        options += [f"--{output}={name}/{output}.tif" for output in ("out", *outputs)]
        found = watched("classify", scene, *options, journal=Path(name, "out.tif.work", "journal"))
        return *found, sum(file.stat().st_size for file in Path(name).iterdir()) / 1e9


def mapping(scene: Path) -> Iterator[tuple[str, ...]]:
    cases = {
        "Labels": [()],
        "With probabilities and confidence": [ALL],
        "The same in 8 bits": [ALL, "--probability-bits=8"],
    }
    first = None
    for title, arguments in cases.items():
        seconds, peak, finishing, size = mapped(scene, *arguments)
        first = first or seconds
        yield (
            title,
            f"{seconds:.0f}",
            f"{seconds / first:.2f}",
            f"{finishing / seconds:.1%}",
            f"{peak:,.0f}",
            f"{size:.2f}",
        )


def training(scene: Path) -> Iterator[tuple[str, ...]]:
    """Three squares a class, each in another of the scene's copies of Flevoland."""
    truth, rng, features = sum(split("flevoland", "random")), np.random.default_rng(0), []
    for seed in range(3):
        labels = splits.drawn(truth, seed, 1)[0]
        for label in range(1, labels.max() + 1):
            pixels = np.argwhere(labels == label) + rng.integers(9, size=2) * truth.shape
            (top, left), (bottom, right) = pixels.min(axis=0).tolist(), (pixels.max(axis=0) + 1).tolist()
            ring = [[left, top], [right, top], [right, bottom], [left, bottom], [left, top]]
            geometry = {"type": "Polygon", "coordinates": [ring]}
            features.append({"type": "Feature", "properties": {"class": label}, "geometry": geometry})
    (polygons := scene.with_name("fields.geojson")).write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    seconds, peak, _ = watched(
        "train", scene, "--labels", polygons, "--name", "m", "--registry", scene.with_name("models")
    )
    yield str(len(features)), f"{seconds:.0f}", f"{peak:,.0f}"


def on_dask(scene: Path) -> Iterator[tuple[str, ...]]:
    """Each worker has one thread, so that two of them stand for two pods."""
    first = None
    for count in (1, 2):
        with dask_cluster(port := free_port(), count):
            with distributed.Client(address := f"tcp://127.0.0.1:{port}", timeout=60) as client:
                client.wait_for_workers(count, timeout=60)
            seconds = mapped(scene, ALL, f"--scheduler={address}")[0]
        first = first or seconds
        yield str(count), f"{seconds:.1f}", f"{first / seconds:.2f}x"


if __name__ == "__main__":
    parts = sys.argv[1:] or ["mapping", "training", "dask"]
    with tempfile.TemporaryDirectory() as scratch:
        if {"mapping", "training"} & {*parts}:
            large = write_large(Path(scratch, "large"), SIDE)
        if "mapping" in parts:
            table("Mapping", ("Outputs", "Seconds", "Ratio", "Finishing", "Peak, MB", "Written, GB"), mapping(large))
        if "training" in parts:
            table("Training", ("Polygons", "Seconds", "Peak, MB"), training(large))
        if "dask" in parts:
            table("Dask", ("Workers", "Seconds", "Ratio"), on_dask(write_large(Path(scratch, "small"), DASK_SIDE)))
