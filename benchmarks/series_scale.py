"""Time and memory of `polcover classify` on long and large series, beside a plain read. It needs 9 GB of scratch disk.

The dates of the Belgian series of 2018 are repeated in space, and in time to fill the same season.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.cases import chips, series
from benchmarks.common import seconds, table
from benchmarks.scale import watched
from polcover import load_model
from polcover.scenes import open_scene

LAYOUTS: dict[str, dict[str, object]] = {
    "Plain strips": {},
    "Deflated tiles": {"tiled": True, "compress": "deflate", "zlevel": 1, "num_threads": "all_cpus"},
}
# The dates, the side of the scene, and the layout of the GeoTIFF.
CASES = (
    (51, 1024, "Plain strips"),
    (51, 1024, "Deflated tiles"),
    (100, 1024, "Plain strips"),
    (51, 3163, "Plain strips"),
    (100, 3163, "Plain strips"),
)
_ROWS = 256


def write_series(path: Path, chip: object, dates: int, side: int, layout: str) -> Path:
    """Each pixel gets a little noise, so that the repeats do not compress."""
    days, pairs = zip(*chip.layers.items(), strict=True)  # type: ignore[attr-defined]
    first, last = (datetime.strptime(days[end], "%Y%m%d") for end in (0, -1))
    names = [f"{first + (last - first) * share:%Y%m%d}_{c}" for share in np.linspace(0, 1, dates) for c in ("VV", "VH")]
    bands = np.concatenate([pairs[round(index)] for index in np.linspace(0, len(days) - 1, dates)]).astype("f4")
    grid, rng = rasterio.Affine(20, 0, 500_000, 0, -20, 5_600_000), np.random.default_rng(0)
    options = LAYOUTS[layout] | {"bigtiff": "yes"}
    with rasterio.open(path, "w", "GTiff", side, side, len(bands), "EPSG:32631", grid, "float32", **options) as raster:
        raster.descriptions = names
        for top in range(0, side, _ROWS):
            rows = np.arange(top, min(top + _ROWS, side))
            strip = bands[:, rows % bands.shape[1]][..., np.arange(side) % bands.shape[2]]
            strip *= 1 + np.float32(0.01) * rng.random(strip.shape[1:], np.float32)
            raster.write(strip, window=((top, top + len(rows)), (0, side)))
    os.sync()
    return path


def read_plainly(path: Path) -> float:
    """Seconds to read every band with rasterio, a row of tiles at a time."""
    start = time.perf_counter()
    with rasterio.open(path) as raster:
        for top in range(0, raster.height, _ROWS):
            raster.read(window=((top, min(top + _ROWS, raster.height)), (0, raster.width)))
    return time.perf_counter() - start


def rows(folder: Path, cases: tuple[tuple[int, int, str], ...]) -> Iterator[tuple[str, ...]]:
    chip, registry = series.TRIALS["belgium"](0)[0][1][0], folder / "models"
    chips.write_series(chip, folder / "chip.tif")
    np.save(folder / "labels.npy", chip.labels)
    watched("train", folder / "chip.tif", "--labels", folder / "labels.npy", "--name", "m", "--registry", registry)
    model = load_model("m:1", registry)
    for dates, side, layout in cases:
        path = write_series(folder / "series.tif", chip, dates, side, layout)
        options = ("--model", "m:1", "--registry", registry, "--out", folder / f"{dates}-{side}-{layout}.tif")
        plain, (command, peak, _) = read_plainly(path), watched("classify", path, *options)
        running = seconds(lambda: model.classify(open_scene(path)), 1) if side < 2000 else None  # noqa: B023
        figures = f"{plain:.1f}", f"{command:.1f}", f"{command / plain:.1f}", f"{running:.1f}" if running else ""
        yield layout, str(dates), f"{side**2 / 1e6:.0f}", *figures, f"{peak:,.0f}"


if __name__ == "__main__":
    headings = ("File", "Dates", "Megapixels", "A plain read, s", "The command, s", "Ratio", "In Python, s", "Peak, MB")
    with tempfile.TemporaryDirectory() as scratch:
        table("Long series", headings, rows(Path(scratch), CASES[: int(sys.argv[1]) if sys.argv[1:] else None]))
