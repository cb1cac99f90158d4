"""Trials on Sentinel-1 series. Training and test chips may have different dates and years."""

import csv
from collections.abc import Sequence
from datetime import datetime, timedelta

import h5py
import numpy as np
import rasterio
from scipy import spatial
from sklearn.cluster import KMeans

from benchmarks.cases import DATA
from benchmarks.cases.chips import Chip, Fold
from polcover.arrays import Array

_FOLDER = DATA / "series"
# The register's codes of wheat, maize, potatoes and grass.
_BELGIAN_CROPS = (1110, 1200, 5100, 9120)
_FIELD_SIDE, _LOOKS, _REGIONS = 8, 8, 20


def belgium(seed: int) -> list[Fold]:
    """Four crops in small fields. Each of three patches is tested in turn, on its own dates."""
    chips = [_belgian_patch(name) for name in ("2018", "2019a", "2019b")]
    return [([other for other in chips if other is not chip], [chip]) for chip in chips]


def myanmar(seed: int) -> list[Fold]:
    """Stable and disturbed forest at 300 points, on 73 dates of four years. North against south, both ways."""
    with rasterio.open(_FOLDER / "myanmar/s1_db100.tif") as file, (_FOLDER / "myanmar/points.csv").open() as table:
        power = 10 ** (file.read(masked=True).astype("f4").filled(np.nan) / 1000)
        days, truth = [name[:8] for name in file.descriptions[::2]], np.zeros(file.shape, "u1")
        for point in csv.DictReader(table):
            truth[file.index(float(point["x"]), float(point["y"]))] = 1 + int(point["disturbed"])
    layers, north = dict(zip(days, power.reshape(-1, 2, *truth.shape), strict=True)), np.indices(truth.shape)[0] < 60
    a, b = ([Chip(layers, truth * half, truth)] for half in (north, ~north))
    return [(a, b), (b, a)]


def france(seed: int) -> list[Fold]:
    """Simulated mosaics of two halves of the regions, with the register's eleven classes that have 13 fields."""
    data, rng = np.load(_FOLDER / "fields/france2023.npz"), np.random.default_rng(seed)
    _, index, counts = np.unique(data["label"], return_inverse=True, return_counts=True)
    kept, ids = counts[index] >= 13, np.cumsum(counts >= 13)[index]
    half = rng.permutation(_REGIONS)[KMeans(_REGIONS, random_state=0, n_init=1).fit_predict(data["lonlat"])]
    parts = kept & (half < _REGIONS // 2), kept & (half >= _REGIONS // 2)
    a, b = ([_mosaic(data["dates"].tolist(), data["power"][..., part], ids[part], rng)] for part in parts)
    return [(a, b), (b, a)]


def france_gaps(seed: int) -> list[Fold]:
    return [(train, [_thinned(test, np.random.default_rng(seed))]) for train, [test] in france(seed)]


def rapeseed(seed: int) -> list[Fold]:
    """Simulated mosaics of 600 fields in Canada in 2019 and 600 in the USA in 2020, each against the other."""
    rng, chips = np.random.default_rng(seed), []
    for name in "canada2019", "usa2020":
        data = np.load(_FOLDER / f"fields/{name}.npz")
        some = rng.permutation(len(data["label"]))[:600]
        ids = 1 + (data["label"][some] == "rapeseed")
        chips.append([_mosaic(data["dates"].tolist(), data["power"][..., some], ids, rng)])
    return [(chips[0], chips[1]), (chips[1], chips[0])]


def register(seed: int, parcels: int = 5000) -> list[Fold]:
    """Wholly simulated: 32 crops, the rarest on one field in 400. So many `parcels` train, and 2,000 others test."""
    rng, dates = np.random.default_rng(seed), [datetime(2023, 3, 6) + timedelta(12 * step) for step in range(19)]
    day, shares = np.array([date.timetuple().tm_yday for date in dates])[:, None], np.arange(1, 33) ** -1.4
    peak, width, level = rng.uniform(130, 240, 32), rng.uniform(22, 45, 32), rng.normal([[-11], [-19]], 0.5, (2, 32))
    swing = rng.uniform([[-3], [2]], [[4], [6]], (2, 32))

    def chip(count: int) -> Chip:
        crop = rng.choice(32, count, p=shares / shares.sum())
        growth = np.exp(-0.5 * ((day - rng.normal(peak[crop], 9)) / (width[crop] * rng.lognormal(0, 0.15, count))) ** 2)
        decibels = level[:, crop] + rng.normal(0, 0.7, count) + growth[:, None] * rng.normal(swing[:, crop], 0.8)
        decibels += rng.normal(0, 0.6, (len(dates), 1, count))
        return _mosaic([f"{date:%Y%m%d}" for date in dates], 10 ** (decibels / 10), crop + 1, rng)

    test = chip(2000)
    return [([chip(parcels)], [test])]


def _belgian_patch(name: str) -> Chip:
    """The dates of the year in its name. They are stored as ten-thousandths of a decibel."""
    with h5py.File(_FOLDER / f"belgium/{name}.nc") as file:
        start = datetime.fromisoformat(file["timestamp"].attrs["units"].removeprefix("seconds since "))
        days = [f"{start + timedelta(seconds=int(seconds)):%Y%m%d}" for seconds in file["timestamp"]]
        power = 10 ** (np.stack([file["VV"], file["VH"]], 1) / 1e5)
    with rasterio.open(_FOLDER / f"belgium/{name}_labels.tif") as raster:
        codes = raster.read(1)
    truth = np.select([codes == code for code in _BELGIAN_CROPS], [1, 2, 3, 4]).astype("u1")
    return Chip({day: pair for day, pair in zip(days, power, strict=True) if day.startswith(name[:4])}, truth, truth)


def _mosaic(dates: Sequence[str], power: Array, ids: Array, rng: np.random.Generator) -> Chip:
    """Series of fields, (dates, 2, fields), in a simulated layout and with simulated speckle."""
    side = int(_FIELD_SIDE * len(ids) ** 0.5)
    pixels = np.indices((side, side)).reshape(2, -1).T
    field = spatial.KDTree(rng.uniform(0, side, (len(ids), 2))).query(pixels)[1].reshape(side, side)
    speckled = (pair[:, field] * rng.gamma(_LOOKS, 1 / _LOOKS, (2, side, side)) for pair in power)
    truth = ids[field].astype("u1")
    return Chip(dict(zip(dates, speckled, strict=True)), truth, truth)


def _thinned(chip: Chip, rng: np.random.Generator) -> Chip:
    """The chip without a third of its dates, and with another third covering only its eastern half."""
    west, fates = np.arange(chip.truth.shape[1]) < chip.truth.shape[1] // 2, rng.permutation(len(chip.layers)) % 3
    layers = zip(chip.layers.items(), fates, strict=True)
    return chip._replace(layers={day: np.where(west & (fate == 1), np.nan, v) for (day, v), fate in layers if fate})


TRIALS = {"belgium": belgium, "myanmar": myanmar, "france": france, "france-gaps": france_gaps, "rapeseed": rapeseed}
