"""Trials on real scenes of one date."""

from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from benchmarks.cases import DATA, splits
from benchmarks.cases.chips import Chip, Fold, apart
from polcover.arrays import Array
from polcover.matrices import plane_names


def drawn(scene: str, areas: int, seed: int) -> list[Fold]:
    """So many squares of each class train."""
    truth = np.array(Image.open(DATA / scene / "labels.png"))
    planes = [np.fromfile(DATA / scene / "T3" / f"{name}.bin", "<f4") for name in plane_names("T3")]
    layers, (train, test) = {"L": np.reshape(planes, (9, *truth.shape))}, splits.drawn(truth, seed, areas)
    return [([Chip(layers, train, truth)], [Chip(layers, test, truth)])]


def floods_across(seed: int) -> list[Fold]:
    """Four countries against the other five, both ways."""
    chips, first = _floods(), ("Ghana", "India", "Pakistan", "Spain")
    a, b = ([chip for name, chip in chips.items() if name.startswith(first) == side] for side in (True, False))
    return [(a, b), (b, a)]


def floods_within(seed: int) -> list[Fold]:
    """A checkerboard of 128 pixels on each of three chips with narrow channels."""
    board, chosen = (np.indices((512, 512)) // 128).sum(0) % 2 == seed % 2, ("India", "Nigeria", "Spain_7")
    return [apart([chip], board) for name, chip in _floods().items() if name.startswith(chosen)]


def terramesh(seed: int) -> list[Fold]:
    """One model for five chips: left halves against right halves, both ways. Class 3 has 90 pixels and is left out."""
    maps = {path: np.array(Image.open(path.with_suffix(".png"))) for path in sorted(DATA.glob("terramesh/*.tif"))}
    chips, left = [_sentinel1(path, ids * (ids != 3)) for path, ids in maps.items()], np.indices((224, 224))[1] < 112
    return [apart(chips, left), apart(chips, ~left)]


def _read(path: Path) -> Array:
    with rasterio.open(path) as raster:
        return raster.read()


def _sentinel1(path: Path, truth: Array) -> Chip:
    vv, vh = (10 ** (_read(path) / 10)).astype("f4")
    truth = (truth * np.isfinite(vv + vh)).astype("u1")
    return Chip({"C": np.stack([vv, 0 * vv, 0 * vv, vh])}, truth, truth)


def _floods() -> dict[str, Chip]:
    return {
        path.name: _sentinel1(path, _read(path.with_name(path.name.replace("S1Hand", "LabelHand")))[0] + 1)
        for path in sorted(DATA.glob("sen1floods11/*_S1Hand.tif"))
    }


TRIALS = {
    **{f"{scene}-{n}": partial(drawn, scene, n) for scene in ("flevoland", "sanfrancisco") for n in (3, 1)},
    "floods-across": floods_across,
    "floods-within": floods_within,
    "terramesh": terramesh,
}
