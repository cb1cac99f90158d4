"""The start of a tiled GeoTIFF: its directories, with the places of its tiles.

GDAL cannot take tiles that are compressed already. So it only writes a template of one pixel, from which the tags for
the georeference, names and colours are taken.
"""

import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from polcover.arrays import Ints
from polcover.formats.outputs.tiles import Tiling

# A tile is stored with its size before it, and its last four bytes again after it.
FRAME = 4

# This tells GDAL of the layout.
_LAYOUT = "LAYOUT=IFDS_BEFORE_DATA\n{}BLOCK_LEADER=SIZE_AS_UINT4\nBLOCK_TRAILER=LAST_4_BYTES_REPEATED\n"
_IN_ORDER, _UNEDITED = "BLOCK_ORDER=ROW_MAJOR\n", "KNOWN_INCOMPATIBLE_EDITION=NO\n "

_SHORT, _LONG, _LONG8 = 3, 4, 16
_TYPE_SIZES = {1: 1, 2: 1, _SHORT: 2, _LONG: 4, 5: 8, 12: 8, _LONG8: 8}
_SUBFILE_TYPE, _WIDTH, _HEIGHT, _COMPRESSION, _PLANAR = 254, 256, 257, 259, 284
_TILE_WIDTH, _TILE_HEIGHT, _TILE_OFFSETS, _TILE_SIZES = 322, 323, 324, 325
_STRIP_TAGS = (273, 278, 279)
# Of the template's tags, an overview repeats those of its samples, its colours and its no-data value.
_OVERVIEW_TAGS = (258, 262, 277, 320, 338, 339, 42113)
_DEFLATE = 8


class Tag(NamedTuple):
    kind: int
    data: bytes

    @classmethod
    def of(cls, kind: int, values: Ints | int) -> "Tag":
        return cls(kind, np.asarray(values).astype(f"<u{_TYPE_SIZES[kind]}").tobytes())


def framed(tile: bytes) -> list[bytes]:
    return [struct.pack("<I", len(tile)), tile, tile[-FRAME:].rjust(FRAME, b"\0")]


def _tags_of(template: bytes) -> dict[int, Tag]:
    """Of a little-endian classic TIFF."""
    [directory] = struct.unpack_from("<I", template, 4)
    [count], tags = struct.unpack_from("<H", template, directory), {}
    for entry in range(directory + 2, directory + 2 + 12 * count, 12):
        number, kind, length, offset = struct.unpack_from("<HHII", template, entry)
        size = length * _TYPE_SIZES[kind]
        start = offset if size > 4 else entry + 8
        tags[number] = Tag(kind, template[start : start + size])
    return {number: tag for number, tag in tags.items() if number not in _STRIP_TAGS}


def header(template: bytes, tiling: Tiling, spans: Sequence[Ints], big: bool, in_order: bool) -> bytes:
    """`spans` has each level's (rows, columns, 2) offsets and sizes of framed tiles. They do not change its length."""
    tags, directories = _tags_of(template), []
    for level, own in enumerate(spans):
        (height, width), (starts, sizes) = tiling.shape_at(level), own.reshape(-1, 2).T
        kept = {number: tag for number, tag in tags.items() if not level or number in _OVERVIEW_TAGS}
        longs = {_SUBFILE_TYPE: min(level, 1), _WIDTH: width, _HEIGHT: height}
        shorts = {_COMPRESSION: _DEFLATE, _PLANAR: 1, _TILE_WIDTH: tiling.tile, _TILE_HEIGHT: tiling.tile}
        kept |= {number: Tag.of(_LONG, values) for number, values in longs.items()}
        kept[_TILE_SIZES] = Tag.of(_LONG, sizes - 2 * FRAME)
        kept |= {number: Tag.of(_SHORT, value) for number, value in shorts.items()}
        directories.append(kept | {_TILE_OFFSETS: Tag.of(_LONG8 if big else _LONG, starts + FRAME)})
    return _serialised(directories, _LAYOUT.format(_IN_ORDER * in_order) + _UNEDITED, big)


def _serialised(directories: Sequence[Mapping[int, Tag]], notes: str, big: bool) -> bytes:
    """The directories one after the other, and then the values that do not fit in them."""
    word, counter = ("Q", "Q") if big else ("I", "H")
    width = struct.calcsize(word)
    layout = _even(f"GDAL_STRUCTURAL_METADATA_SIZE={len(notes):06d} bytes\n{notes}".encode())
    start = 2 * width + len(layout)
    head = (b"II+\0\x08\0\0\0" if big else b"II*\0") + struct.pack(f"<{word}", start) + layout
    ends = start + np.cumsum([struct.calcsize(counter) + len(tags) * (4 + 2 * width) + width for tags in directories])
    values = bytearray()
    for tags, following in zip(directories, [*ends[:-1], 0], strict=True):
        head += struct.pack(f"<{counter}", len(tags))
        for number, (kind, data) in sorted(tags.items()):
            head += struct.pack(f"<HH{word}", number, kind, len(data) // _TYPE_SIZES[kind])
            head += data.ljust(width, b"\0") if len(data) <= width else struct.pack(f"<{word}", ends[-1] + len(values))
            values += _even(data) if len(data) > width else b""
        head += struct.pack(f"<{word}", following)
    return head + values


def _even(data: bytes) -> bytes:
    return data + b"\0" * (len(data) % 2)
