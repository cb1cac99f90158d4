"""Parts of an array that lies uncompressed in a file, in row-major order."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from polcover.arrays import Array
from polcover.remote import Location, is_upload


def read_part(
    path: Location, dtype: np.dtype[Any], offset: int, shape: tuple[int, ...], key: tuple[slice, ...]
) -> Array:
    """Of a remote file, whole rows are fetched: a request for each row's part would take far longer."""
    if isinstance(path, Path):
        # Mapped anew for each window, so that the pages of a large file do not stay in this process.
        return np.asarray(np.memmap(path, dtype, "r", offset, shape)[key])
    if is_upload(path):
        return np.frombuffer(path.read_bytes(), dtype, math.prod(shape), offset).reshape(shape)[key]
    rows, stride = range(*key[0].indices(shape[0])), math.prod(shape[1:]) * dtype.itemsize
    if len(key) == 3:
        return np.stack([read_part(path, dtype, offset + plane * stride, shape[1:], key[1:]) for plane in rows])
    [data] = path.open("rb").get_byte_ranges([offset + rows.start * stride], [len(rows) * stride])
    return np.frombuffer(data, dtype).reshape(len(rows), *shape[1:])[:, *key[1:]].copy()
