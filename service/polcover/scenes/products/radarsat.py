"""RADARSAT-2 products, calibrated to sigma0.

GDAL's own calibrated bands are wrong for tiled imagery and for 8-bit strips, so it only reads the digital numbers.
"""

from functools import partial

import numpy as np

from polcover.arrays import Array, Floats
from polcover.errors import InputError, input_errors
from polcover.geo import rasters
from polcover.remote import Location
from polcover.remote.confinement import require_allowed
from polcover.scenes.band import Band, File, Lazy, Sliceable, Source
from polcover.scenes.containers import dimap, gdal_bands


def _description(path: Location) -> Location | None:
    """The product.xml of a folder, or the one beside an image."""
    if path.is_dir():
        found = [path / "product.xml", path / "metadata" / "product.xml"]
    else:
        found = [path.with_name("product.xml")] if path.name.lower().startswith(("product.xml", "imagery_")) else []
    return next((file for file in found if file.is_file() and _mission(file)), None)


def _mission(description: Location) -> str | None:
    with description.open("rb") as file:
        start = file.read(2048).lower()
    return "RCM" if b"rcm" in start else "RADARSAT-2" if b"/rs2" in start or b"radarsat-2" in start else None


def recognises(path: Location) -> bool:
    return _description(path) is not None


def list_bands(path: Location, file: File) -> list[Band]:
    """The folder, its product.xml or one of its images."""
    description = _description(path)
    assert description
    if _mission(description) == "RCM":
        raise InputError(f"{path} is an RCM product, which is not read; calibrate it in SNAP and give the .dim")
    what = str(description)
    tables = [other for other in description.parent.iterdir() if other.name.lower().startswith("lutsigma")]
    if not tables:
        raise InputError(f"{what} cannot be calibrated: lutSigma.xml is not beside it")
    raster = rasters.open_with("RS2", description, what, "RADARSAT_2_CALIB:UNCALIB:")
    bands, (gains, offset) = gdal_bands.list_bands(raster, file), _table(tables[0], raster.width)
    for band in bands:
        dtype = np.dtype(np.complex64 if band.is_complex else np.float32)
        band.stored, band.fills = Lazy(band.stored.shape, dtype, partial(_calibrated, band.values, gains, offset)), ()
        band.learn(Source.BAND_METADATA, calibration="sigma0", units=None if band.is_complex else "power")
    file.notes.append("The values are calibrated to sigma0.")
    return bands


def _table(path: Location, columns: int) -> tuple[Floats, float]:
    """The gain of each column, and the offset."""
    require_allowed(path)
    document = dimap.parse(path.read_bytes(), str(path))
    with input_errors(f"{path} holds something that is not a number", (ValueError,)):
        gains = np.array(document.findtext("{*}gains", "").split(), np.float32)
        offset = float(document.findtext("{*}offset") or 0)
    if len(gains) < columns:
        raise InputError(f"{path} has {len(gains)} gains, but the imagery has {columns} columns")
    return gains, offset


def _calibrated(numbers: Sliceable, gains: Floats, offset: float, key: tuple[slice, slice]) -> Array:
    """With the gain A and the offset B, a complex sample is (I + jQ) / A, and a detected power (DN^2 + B) / A."""
    values = numbers[key]
    return (values if values.dtype.kind == "c" else values.astype(np.float32) ** 2 + offset) / gains[key[1]]
