"""NISAR's GCOV and RSLC products."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from polcover.arrays import Mask
from polcover.errors import InputError
from polcover.formats.containers.hdf5 import Dataset, damage_named
from polcover.formats.containers.tiles import Sliceable, layer_from_planes
from polcover.formats.cross_products import layer_from_terms
from polcover.formats.planes import confirmed_kind, layer_from_channels
from polcover.formats.source import SceneSource
from polcover.scene import SOLE_LAYER, Georeference
from polcover.windows import Window

_GROUPS = [
    f"science/{band}/{product}/frequency{frequency}"
    for frequency in "AB"
    for band in ("LSAR", "SSAR")
    for product in ("GCOV/grids", "RSLC/swaths", "SLC/swaths")
]


def recognises(path: Path) -> bool:
    if not (path.is_file() and h5py.is_hdf5(path)):
        return False
    with damage_named(str(path)), h5py.File(path, "r") as file:
        return "science/LSAR" in file or "science/SSAR" in file


def open_scene(path: Path, matrix: str | None) -> SceneSource:
    """Frequency A, or B where there is no A."""
    with damage_named(str(path)):
        file = h5py.File(path, "r")
        name = next((name for name in _GROUPS if name in file), None)
        if name is None:
            raise InputError(f"{path} is a NISAR product, but neither GCOV nor RSLC")
        scene = (_gcov if "GCOV" in name else _rslc)(file[name], str(path))
    confirmed_kind(scene.layers[SOLE_LAYER].kind, matrix, str(path))
    return scene


def _rslc(group: h5py.Group, what: str) -> SceneSource:
    present = [name for name in ("HH", "HV", "VH", "VV", "RH", "RV", "LH", "LV") if name in group]
    names = present[::-1] if present == ["VH", "VV"] else present
    channels: list[Sliceable] = [Dataset(group[name], f"{name} in {what}") for name in names]
    if len(channels) not in (1, 2, 4):
        raise InputError(f"{what} has the channels {', '.join(names) or '(none)'}; one, two or four are needed")
    layer = layer_from_planes(channels, "S2", what) if len(channels) == 4 else layer_from_channels(channels, what)
    return SceneSource({SOLE_LAYER: layer})


def _gcov(group: h5py.Group, what: str) -> SceneSource:
    listed = group["listOfCovarianceTerms"].asstr()[()] if "listOfCovarianceTerms" in group else list(group)
    names = [name for name in listed if len(name) == 4 and set(name) <= set("HVRL")]
    if missing := [name for name in names if name not in group]:
        raise InputError(f"{what} lists the terms {', '.join(missing)} but does not hold them")
    layer = layer_from_terms({name: Dataset(group[name], f"{name} in {what}") for name in names}, what)

    def valid(window: Window) -> Mask:
        return ~np.isin(Dataset(group["mask"], f"the mask in {what}")[window.slices], (0, 255))

    return SceneSource({SOLE_LAYER: layer}, (valid,) if "mask" in group else (), _georeference(group))


def _georeference(group: Any) -> Georeference | None:
    """The coordinates are those of pixel centres."""
    if not {"projection", "xCoordinates", "yCoordinates"} <= group.keys():
        return None
    from rasterio.crs import CRS

    x, y = group["xCoordinates"][()], group["yCoordinates"][()]
    dx, dy = (
        float((axis[-1] - axis[0]) / (len(axis) - 1) if len(axis) > 1 else group[f"{name}CoordinateSpacing"][()])
        for name, axis in (("x", x), ("y", y))
    )
    crs = CRS.from_epsg(int(group["projection"][()])).to_wkt()
    return Georeference(crs, (dx, 0.0, float(x[0]) - dx / 2, 0.0, dy, float(y[0]) - dy / 2))
