"""Cubes from xarray objects, from Zarr stores and from classic netCDF. netCDF-4 is HDF5, and is read as that."""

import struct
from typing import Any

import numpy as np

from polcover.errors import InputError, input_errors
from polcover.remote import Location, is_remote_store, is_upload, local_copy
from polcover.scenes.band import Band, File, Lazy
from polcover.scenes.containers.cube_axes import Cube, Variable, named_map_axes, plain_attributes
from polcover.scenes.containers.cubes import cube_bands

CLASSIC_SIGNATURE = b"CDF"
_ZARR_FILES = ("zarr.json", ".zgroup", ".zmetadata")

# A store's codecs and file systems raise errors of many types.
_DAMAGE = (Exception,)


def _lazy(variable: Any, what: str) -> Lazy:
    """An xarray variable, which loads only the part that is sliced."""

    def read(key: Any) -> Any:
        with input_errors(f"{what} cannot be read", _DAMAGE):
            return np.asarray(variable[key].values)

    return Lazy(variable.shape, variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object), read)


def is_xarray(value: object) -> bool:
    """Without importing xarray."""
    return all(hasattr(type(value), name) for name in ("dims", "coords", "isel"))


def xarray_cube(data: Any, what: str) -> Cube:
    """A Dataset, or a DataArray as a Dataset of one variable."""
    if not hasattr(type(data), "data_vars"):
        data = data.to_dataset(name="stored values" if data.name is None or data.name in data.coords else data.name)
    variables = {}
    for name, variable in data.variables.items():
        encoding = variable.encoding
        # rioxarray offers single bands, even of a file that is interleaved by pixel.
        stored = {} if "rasterio_dtype" in encoding else dict(encoding.get("preferred_chunks", {}))
        stored |= {axis: max(sizes) for axis, sizes in variable.chunksizes.items()}
        chunks = tuple(stored.get(axis, size) for axis, size in variable.sizes.items())
        decoded = {
            "grid_mapping": encoding.get("grid_mapping"),
            "is_unpacked": {"scale_factor", "add_offset"} & {*encoding},
        }
        attributes = plain_attributes(decoded | variable.attrs)
        variables[str(name)] = Variable(tuple(map(str, variable.dims)), _lazy(variable, what), attributes, chunks)
    return Cube(variables, plain_attributes(data.attrs))


def has_map_axes(data: Any) -> bool:
    """Whether an xarray object is more than arrays: it has an axis of time, or axes that are named as y and x."""
    cube = xarray_cube(data, "the array")
    return any(named_map_axes(cube, v) or v.values.dtype.kind == "M" for v in cube.variables.values())


def _is_zarr(path: Location) -> bool:
    return is_remote_store(path) or (path.is_dir() and any(entry.name in _ZARR_FILES for entry in path.iterdir()))


def _is_classic(path: Location) -> bool:
    if path.suffix.lower() not in (".nc", ".cdf", ".netcdf") or not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(file.read(3) == CLASSIC_SIGNATURE)


def recognises(path: Location) -> bool:
    return not is_upload(path) and (_is_zarr(path) or _is_classic(path))


def list_bands(path: Location, file: File) -> list[Band]:
    cube, file.format = (_zarr_cube(path), "Zarr") if _is_zarr(path) else (_classic_cube(path), "netCDF")
    file.parts += tuple(path / name for name in _ZARR_FILES if file.format == "Zarr" and (path / name).is_file())
    return cube_bands(cube, file)


def _zarr_cube(path: Location) -> Cube:
    try:
        import xarray

        from polcover.remote.zarr_store import ZarrStore
    except ImportError:
        raise InputError(f"{path} is a Zarr store, which needs an extra: pip install 'polcover[zarr]'") from None
    with input_errors(f"{path} cannot be read", _DAMAGE):
        store = ZarrStore(path)
        data = xarray.open_zarr(
            store, decode_cf=False, chunks=None, consolidated=store.is_consolidated, zarr_format=store.zarr_format
        )
        return xarray_cube(data, str(path))


def _classic_cube(path: Location) -> Cube:
    from scipy.io import netcdf_file

    class MappedFile(netcdf_file):
        def __del__(self) -> None:
            """The arrays keep the mapping for as long as they are used."""

    try:
        with local_copy(path).open("rb") as stream:
            file = MappedFile(stream, mmap=True)
    except (TypeError, ValueError, KeyError, IndexError, OverflowError, struct.error) as error:
        raise InputError(
            f"{path} is truncated, or is a kind of netCDF that is not read ({str(error)[:100]}); "
            "convert it with nccopy -k nc4"
        ) from None
    variables = {
        name: Variable(stored.dimensions, stored.data, plain_attributes(stored._attributes), (1,) * stored.data.ndim)
        for name, stored in file.variables.items()
    }
    return Cube(variables, plain_attributes(file._attributes))
