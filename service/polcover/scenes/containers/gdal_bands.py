"""The bands of any raster that GDAL has opened."""

import math
import os
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, Interleaving, MaskFlags

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo import rasters
from polcover.geo.windows import Window
from polcover.remote import is_upload
from polcover.remote.gdal_opener import files_of
from polcover.runtime import allowance
from polcover.scenes.band import Band, File, Source, tagged_facts
from polcover.scenes.containers.batches import BatchReader
from polcover.scenes.names import MASK, parse_band_name, units_in
from polcover.scenes.options import parse_matrix

# A block may be this large however small its raster is.
_FREE_BLOCK_PIXELS, _FREE_BLOCK_BANDS = 2**20, 512
_MOST_BANDS = 8192
_CACHE_BYTES = 128 * 2**20
_OPEN_BYTES = 100_000
# A quarter of the files that the process may have open.
_MOST_KEPT_OPEN = min(os.sysconf("SC_OPEN_MAX") // 4, 1024) if hasattr(os, "sysconf") else 128
# An open raster holds on to the last block that it decoded, of all its bands.
_MOST_KEPT_BLOCK_BYTES = 512 * 2**20
_kept_open: "weakref.WeakKeyDictionary[_Dataset, int]" = weakref.WeakKeyDictionary()


class _Dataset:
    """GDAL lets one thread at a time use a raster. One that is not kept open is opened again for each read."""

    def __init__(self, raster: Any, what: str, reopen: Callable[[], Any] | None, block_bytes: int, once: bool) -> None:
        """A raster that is read just `once` stays open until then."""
        self._what, self._lock, self._reopen, self._once = what, threading.Lock(), reopen, once
        has_room = not once and len(_kept_open) < _MOST_KEPT_OPEN and sum(_kept_open.values()) < _MOST_KEPT_BLOCK_BYTES
        self._raster = raster if once or has_room or not reopen else None
        if self._raster and not once:
            _kept_open[self] = block_bytes

    def call(self, method: str, indexes: Sequence[int], window: Window) -> Array:
        with self._lock:
            raster = self._raster or (self._reopen and self._reopen())
            self._raster = None if self._once else self._raster
            with rasters.as_input_error(self._what, "cannot be read"):
                return getattr(raster, method)([index + 1 for index in indexes], window=rasters.gdal_window(window))


def list_bands(raster: Any, file: File, reopen: Callable[[], Any] | None = None) -> list[Band]:
    """An alpha band marks the valid pixels, as does a mask of the whole raster, which comes after its bands."""
    count, shape, block = raster.count, raster.shape, math.prod(raster.block_shapes[0]) if raster.count else 0
    largest_block = max(2 * math.prod(shape), _FREE_BLOCK_PIXELS // max(count / _FREE_BLOCK_BANDS, 1))
    if not 1 <= count <= _MOST_BANDS or block > largest_block:
        raise InputError(f"{file.what} has more bands, or larger blocks, than a scene of its size can need")
    dtypes = [np.dtype(name.replace("complex_int16", "complex64")) for name in raster.dtypes]
    interleaved, itemsize = raster.interleaving == Interleaving.pixel and len(set(dtypes)) == 1, dtypes[0].itemsize
    block_bytes, once = block * itemsize * (count if interleaved else 1), bool(file.path and is_upload(file.path))
    allowance.take(_OPEN_BYTES)
    # A block is held as it is stored and decoded, and its bands go into the cache.
    cached = min(max(count * math.prod(shape) * itemsize, block_bytes), _CACHE_BYTES)
    allowance.expect(scratch=5 * block_bytes // 4 + cached)
    dataset, whole = _Dataset(raster, file.what, reopen, block_bytes, once), shape if once else None
    batches = BatchReader(partial(dataset.call, "read"), count if interleaved or once else 1, itemsize, whole)
    file_tags, place, bands = lower_case(raster.tags()), rasters.georeference_of(raster), []
    file.stated += tagged_facts(file_tags, Source.FILE_METADATA)
    file.parts = (*file.parts, *files_of(raster))
    sequence = file_tags.get("polarisationssequence", "").replace(",", " ").split()
    properties = raster.colorinterp, raster.descriptions, raster.units, raster.nodatavals, raster.scales, raster.offsets
    for index, (dtype, colour, label, unit, fill, scale, offset) in enumerate(zip(dtypes, *properties, strict=True)):
        tags, fills = lower_case(raster.tags(index + 1)), () if fill is None else (fill,)
        stored, label = batches.lazy(index, shape, dtype), label or tags.get("long_name", "")
        band = Band(stored, file, label, place, fills, scale, offset)
        band.reserve, band.kind = partial(batches.reserve, index), parse_matrix(file_tags.get("matrix")).get("")
        for source, facts in tagged_facts(tags, Source.BAND_METADATA):
            band.learn(source, **facts)
        channel = tags.get("polarimetric_interp") or (sequence[index] if len(sequence) == count else "")
        if channel.lower() not in band.label.lower():
            band.learn(Source.BAND_METADATA, name=parse_band_name(f"{channel} {band.label}"))
        is_alpha = colour == ColorInterp.alpha and index
        bands.append(band.learn(Source.BAND_METADATA, units=units_in(unit or ""), name=MASK if is_alpha else None))
    if not any(band.is_mask for band in bands) and MaskFlags.per_dataset in raster.mask_flag_enums[0]:
        mask = BatchReader(partial(dataset.call, "read_masks"), 1, 1, whole).lazy(0, shape, np.dtype(np.uint8))
        bands.append(Band(mask, file, place=place).learn(Source.BAND_METADATA, name=MASK))
    return bands


def lower_case(tags: Mapping[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}
