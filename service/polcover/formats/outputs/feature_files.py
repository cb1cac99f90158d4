"""Feature images as HDF5 or GeoTIFF, written by window."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np
import rasterio

from polcover.arrays import Floats
from polcover.errors import InputError
from polcover.files import replacing
from polcover.formats import rasters
from polcover.georeference import Georeference
from polcover.windows import Shape, Window

FORMAT_VERSION = 1

Parts = Iterable[tuple[Window, Sequence[Floats]]]


def write_features(
    path: Path, units: Mapping[str, str], shape: Shape, place: Georeference | None, parts: Parts
) -> None:
    """Write one dataset or band for each of `units`. `parts` gives each window's planes in that order."""
    suffix = path.suffix.lower()
    if suffix not in (".h5", ".hdf5", ".tif", ".tiff"):
        raise InputError(f"cannot tell the format of {path}: end its name in .h5 or .tif")
    (_write_geotiff if suffix.startswith(".tif") else _write_hdf5)(path, units, shape, place, parts)


def _write_hdf5(path: Path, units: Mapping[str, str], shape: Shape, place: Georeference | None, parts: Parts) -> None:
    with replacing(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        if place:
            file.attrs["crs"] = place.crs
            if place.points:  # each is a row, a column, x, y and z
                file.attrs["control_points"] = place.points
            else:
                file.attrs["transform"] = place.transform
        chunks = min(shape[0], 256), min(shape[1], 256)
        for name, unit in units.items():
            file.create_dataset(name, shape, np.float32, chunks=chunks).attrs["unit"] = str(unit)
        for window, planes in parts:
            for name, plane in zip(units, planes, strict=True):
                file[name][window.slices] = plane


def _write_geotiff(
    path: Path, units: Mapping[str, str], shape: Shape, place: Georeference | None, parts: Parts
) -> None:
    settings = rasters.profile(shape, place, count=len(units), dtype="float32", nodata=np.nan, interleave="band")
    storage = {"tiled": True, "compress": "deflate", "zlevel": 1}
    with (
        replacing(path) as temporary,
        rasters.writing(path),
        rasterio.open(temporary, "w", **settings, **storage) as raster,
    ):
        raster.descriptions = tuple(units)
        raster.units = tuple(map(str, units.values()))
        for window, planes in parts:
            raster.write(np.stack(planes), window=rasters.gdal_window(window))
