"""Uploads that cost far more than their size suggests. `series` is always (dates, 2, H, W)."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np
from rasterio import Affine

from benchmarks.uploads import GRID, PAIR, Body, dated, form, geotiff, netcdf
from polcover.arrays import Array

_CHIP = 16


def _daily(days: Sequence[date], series: Array, count: int) -> tuple[list[date], Array]:
    return [days[0] + timedelta(day) for day in range(count)], series[np.arange(count) * len(days) // count]


def chips(days: Sequence[date], series: Array, across: int, **layout: object) -> Body:
    """A square of chips of 16 x 16 pixels, each with all the dates."""
    bands = dated(days, series[..., :_CHIP, :_CHIP])
    places = (GRID @ Affine.translation(_CHIP * column, _CHIP * row) for row, column in np.ndindex(across, across))
    files = (geotiff(bands, transform=place, **layout) for place in places)
    return form([("tile", f"chip{number}.tif", file) for number, file in enumerate(files)])


def chips_in_large_blocks(days: Sequence[date], series: Array, across: int = 6) -> Body:
    return chips(days, series, across, tiled=True, blockxsize=512, blockysize=512, compress="deflate", zlevel=1)


def chips_of_every_day(days: Sequence[date], series: Array, across: int = 20) -> Body:
    return chips(*_daily(days, np.round(10 * np.log10(series)).astype(np.int8), 365), across, compress="deflate")


def many_bands_in_one_block(days: Sequence[date], series: Array, side: int = 1024) -> Body:
    bands = dated(*_daily(days, series[..., :8, :8], 256))
    return geotiff(bands, tiled=True, blockxsize=side, blockysize=side, compress="zstd", zstd_level=1)


def cube_in_tiny_chunks(days: Sequence[date], series: Array) -> Body:
    return netcdf(dict(zip(PAIR, series[..., :96, :96].swapaxes(0, 1), strict=True)), days, chunks=(1, 2, 2))


def cube_in_one_chunk(days: Sequence[date], series: Array) -> Body:
    """Of 2304 x 2304 pixels, of which most are no-data."""
    whole = np.zeros((2, 4, 2304, 2304), np.float32)
    whole[..., :_CHIP, :_CHIP] = series[:: len(days) // 4][:4, :, :_CHIP, :_CHIP].swapaxes(0, 1)
    return netcdf(dict(zip(PAIR, whole, strict=True)), days[:: len(days) // 4][:4], chunks=whole.shape[1:])


def fine_heights(pair: Array, times: int = 40) -> Body:
    """(2, H, W) VV and VH, with heights that are so many `times` finer."""
    rows = np.arange(pair.shape[1] * times, dtype=np.int16)[:, None] // times
    heights = {"elevation": np.broadcast_to(rows, (len(rows), pair.shape[2] * times))}
    dem = geotiff(heights, transform=GRID @ Affine.scale(1 / times), tiled=True, compress="deflate", zlevel=1)
    return form([("s1", "s1.tif", geotiff(dict(zip(PAIR, pair, strict=True)))), ("dem", "dem.tif", dem)])
