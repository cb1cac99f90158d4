"""`polcover parcels` on a simulated register of 200,000 parcels on 10,000 x 10,000 pixels."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import rasterio.warp
import shapely

from benchmarks.common import ROOT, table
from polcover.arrays import Array

SIDE, ROWS, COLUMNS, CLASSES = 10_000, 400, 500, 10
PLACE = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 500_000, 0, -10, 5_800_000)}
POLCOVER = (sys.executable, "-m", "polcover")


def write_register(path: Path) -> None:
    """Uneven quadrilaterals of about 500 pixels and 12 corners or more, in longitude and latitude."""
    rng = np.random.default_rng(0)
    nodes = np.stack(np.meshgrid(np.linspace(8, SIDE - 8, COLUMNS + 1), np.linspace(8, SIDE - 8, ROWS + 1)), axis=-1)
    nodes = (nodes + rng.uniform(-5, 5, nodes.shape)) * (10, -10) + (500_000, 5_800_000)
    corners = np.stack([nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]], axis=2).reshape(-1, 4, 2)
    polygons = shapely.transform(
        shapely.segmentize(shapely.polygons(corners), 80),
        lambda xy: np.transpose(rasterio.warp.transform(PLACE["crs"], "EPSG:4326", *xy.T)),
    )
    columns = {
        "parcel": np.array([f"{number:08}" for number in range(len(polygons))], object),
        "declared": np.array([f"crop {k}" for k in rng.integers(1, CLASSES + 1, len(polygons))], object),
    }
    wkb = shapely.to_wkb(polygons)
    pyogrio.raw.write(path, wkb, [*columns.values()], [*columns], crs="EPSG:4326", geometry_type="Polygon")


def write_maps(folder: Path) -> None:
    """Patches of classes with a fifth of the pixels wrong, and probabilities in 8 bits that agree with them."""
    rng, names = np.random.default_rng(1), [f"crop {k}" for k in range(1, CLASSES + 1)]
    profile = {"width": SIDE, "height": SIDE, "dtype": "uint8", "tiled": True, "compress": "deflate", "zlevel": 1}
    with (
        rasterio.open(folder / "map.tif", "w", count=1, nodata=0, **profile, **PLACE) as labels,
        rasterio.open(folder / "p.tif", "w", count=CLASSES, **profile, **PLACE) as probabilities,
    ):
        labels.update_tags(1, **{f"CLASS_{k}": name for k, name in enumerate(names, 1)})
        probabilities.descriptions = names
        for top in range(0, SIDE, 512):
            ids = rng.integers(CLASSES, size=(16, SIDE // 40), dtype="u1").repeat(32, 0).repeat(40, 1)[: SIDE - top]
            wrong = rng.random(ids.shape, "f4") < 0.2
            ids[wrong] = rng.integers(CLASSES, size=wrong.sum())
            window = rasterio.windows.Window(0, top, SIDE, len(ids))
            labels.write(ids + 1, 1, window=window)
            is_best = ids == np.arange(CLASSES)[:, None, None]
            probabilities.write(np.where(is_best, np.uint8(165), np.uint8(10)), window=window)


def measured(*command: object) -> tuple[str, ...]:
    """A program's seconds, its seconds of CPU time, and its peak in MB."""
    start = time.perf_counter()
    child = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while not (ended := os.wait4(child.pid, os.WNOHANG))[0]:
        status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = max(peak, int(status[0]) if status else 0)
        time.sleep(0.02)
    child.returncode, usage = ended[1:]
    assert child.returncode == 0, command
    return f"{time.perf_counter() - start:.1f}", f"{usage.ru_utime + usage.ru_stime:.1f}", f"{peak / 1024:.0f}"


def predicted(path: Path) -> Array:
    return pyogrio.raw.read(path, columns=["predicted"], read_geometry=False)[3][0]


def sizes(folder: Path) -> Iterator[tuple[str, ...]]:
    write_register(register := folder / "register.gpkg")
    write_maps(folder)
    peer = ROOT / "benchmarks" / "peers" / "zonal_majority.py"
    plain = measured(sys.executable, peer, folder / "map.tif", register, folder / "peer.gpkg")
    yield "rasterize and bincount, in memory", *plain, ""
    command = (*POLCOVER, "parcels", folder / "map.tif", "--polygons", register, "--out", folder / "out.gpkg")
    for title, more in (("polcover parcels", ()), ("With probabilities", ("--probabilities", folder / "p.tif"))):
        figures = measured(*command, *more)
        yield title, *figures, f"{np.mean(predicted(folder / 'out.gpkg') == predicted(folder / 'peer.gpkg')):.3%}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table("Parcels", ("", "Seconds", "CPU seconds", "Peak, MB", "Same class as the peer"), sizes(Path(scratch)))
