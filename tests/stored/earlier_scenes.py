"""Simulated scenes that earlier releases read otherwise. Stored models learnt them, so they must not change."""

import numpy as np
import rasterio

SIDE = 48
LABELS = (1 + np.indices((SIDE, SIDE))[1] // 8 % 3).astype("u1")
PAIR = ("VV", "VH")
DAYS = [f"2023{month:02}03" for month in range(3, 9)]


def write(path, names, bands):
    path.parent.mkdir(parents=True, exist_ok=True)
    grid = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 500000, 0, -10, 5800000)}
    with rasterio.open(path, "w", "GTiff", SIDE, SIDE, len(names), dtype=bands.dtype, **grid) as raster:
        raster.write(bands.reshape(-1, SIDE, SIDE))
        raster.descriptions = tuple(names)


def radar(steps):
    """(steps, VV and VH, H, W), in which each class has its own course."""
    course = 1.5 ** np.sin(np.arange(steps)[:, None, None, None] + 2 * LABELS)
    speckle = np.random.RandomState(steps).gamma(3, 1 / 3, (steps, 2, SIDE, SIDE))
    return (np.array([0.1, 0.02])[:, None, None] * course * speckle).astype("f4")


def write_scenes(folder):
    """Returns each scene's argument, from that folder, by its name."""
    write(folder / "labels.tif", ["class"], LABELS)
    write(folder / "steps.tif", [f"{step}_{name}" for step in (0, 1, 10, 2) for name in PAIR], radar(4))
    write(folder / "months.tif", [f"{name}_2023_0{month}" for month in (4, 5, 6) for name in PAIR], radar(3))
    write(folder / "winter.tif", [f"{name}_{month}" for month in ("2022_12", "2023_01") for name in PAIR], radar(2))
    write(folder / "season.tif", [f"{day}_{name}" for day in DAYS for name in PAIR], radar(6))
    write(folder / "ndvi.tif", [f"NDVI_{day}" for day in DAYS[:3]], 3 * radar(3)[:, 0] - 0.1)
    times = [f"{day}T{time}" for day in DAYS for time in ("055000", "172600")]
    write(folder / "passes.tif", [f"S1A_IW_GRDH_1SDV_{time}_{name}" for time in times for name in PAIR], radar(12))
    for number, name in enumerate(PAIR):
        write(folder / f"pair/s1_{name}.tif", [name] * 3, radar(3)[:, number])
        for day, values in zip(DAYS, radar(6), strict=True):
            write(folder / f"channels/{name}/S1_{day}.tif", [""], values[number])
    for day, pair in zip(DAYS, radar(6), strict=True):
        write(folder / f"period/S1_2023-03-01_2023-08-31_{day}.tif", PAIR, pair)
    for band, values in zip(("B04", "B08"), radar(2)[:, 0], strict=True):
        write(folder / f"s2/T31UFU_20230601T104621_{band}_10m.tif", [""], (1e4 * values + 1).astype("u2"))
    return {
        "steps": "steps.tif",
        "months": "months.tif",
        "winter": "winter.tif",
        "season": "season.tif",
        "optical": "s1=season.tif,ndvi=ndvi.tif",
        "passes": "passes.tif",
        "one-of-a-pair": "pair/s1_VV.tif",
        "pair": "VV=pair/s1_VV.tif,VH=pair/s1_VH.tif",
        "channels": "channels",
        "period": "period",
        "optical-files": "s1=months.tif,s2=s2",
    }
