"""Scenes in GeoTIFF: one file of stacked planes, or a folder with a file for each plane."""

import math
import threading
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import MaskFlags

from polcover import matrices
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.formats import rasters
from polcover.formats.containers.named_arrays import parse_matrix
from polcover.formats.containers.tiles import layer_from_array, layer_from_planes
from polcover.formats.planes import confirmed_kind, layer_from_named, plane_name
from polcover.formats.source import LayerSource, SceneSource
from polcover.scene import SOLE_LAYER
from polcover.windows import Window

_SUFFIXES = (".tif", ".tiff")
_FREE_BLOCK_PIXELS = 2**20


class _File:
    """An open raster. GDAL lets one thread at a time use it."""

    def __init__(self, source: Path | bytes, what: str) -> None:
        self.raster, self.what, self._lock = rasters.open_geotiff(source, what), what, threading.Lock()
        self.shape: tuple[int, int] = self.raster.shape
        self.dtype = np.dtype(self.raster.dtypes[0].replace("complex_int16", "complex64"))
        self.bands = [_Band(self, index) for index in self.raster.indexes] if self.raster.count <= 64 else []
        block = math.prod(self.raster.block_shapes[0])
        if not self.bands or block > max(2 * math.prod(self.shape), _FREE_BLOCK_PIXELS):
            raise InputError(f"{what} has more bands, or larger blocks, than a matrix of its size can need")

    def read(self, index: int, key: tuple[slice, slice]) -> Array:
        with self._lock, rasters.damage_named(self.what):
            raster = self.raster
            values = raster.read(index, window=_window(key))
            # Zero is an ordinary off-diagonal value, even where it is tagged as no-data.
            if raster.nodata:
                values = np.where(values == raster.nodata, np.nan, values)
            if MaskFlags.per_dataset in raster.mask_flag_enums[0]:
                values = np.where(raster.read_masks(index, window=_window(key)), values, np.nan)
            scale, offset = raster.scales[index - 1], raster.offsets[index - 1]
        return values if (scale, offset) == (1, 0) else values * scale + offset


def _window(key: tuple[slice, slice]) -> Any:
    return rasters.gdal_window(Window(key[0].start, key[1].start, key[0].stop, key[1].stop))


class _Band:
    def __init__(self, file: _File, index: int) -> None:
        self._file, self._index, self.shape, self.dtype = file, index, file.shape, file.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self._file.read(self._index, key)


class _Matrices:
    """Complex bands as (H, W, n, n): all the elements by rows, or the upper triangle by rows."""

    def __init__(self, file: _File, order: int) -> None:
        self._bands, self.shape, self.dtype = file.bands, (*file.shape, order, order), file.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        values, order = np.stack([band[key] for band in self._bands], axis=-1), self.shape[-1]
        if len(self._bands) == order * order:
            return values.reshape(*values.shape[:2], order, order)
        full, (i, j) = np.empty((*values.shape[:2], order, order), values.dtype), np.triu_indices(order)
        full[..., j, i], full[..., i, j] = values.conj(), values
        return full


def _stack_layer(file: _File, matrix: str | None) -> LayerSource:
    count, is_complex, what = len(file.bands), file.dtype.kind == "c", file.what
    names = [name or "" for name in file.raster.descriptions]
    by_name = (not is_complex or plane_name(names[0]) == "s11") and len(set(names)) == count
    if by_name and (layer := layer_from_named(dict(zip(names, file.bands, strict=True)), matrix, what)):
        return layer
    stated = parse_matrix({key.lower(): value for key, value in file.raster.tags().items()}.get("matrix")).get("")
    kind = confirmed_kind(stated, matrix, what) if stated else parse_matrix(matrix).get("")
    if not kind:
        raise InputError(
            f"the matrix kind of {what} is missing: its {count} bands are not named T11, T12_real, ..., and covariance "
            "and coherency look alike; give matrix=T3 or matrix=C3"
        )
    order = matrices.ORDER[kind]
    if is_complex and count in (order * order, order * order if kind == "S2" else order * (order + 1) // 2):
        return layer_from_array(_Matrices(file, order), kind, what)
    if not is_complex and count == order * order:
        return layer_from_planes(file.bands, kind, what)
    raise InputError(
        f"{what} has {count} {'complex' if is_complex else 'real'} bands, but {kind} takes {order * order} real "
        f"planes, {order * order} complex elements, or the {order * (order + 1) // 2} of the upper triangle"
    )


def stack_scene(source: Path | bytes, matrix: str | None, what: str = "the GeoTIFF body") -> SceneSource:
    file = _File(source, what)
    nbytes = math.prod(file.shape) * len(file.bands) * file.dtype.itemsize
    return SceneSource({SOLE_LAYER: _stack_layer(file, matrix)}, (), rasters.georeference_of(file.raster), nbytes)


def _plane_files(folder: Path) -> list[Path]:
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in _SUFFIXES]
    return [file for file in files if plane_name(file.stem) == file.stem.lower()]


def recognises(path: Path) -> bool:
    return bool(_plane_files(path)) if path.is_dir() else path.suffix.lower() in _SUFFIXES


def open_scene(path: Path, matrix: str | None) -> SceneSource:
    if path.is_file() and path not in _plane_files(path.parent):
        return stack_scene(path, matrix, str(path))
    folder = path if path.is_dir() else path.parent
    files = {file.stem: _File(file, str(file)) for file in _plane_files(folder)}
    layer = layer_from_named({name: file.bands[0] for name, file in files.items()}, matrix, str(folder))
    if not layer:
        raise InputError(f"{folder} holds {', '.join(files)}, but not the planes on the diagonal")
    return SceneSource({SOLE_LAYER: layer}, (), rasters.georeference_of(next(iter(files.values())).raster))
