"""A Cloud-Optimized GeoTIFF from tiles that are compressed already.

GDAL cannot take such tiles. So it only writes a file of one pixel, from which the tags for the georeference, names and
colours are taken, and the layout is written here: the directories first, then the tiles from the smallest overview on.
"""

import os
import struct
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from polcover.formats.outputs.tiles import Tiling
from polcover.parallel import pool_map
from polcover.windows import Window

# This tells GDAL of the layout. Each tile has its size before it, and its last four bytes again after it.
_LAYOUT = (
    "LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    "BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_FRAME = 4
_LARGEST_CLASSIC = 2**32 - 2**26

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
    def of(cls, kind: int, values: Sequence[int] | int) -> "Tag":
        return cls(kind, np.array(values, f"<u{_TYPE_SIZES[kind]}").tobytes())


class Packed(NamedTuple):
    """Where the parts from `Tiling.pack` lie in a file of tiles: one after the other, from `offset` on."""

    offset: int
    sizes: Sequence[int]


def append(file: IO[bytes], parts: Sequence[bytes]) -> Packed:
    """Add a window's parts to a file of tiles, each in the frame that it will have in the GeoTIFF."""
    offset = file.seek(0, os.SEEK_END)
    for part in parts:
        file.writelines((struct.pack("<I", len(part)), part, part[-_FRAME:].rjust(_FRAME, b"\0")))
    file.flush()
    return Packed(offset, [len(part) + 2 * _FRAME for part in parts])


def write_cog(path: Path, template: bytes, tiling: Tiling, tiles: IO[bytes], windows: Mapping[Window, Packed]) -> None:
    """`template` is a little-endian classic TIFF. The overviews that no window holds are added to `tiles` first."""
    spans = _spans(tiling, tiles, windows)
    ordered = np.concatenate([level.reshape(-1, 2) for level in reversed(spans)])
    tags, big = _tags_of(template), ordered[:, 1].sum() + 20 * len(ordered) > _LARGEST_CLASSIC
    starts = np.cumsum(ordered[:, 1]) - ordered[:, 1]
    starts += len(_header(tags, tiling, starts, ordered[:, 1], big))
    with path.open("wb") as file:
        file.write(_header(tags, tiling, starts, ordered[:, 1], big))
        file.flush()
        # Tiles that follow each other in both files are copied together.
        firsts = np.flatnonzero(np.r_[True, ordered[1:, 0] != ordered[:-1].sum(axis=1)])
        runs = zip(ordered[firsts, 0], starts[firsts], np.add.reduceat(ordered[:, 1], firsts), strict=True)
        pool_map(lambda run: _copy(tiles.fileno(), file.fileno(), *map(int, run)), runs)


def _copy(source: int, target: int, offset: int, start: int, size: int) -> None:
    while size:
        try:
            done = os.copy_file_range(source, target, size, offset, start)
        except (AttributeError, OSError):  # not on every system, nor between all file systems
            done = os.pwrite(target, os.pread(source, min(size, 2**24), offset), start)
        if not done:
            raise OSError("the work file of tiles is shorter than its journal says; delete the work folder")
        offset, start, size = offset + done, start + done, size - done


def _spans(tiling: Tiling, tiles: IO[bytes], windows: Mapping[Window, Packed]) -> list[np.ndarray]:
    """For each level, (rows, columns, 2): each framed tile's offset and size in `tiles`."""
    spans = [np.zeros((*tiling.tiles_at(level), 2), np.int64) for level in range(tiling.levels)]
    raw_level = tiling.packed_levels
    rest = np.zeros((tiling.bands, *tiling.shape_at(raw_level)) if raw_level < tiling.levels else 0, tiling.dtype)
    for window, packed in windows.items():
        own = _own_spans(packed)
        for level in range(raw_level):
            rows, columns = tiling.tiles_at(level, window.shape)
            top, left = ((start >> level) // tiling.tile for start in window[:2])
            spans[level][top : top + rows, left : left + columns] = own[: rows * columns].reshape(rows, columns, 2)
            own = own[rows * columns :]
        if rest.size:
            [(offset, size)], (rows, columns) = own.tolist(), tiling.shape_at(raw_level, window.shape)
            values = np.frombuffer(os.pread(tiles.fileno(), size - 2 * _FRAME, offset + _FRAME), tiling.dtype)
            top, left = window.top >> raw_level, window.left >> raw_level
            rest[:, top : top + rows, left : left + columns] = values.reshape(-1, rows, columns)
    for level in range(raw_level, tiling.levels):
        spans[level][:] = _own_spans(append(tiles, tiling.compressed(rest))).reshape(spans[level].shape)
        rest = tiling.halved(rest)
    return spans


def _own_spans(packed: Packed) -> np.ndarray:
    return np.column_stack([packed.offset + np.cumsum(packed.sizes) - packed.sizes, packed.sizes])


def _tags_of(template: bytes) -> dict[int, Tag]:
    [directory] = struct.unpack_from("<I", template, 4)
    [count], tags = struct.unpack_from("<H", template, directory), {}
    for entry in range(directory + 2, directory + 2 + 12 * count, 12):
        number, kind, length, offset = struct.unpack_from("<HHII", template, entry)
        size = length * _TYPE_SIZES[kind]
        start = offset if size > 4 else entry + 8
        tags[number] = Tag(kind, template[start : start + size])
    return {number: tag for number, tag in tags.items() if number not in _STRIP_TAGS}


def _header(tags: Mapping[int, Tag], tiling: Tiling, starts: np.ndarray, sizes: np.ndarray, big: bool) -> bytes:
    """All that comes before the first tile. `starts` and `sizes` are those of the framed tiles, in the file's order."""
    directories, end = [], len(starts)
    for level in range(tiling.levels):
        (height, width), (rows, columns) = tiling.shape_at(level), tiling.tiles_at(level)
        own = slice(end - rows * columns, end)
        kept = {number: tag for number, tag in tags.items() if not level or number in _OVERVIEW_TAGS}
        longs = {_SUBFILE_TYPE: min(level, 1), _WIDTH: width, _HEIGHT: height, _TILE_SIZES: sizes[own] - 2 * _FRAME}
        shorts = {_COMPRESSION: _DEFLATE, _PLANAR: 1, _TILE_WIDTH: tiling.tile, _TILE_HEIGHT: tiling.tile}
        kept |= {number: Tag.of(_LONG, values) for number, values in longs.items()}
        kept |= {number: Tag.of(_SHORT, value) for number, value in shorts.items()}
        directories.append(kept | {_TILE_OFFSETS: Tag.of(_LONG8 if big else _LONG, (starts[own] + _FRAME).tolist())})
        end = own.start
    return _serialised(directories, big)


def _serialised(directories: Sequence[Mapping[int, Tag]], big: bool) -> bytes:
    """The directories one after the other, and then the values that do not fit in them."""
    word, counter = ("Q", "Q") if big else ("I", "H")
    width = struct.calcsize(word)
    layout = _even(f"GDAL_STRUCTURAL_METADATA_SIZE={len(_LAYOUT):06d} bytes\n{_LAYOUT}".encode())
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


def write_whole(path: Path, template: bytes, tiling: Tiling, parts: Iterable[tuple[Window, np.ndarray]]) -> None:
    """Write (B, H, W) windows, in a run that is not resumed."""
    with tempfile.TemporaryFile(dir=path.parent) as tiles:
        windows = {window: append(tiles, tiling.pack(image)) for window, image in parts}
        write_cog(path, template, tiling, tiles, windows)
