"""A 10,000 x 10,000 scene, Flevoland repeated, beside Flevoland itself. It needs about 20 GB of scratch disk."""

import io
import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, seconds, split, table, train
from benchmarks.load import megabytes, planes
from polcover.cli import polcover
from polcover.matrices import plane_names
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from polcover.training.recipe import load_recipe

SIDE = 10_000
SMALL = DATA / "flevoland" / "T3"


def write_large(folder: Path) -> Path:
    folder.mkdir()
    for name, plane in zip(plane_names("T3"), planes("flevoland"), strict=True):
        band = np.tile(plane, (1, SIDE // plane.shape[1] + 1))[:, :SIDE]
        with (folder / f"{name}.bin").open("wb") as file:
            for top in range(0, SIDE, len(band)):
                file.write(band[: SIDE - top].tobytes())
    (folder / "config.txt").write_text(f"Nrow\n{SIDE}\nNcol\n{SIDE}\n")
    return folder


def prepare(scratch: Path) -> None:
    trained = train("flevoland", split("flevoland", "random")[0], load_recipe("default"))
    publish(trained, "m", Registry(scratch / "models"))
    write_large(scratch / "T3")


def measure(scratch: Path, *extra: str) -> tuple[str, ...]:
    """The small scene is timed warm, since starting up would be most of its time. The large one includes its start."""
    options = ["--model", "m", "--registry", f"{scratch}/models", "--out", f"{scratch}/map.tif"]
    options += [word for name in extra for word in (f"--{name}", f"{scratch}/{name}.tif")]
    command = [sys.executable, "-m", "polcover", "classify", f"{scratch}/T3", *options]
    start, peak, last_window = time.perf_counter(), 0.0, 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, IndexError):
                peak = megabytes(process.pid, "VmHWM")
                last_window = (scratch / "map.tif.work" / "journal").stat().st_mtime
            time.sleep(0.1)
    large, finishing = time.perf_counter() - start, time.time() - last_window
    assert process.returncode == 0
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        small = seconds(lambda: polcover(["classify", str(SMALL), *options], standalone_mode=False), 3)
    rates = planes("flevoland")[0].size / small / 1e6, SIDE**2 / large / 1e6
    return (
        ", ".join(("labels", *extra)),
        f"{rates[0]:.2f}",
        f"{rates[1]:.2f}",
        f"{rates[1] / rates[0]:.0%}",
        f"{large:.0f}",
        f"{finishing:.1f}",
        f"{peak:.0f}",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder))
        headings = (
            "Outputs",
            "Flevoland, Mpx/s",
            "Large, Mpx/s",
            "Ratio",
            "Large, s",
            "Of which finishing",
            "Peak, MB",
        )
        table("Scale", headings, (measure(Path(folder), *extra) for extra in ((), ("probabilities", "confidence"))))
