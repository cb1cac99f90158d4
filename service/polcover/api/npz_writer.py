"""An npz archive as a list of buffers that share the arrays' memory. `np.savez` would copy each array twice."""

import io
import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from isal.isal_zlib import crc32

Buffer = bytes | memoryview

# Beyond this an archive needs the Zip64 extension.
_LARGEST = 2**31
_VERSION, _FIRST_DAY_OF_1980 = 20, 0x21


def as_bytes(array: Any) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


@lru_cache(256)
def _header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    facts = {"descr": np.lib.format.dtype_to_descr(dtype), "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), facts)
    return header.getvalue()


def npz_buffers(values: Mapping[str, Any]) -> list[Buffer]:
    arrays = {name: np.asarray(value, order="C") for name, value in values.items()}
    if sum(array.nbytes for array in arrays.values()) >= _LARGEST:
        np.savez(whole := io.BytesIO(), allow_pickle=False, **arrays)
        return [whole.getbuffer()]
    buffers: list[Buffer] = []
    directory, offset = b"", 0
    for key, array in arrays.items():
        name, header, data = f"{key}.npy".encode(), _header(array.dtype, array.shape), as_bytes(array)
        size, checksum = len(header) + len(data), crc32(data, crc32(header))
        entry = struct.pack("<5H3L2H", _VERSION, 0, 0, 0, _FIRST_DAY_OF_1980, checksum, size, size, len(name), 0)
        buffers += [b"PK\3\4" + entry + name + header, data]
        directory += b"PK\1\2" + struct.pack("<H", _VERSION) + entry + struct.pack("<3H2L", 0, 0, 0, 0, offset) + name
        offset += len(buffers[-2]) + len(data)
    end = b"PK\5\6" + struct.pack("<4H2LH", 0, 0, len(arrays), len(arrays), len(directory), offset, 0)
    return [*buffers, directory + end]
