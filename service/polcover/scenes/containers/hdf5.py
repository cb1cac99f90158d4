"""Scenes in HDF5 and netCDF-4. Only what the file holds is read: no links, external or virtual storage, or plugins."""

import atexit
import itertools
import math
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from polcover.arrays import Array
from polcover.errors import InputError, input_errors
from polcover.remote import Location, is_upload
from polcover.remote.confinement import allowed
from polcover.runtime import allowance
from polcover.runtime.caching import computed_once
from polcover.scenes.band import Band, File
from polcover.scenes.containers.cube_axes import Cube, Variable, plain_attributes
from polcover.scenes.containers.cube_files import CLASSIC_SIGNATURE
from polcover.scenes.containers.cubes import cube_bands
from polcover.scenes.containers.named_arrays import array_bands, is_tile

_DEFLATE, _SHUFFLE, _CHECKSUM = h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32
_OWN_FILTERS = {_DEFLATE, _SHUFFLE, _CHECKSUM, h5py.h5z.FILTER_LZF}
_UPLOADED_FILTERS = ((), (_SHUFFLE,), (_DEFLATE,), (_SHUFFLE, _DEFLATE))
# What HDF5 keeps of a dataset that is open, and what listing a chunk takes.
_DATASET_BYTES, _CHUNK_BYTES = 100_000, 250
# A file starts with its signature, or with a user block of one of these sizes.
_SIGNATURE, _STARTS = b"\x89HDF\r\n\x1a\n", (0, 512, 1024, 2048, 4096, 8192)
_DAMAGE: Any = OSError, ValueError, LookupError, TypeError, RuntimeError, OverflowError, isal_zlib.error
_MOST_UPLOADED_ENTRIES = 256
_FREE_CHUNK_VALUES = 2**22
_MOST_UPLOADED_CHUNKS = 50_000
_MOST_UPLOADED_LABELS, _LONGEST_UPLOADED_LABEL = 4096, 256
_BOOKKEEPING = re.compile("_LIST$|^CLASS$|^_Netcdf4|^_NCProperties$")
_MOST_ATTRIBUTE_VALUES, _MOST_ATTRIBUTE_BYTES = 16, 2**24


def as_input_error(what: str) -> AbstractContextManager[None]:
    return input_errors(f"{what} is not valid HDF5 or netCDF-4", _DAMAGE)


class Dataset:
    """A dataset that slices like an array. A compound of two floats, r and i, reads as complex."""

    def __init__(self, dataset: h5py.Dataset, what: str) -> None:
        storage = dataset.id.get_create_plist()
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{what} keeps its values in another file; store them in the dataset itself")
        self._filters = [storage.get_filter(index)[0] for index in range(storage.get_nfilters())]
        if not set(self._filters) <= _OWN_FILTERS:
            raise InputError(f"{what} needs a compression plugin; use gzip, lzf or no compression")
        self.shape: tuple[int, ...] = dataset.shape or ()
        self._paired = dataset.dtype.names == ("r", "i")
        self.dtype: np.dtype[Any] = np.dtype(np.complex64) if self._paired else dataset.dtype
        if math.prod(dataset.chunks or ()) > max(math.prod(self.shape), _FREE_CHUNK_VALUES):
            raise InputError(f"{what} has chunks of {dataset.chunks}, far larger than the dataset; use smaller ones")
        self._dataset, self._what = dataset, what

    def __getitem__(self, key: Any) -> Any:
        with as_input_error(self._what):
            return self._as_complex(self._dataset[key])

    def _as_complex(self, values: Any) -> Any:
        return values["r"].astype(np.float32) + 1j * values["i"].astype(np.float32) if self._paired else values


class _Uploaded(Dataset):
    """HDF5 inflates a chunk without regard to its declared size, so the chunks of an upload are inflated here."""

    def __init__(self, dataset: h5py.Dataset, what: str) -> None:
        super().__init__(dataset, what)
        self._chunks = dataset.chunks or ()
        self._chunk_bytes = math.prod(self._chunks) * (16 if self.dtype.hasobject else dataset.dtype.itemsize)
        allowance.take(_DATASET_BYTES)
        allowance.expect(scratch=3 * self._chunk_bytes)

    def __getitem__(self, key: Any) -> Any:
        if self.dtype.hasobject:
            return self._labels()
        if not self._chunks:
            return super().__getitem__(key)
        parts = () if key is ... else key if isinstance(key, tuple) else (key,)
        parts += (slice(None),) * (len(self.shape) - len(parts))
        spans = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        with as_input_error(self._what):
            values = self._box([span if isinstance(span, range) else range(span, span + 1) for span in spans])
        values = values.reshape([len(span) for span in spans if isinstance(span, range)])
        return self._as_complex(values)

    def _box(self, spans: Sequence[range]) -> Array:
        values = np.empty([len(span) for span in spans], self._dataset.dtype)
        by_axis = (_cuts(span, side) for span, side in zip(spans, self._chunks, strict=True))
        for cuts in itertools.product(*by_axis):
            allowance.checkpoint()
            corner, source, target = zip(*cuts, strict=True)
            values[target] = self._chunk(corner)[source] if corner in self._stored else self._dataset.fillvalue
        return values

    @computed_once
    def _stored(self) -> set[tuple[int, ...]]:
        """The corners of the chunks that were written."""
        count = math.prod(-(-size // side) for size, side in zip(self.shape, self._chunks, strict=True))
        if count > _MOST_UPLOADED_CHUNKS:
            raise InputError(f"{self._what} has over {_MOST_UPLOADED_CHUNKS:,} chunks; use larger ones")
        if tuple(step for step in self._filters if step != _CHECKSUM) not in _UPLOADED_FILTERS:
            raise InputError(f"{self._what} must be compressed by gzip alone, or not at all")
        allowance.take(_CHUNK_BYTES * count)
        corners = set()

        def add(chunk: Any) -> None:
            if chunk.size > 2 * self._chunk_bytes + 1024:
                raise ValueError("a chunk is stored in far more than its declared size")
            corners.add(chunk.chunk_offset)

        self._dataset.id.chunk_iter(add)
        return corners

    def _inflated(self, corner: tuple[int, ...]) -> tuple[bytes, list[int]]:
        """A chunk's bytes, and the filters that it went through."""
        skipped, data = self._dataset.id.read_direct_chunk(corner)
        steps = [step for place, step in enumerate(self._filters) if not skipped >> place & 1]
        if _DEFLATE in steps:
            data = isal_zlib.decompressobj().decompress(data, self._chunk_bytes + 5)
            if len(data) > self._chunk_bytes + 4 * (_CHECKSUM in steps):
                raise ValueError("a chunk inflates to more than its declared size")
        return data, steps

    def _chunk(self, corner: tuple[int, ...]) -> Array:
        """A checksum is left to HDF5, which reads the chunk again once its size is known to be sound."""
        data, steps = self._inflated(corner)
        if _CHECKSUM in steps:
            return self._dataset[tuple(slice(at, at + side) for at, side in zip(corner, self._chunks, strict=True))]
        stored = np.frombuffer(data, np.uint8)
        if _SHUFFLE in steps:
            stored = np.stack(list(stored.reshape(self._dataset.dtype.itemsize, -1)), axis=1)
        return stored.reshape(-1).view(self._dataset.dtype).reshape(self._chunks)

    def _labels(self) -> Any:
        """Texts may all point to one long one, so they are read one at a time."""
        refusal = InputError(f"{self._what} must hold numbers, or a few short labels")
        if math.prod(self.shape) > _MOST_UPLOADED_LABELS or self._chunk_bytes > 2**20:
            raise refusal
        for corner in self._stored if self._chunks else ():
            self._inflated(corner)
        labels = np.empty(self.shape, object)
        for index in np.ndindex(self.shape):
            labels[index] = label = super().__getitem__(index)
            if not isinstance(label, bytes) or len(label) > _LONGEST_UPLOADED_LABEL:
                raise refusal
        return labels


def _cuts(span: range, side: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that a span touches: its start, and their common part as counted from each."""
    cuts = []
    for start in range(span.start - span.start % side, span.stop, side):
        first, end = max(start, span.start), min(start + side, span.stop)
        cuts.append((start, slice(first - start, end - start), slice(first - span.start, end - span.start)))
    return cuts


def _walk(
    group: h5py.Group, what: str, most: float, prefix: str = ""
) -> Iterator[tuple[str, h5py.Group | h5py.Dataset]]:
    """The entries of the root and of the groups in it."""
    if len(group) > most:
        raise InputError(f"{what} has over {most} entries in one group")
    for name in group:
        allowance.checkpoint()
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            raise InputError(f"{f'{prefix}{name}'[:80]!r} in {what} is a link, and links are never followed")
        entry = group[name]
        yield f"{prefix}{name}", entry
        if isinstance(entry, h5py.Group) and not prefix:
            yield from _walk(entry, what, most, f"{name}/")


def _text(value: Any) -> str:
    value = np.asarray(value).item() if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def open_file(path: Location) -> h5py.File:
    """Before a link could be followed, an upload is refused for any, and a job's file for one to another file."""
    if isinstance(path, Path) and not allowed.get():
        return h5py.File(path, "r")
    if is_upload(path) and path.read_bytes().startswith(CLASSIC_SIGNATURE):
        raise InputError(f"{path} is classic netCDF, and uploads must be netCDF-4; convert it with nccopy -k nc4")
    opened = h5py.File(path if isinstance(path, Path) else path.open("rb"), "r")
    if not is_upload(path):
        # HDF5 would otherwise close the file after Python has stopped, and call into it.
        atexit.register(opened.close)
    plain = (h5py.h5l.TYPE_HARD,) if is_upload(path) else (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT)
    if (is_upload(path) or allowed.get()) and (
        link := opened.id.links.visit(lambda name, info: (info.type not in plain and name) or None, info=True)
    ):
        raise InputError(f"{link.decode(errors='replace')[:80]!r} in {path} is a link, and links are never followed")
    return opened


def stored(dataset: h5py.Dataset, path: Location) -> Dataset:
    what = f"{dataset.name.strip('/')[:80]!r} in {path}"
    return _Uploaded(dataset, what) if is_upload(path) else Dataset(dataset, what)


def is_hdf5(path: Location) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(max(_STARTS) + len(_SIGNATURE))
    return any(head.startswith(_SIGNATURE, start) for start in _STARTS)


def list_bands(path: Location, file: File) -> list[Band]:
    """A `matrix` attribute on a dataset, its group or the root says the kind, as does a root dataset of that name.

    A file whose datasets have named axes is a netCDF cube.
    """
    with as_input_error(file.what):
        root = open_file(path)
        entries = dict(_walk(root, file.what, _MOST_UPLOADED_ENTRIES if is_upload(path) else math.inf))
        datasets = {name: entry for name, entry in entries.items() if isinstance(entry, h5py.Dataset)}
        if any("DIMENSION_LIST" in entry.attrs for entry in datasets.values()) and not any(map(is_tile, datasets)):
            file.format = "netCDF"
            return cube_bands(_cube(root, datasets, path), file)
        stated = {name: _text(at.attrs["matrix"]) for name, at in {"": root, **entries}.items() if "matrix" in at.attrs}
        arrays = {name: stored(entry, path) for name, entry in datasets.items()}
    for array in arrays.values():  # a tile is copied whole, and then converted
        allowance.expect(scratch=2 * math.prod(array.shape) * array.dtype.itemsize)
    if "matrix" in arrays and arrays["matrix"].shape == () and arrays["matrix"].dtype.itemsize < 8192:
        stated[""] = _text(arrays.pop("matrix")[()])
    return array_bands(arrays, file, stated)


def _cube(root: h5py.File, datasets: Mapping[str, h5py.Dataset], path: Location) -> Cube:
    """netCDF-4 names a variable's axes by HDF5's dimension scales. Variables in groups go by their last names."""
    variables, room = {}, _MOST_ATTRIBUTE_BYTES
    names = {dataset.id: place.rpartition("/")[2] for place, dataset in datasets.items()}

    def attributes_of(entry: h5py.File | h5py.Dataset) -> dict[str, Any]:
        """Those of a few values. Like labels, many may point to one long text."""
        nonlocal room
        attributes, stated = {}, entry.attrs
        for key in stated:
            allowance.checkpoint()
            if not _BOOKKEEPING.search(key) and math.prod(stated.get_id(key).shape or ()) <= _MOST_ATTRIBUTE_VALUES:
                attributes[key] = stated[key]
                if (room := room - sum(map(sys.getsizeof, np.ravel(attributes[key])))) < 0:
                    raise InputError(f"{path} has over {_MOST_ATTRIBUTE_BYTES >> 20} MB of attributes; remove some")
        return plain_attributes(attributes)

    for dataset in datasets.values():
        name, attributes = names[dataset.id], attributes_of(dataset)
        if str(attributes.get("name")).startswith("This is a netCDF dimension but not"):
            continue
        if name in variables:
            raise InputError(f"{path} has the variable {name[:80]!r} in several groups; save the one that you need")
        axes = [names.get(scale, f"axis{number}") for number, scale in enumerate(_scales(dataset))]
        axes[:1] = [name] if dataset.is_scale else axes[:1]  # a coordinate is the scale of its own first axis
        # Of a dataset without chunks, single planes are cheap only along an axis before the last two.
        chunks = dataset.chunks or (*[1] * (dataset.ndim - 2), *dataset.shape[-2:])
        variables[name] = Variable(tuple(axes), stored(dataset, path), attributes, chunks)
    return Cube(variables, attributes_of(root), is_upload(path))


def _scales(dataset: h5py.Dataset) -> list[Any]:
    """The id of the coordinate of each axis, or None."""
    stated = dataset.attrs
    if "DIMENSION_LIST" not in stated or stated.get_id("DIMENSION_LIST").shape != (dataset.ndim,):
        return [None] * dataset.ndim
    return [h5py.h5r.dereference(scales[0], dataset.id) if len(scales) else None for scales in stated["DIMENSION_LIST"]]


def recognises(path: Location) -> bool:
    return path.is_file() and (path.suffix.lower() in (".h5", ".hdf5", ".nc", ".nc4") or is_hdf5(path))
