"""The bands of any raster that GDAL has opened."""

import math
import os
import threading
import weakref
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, Interleaving, MaskFlags

from polcover.arrays import Array, Mask
from polcover.errors import InputError
from polcover.geo import rasters
from polcover.geo.windows import Shape, Window
from polcover.remote.gdal_opener import files_of
from polcover.runtime import allowance
from polcover.scenes.containers.bands import BAND_BYTES, Band, BandSet, decoded, stated_units, tagged_facts
from polcover.scenes.containers.batches import BatchReader
from polcover.scenes.dates import Period, date_in
from polcover.scenes.options import parse_matrix
from polcover.scenes.source import MaskReader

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
                return getattr(raster, method)(list(indexes), window=rasters.gdal_window(window))


class StoredBand:
    """A band's values as they are stored."""

    def __init__(self, batches: BatchReader, masks: BatchReader, index: int, shape: Shape, dtype: str) -> None:
        self._batches, self._masks, self._index, self.shape = batches, masks, index, shape
        self.dtype: np.dtype[Any] = np.dtype(dtype.replace("complex_int16", "complex64"))

    def __getitem__(self, key: tuple[slice, slice]) -> Array:
        return self._batches.plane(self._index, Window.of_slices(*key))

    def masked_in(self, window: Window) -> Mask:
        return self._masks.plane(self._index, window) > 0


def stored_bands(
    raster: Any,
    what: str,
    period: Period | None = None,
    reopen: Callable[[], Any] | None = None,
    is_upload: bool = False,
) -> list[StoredBand]:
    """Where bands are interleaved by pixel, those of the `period` are read together, in order of time."""
    free_pixels = _FREE_BLOCK_PIXELS // max(raster.count / _FREE_BLOCK_BANDS, 1)
    largest_block = max(2 * math.prod(raster.shape), free_pixels)
    if not 1 <= raster.count <= _MOST_BANDS or math.prod(raster.block_shapes[0]) > largest_block:
        raise InputError(f"{what} has more bands, or larger blocks, than a scene of its size can need")
    allowance.take(_OPEN_BYTES + raster.count * BAND_BYTES)
    dtypes = dict(zip(raster.indexes, raster.dtypes, strict=True))
    days = {index: date_in(name or "") for index, name in zip(dtypes, raster.descriptions, strict=True)}
    wanted = [index for index, day in days.items() if (period or Period()).holds(day)]
    wanted.sort(key=lambda index: days[index] or date.max)
    together = raster.interleaving == Interleaving.pixel and len(set(dtypes.values())) == 1
    itemsize = np.dtype(dtypes[1].replace("_int16", "64")).itemsize
    block_bytes = math.prod(raster.block_shapes[0]) * itemsize * (raster.count if together else 1)
    kept = len(wanted) * math.prod(raster.shape) * itemsize
    # A block is held as it is stored and decoded, and its bands go into the cache.
    allowance.expect(kept, 5 * block_bytes // 4 + min(max(kept, block_bytes), _CACHE_BYTES))
    dataset = _Dataset(raster, what, reopen, block_bytes, once=is_upload)
    groups, whole = [wanted] if together or is_upload else [], raster.shape if is_upload else None
    batches = BatchReader(partial(dataset.call, "read"), groups, itemsize, whole)
    masks = BatchReader(partial(dataset.call, "read_masks"), [], 1, whole)
    return [StoredBand(batches, masks, index, raster.shape, dtype) for index, dtype in dtypes.items()]


def band_set(raster: Any, stored: list[StoredBand], what: str) -> BandSet:
    """An alpha band, or a mask of the whole raster, marks the valid pixels."""
    file_tags = _lower_case(raster.tags())
    sequence = file_tags.get("polarisationssequence", "").replace(",", " ").split()
    bands, masks = [], list[MaskReader]()
    properties = raster.colorinterp, raster.descriptions, raster.units, raster.nodatavals, raster.scales, raster.offsets
    for position, (values, colour, name, unit, *encoding) in enumerate(zip(stored, *properties, strict=True)):
        if colour == ColorInterp.alpha and position:
            masks.append(partial(_opaque, values))
            continue
        tags = _lower_case(raster.tags(position + 1))
        name = name or tags.get("long_name", "")
        channel = tags.get("polarimetric_interp") or (sequence[position] if len(sequence) == len(stored) else "")
        name = name if channel.lower() in name.lower() else f"{channel} {name}"
        band = Band(values, f"{name} {tagged_facts(tags)}".strip())
        units = stated_units(unit or tags.get("units") or file_tags.get("units"))
        bands.append(decoded(band._replace(units=units), *encoding))
    if not masks and MaskFlags.per_dataset in raster.mask_flag_enums[0]:
        masks.append(stored[0].masked_in)
    kind = parse_matrix(file_tags.get("matrix")).get("")
    files = files_of(raster)
    place = rasters.georeference_of(raster)
    return BandSet(what, bands, place, tuple(masks), kind, files=files, facts=tagged_facts(file_tags))


def _lower_case(tags: Mapping[str, str]) -> dict[str, str]:
    return {key.lower(): value for key, value in tags.items()}


def _opaque(alpha: StoredBand, window: Window) -> Mask:
    return alpha[window.slices] > 0
