"""Request bodies in every format that the service reads, from any planes."""

import gzip
import io
import json
from collections.abc import Mapping, Sequence
from datetime import date
from types import MappingProxyType
from typing import NamedTuple

import h5py
import numpy as np
import rasterio

from polcover.arrays import Array
from polcover.matrices import plane_names, to_matrices

CRS, GRID = "EPSG:32631", rasterio.Affine(20, 0, 500_000, 0, -20, 5_600_000)
PAIR = ("VV", "VH")
_BOUNDARY = "e3b0c44298fc1c149afbf4c8996fb924"


class Body(NamedTuple):
    data: bytes
    content_type: str
    more_headers: Mapping[str, str] = MappingProxyType({})

    @property
    def headers(self) -> dict[str, str]:
        return {"Content-Type": self.content_type, **self.more_headers}

    def gzipped(self) -> "Body":
        return self._replace(data=gzip.compress(self.data, 1), more_headers={"Content-Encoding": "gzip"})


def npy(array: Array) -> Body:
    np.save(buffer := io.BytesIO(), array)
    return Body(buffer.getvalue(), "application/x-npy")


def npz(arrays: Mapping[str, Array], compress: bool = False) -> Body:
    (np.savez_compressed if compress else np.savez)(buffer := io.BytesIO(), **arrays)
    return Body(buffer.getvalue(), "application/x-npz")


def hdf5(arrays: Mapping[str, Array], **storage: object) -> Body:
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **storage)
    return Body(buffer.getvalue(), "application/x-hdf5")


def as_json(arrays: Mapping[str, Array]) -> Body:
    lists = {name: array.astype(float).round(6).tolist() for name, array in arrays.items()}
    return Body(json.dumps(lists).encode(), "application/json")


def tensor(planes: Array) -> Body:
    """T3 as a binary tensor of the Open Inference Protocol."""
    tile = {
        "name": "tile",
        "shape": planes.shape,
        "datatype": "FP32",
        "parameters": {"binary_data_size": planes.nbytes},
    }
    header = json.dumps({"inputs": [tile], "parameters": {"matrix": "T3", "binary_data_output": True}}).encode()
    length = {"Inference-Header-Content-Length": str(len(header))}
    return Body(header + planes.tobytes(), "application/octet-stream", length)


def geotiff(bands: Mapping[str, Array], driver: str = "GTiff", **options: object) -> Body:
    planes = np.array(list(bands.values()))
    layout = dict(zip(("count", "height", "width"), planes.shape, strict=True)) | {"crs": CRS, "transform": GRID}
    with rasterio.MemoryFile() as memory:
        with memory.open(driver=driver, dtype=planes.dtype, **layout | options) as raster:
            raster.write(planes)
            raster.descriptions = tuple(bands)
        return Body(memory.read(), "image/tiff")


def cog(bands: Mapping[str, Array], **options: object) -> Body:
    """In GDAL's usual blocks of 512 x 512, and deflated, as the producers of Sentinel-1 backscatter write it."""
    return geotiff(bands, "COG", **{"compress": "deflate", "level": 1, "overviews": "none"} | options)


def netcdf(variables: Mapping[str, Array], days: Sequence[date] = (), **storage: object) -> Body:
    """(dates, H, W) or (H, W) variables, laid out as xarray does, and deflated unless `storage` says otherwise."""
    height, width = next(iter(variables.values())).shape[-2:]
    axes = {"time": np.array([(day - days[0]).days for day in days])} if days else {}
    axes |= {"y": GRID.f + GRID.e * (np.arange(height) + 0.5), "x": GRID.c + GRID.a * (np.arange(width) + 0.5)}
    with h5py.File(buffer := io.BytesIO(), "w", track_order=True) as file:
        for axis, ticks in axes.items():
            file.create_dataset(axis, data=ticks).make_scale(axis)
            file[axis].attrs["units"] = f"days since {days[0]}" if axis == "time" else "m"
        file.create_dataset("spatial_ref", data=0).attrs["crs_wkt"] = rasterio.CRS.from_string(CRS).to_wkt()
        for name, values in variables.items():
            chunks = (1,) * (values.ndim - 2) + (min(height, 256), min(width, 256))
            variable = file.create_dataset(name, data=values, **{"compression": 1, "chunks": chunks} | storage)
            variable.attrs["grid_mapping"] = "spatial_ref"
            for dimension, axis in zip(variable.dims, axes, strict=True):
                dimension.attach_scale(file[axis])
    return Body(buffer.getvalue(), "application/x-netcdf")


def form(files: Sequence[tuple[str, str, Body]]) -> Body:
    """Each file with its field and its name."""
    parts = [
        f'--{_BOUNDARY}\r\nContent-Disposition: form-data; name="{field}"; filename="{name}"\r\n\r\n'.encode()
        + body.data
        for field, name, body in files
    ]
    return Body(b"\r\n".join([*parts, f"--{_BOUNDARY}--\r\n".encode()]), f"multipart/form-data; boundary={_BOUNDARY}")


def dated(days: Sequence[date], series: Array) -> dict[str, Array]:
    """(dates, 2, H, W) as bands by name."""
    names = [f"{day:%Y%m%d}_{channel}" for day in days for channel in PAIR]
    return dict(zip(names, series.reshape(-1, *series.shape[2:]), strict=True))


def quad_pol_bodies(planes: Array) -> dict[str, Body]:
    """(9, H, W) planes of T3."""
    bands = dict(zip(plane_names("T3"), planes, strict=True))
    return {
        "npy": npy(planes),
        "Complex npy": npy(to_matrices(planes).astype(np.complex128)),
        "npz": npz({"T3": planes}),
        "HDF5": hdf5({"T3": planes}, compression="gzip", compression_opts=1),
        "GeoTIFF": geotiff(bands),
        "COG": cog(bands),
        "netCDF": netcdf(bands),
    }


def pair_bodies(pair: Array) -> dict[str, Body]:
    """(2, H, W) VV and VH."""
    bands = dict(zip(PAIR, pair, strict=True))
    return {
        "npz": npz(bands),
        "COG": cog(bands),
        "Two COGs": form([(name, f"scene_{name}.tif", cog({name: band})) for name, band in bands.items()]),
        "netCDF": netcdf(bands),
    }


def season_bodies(days: Sequence[date], series: Array) -> dict[str, Body]:
    """(dates, 2, H, W) VV and VH."""
    bands = dated(days, series)
    return {
        "npz": npz(bands),
        "COG": cog(bands),
        "A COG a band": form([("tile", f"S1_{name}.tif", cog({"": band})) for name, band in bands.items()]),
        "netCDF": netcdf(dict(zip(PAIR, series.swapaxes(0, 1), strict=True)), days),
    }
