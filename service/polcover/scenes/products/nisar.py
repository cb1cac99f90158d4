"""NISAR's GCOV, GSLC and RSLC products."""

import cmath
import math
from functools import partial

import h5py
import numpy as np

from polcover import geo
from polcover.advice import option
from polcover.arrays import Array, Ints, Mask
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.remote import Location, is_upload
from polcover.runtime import allowance
from polcover.scenes.band import Band, File, Lazy, Sliceable, Source, Statement, derived
from polcover.scenes.containers.hdf5 import as_input_error, is_hdf5, open_file, stored
from polcover.scenes.dates import time_in
from polcover.scenes.names import CHANNELS, MASK, calibration_in, parse_orbit

_PRODUCTS = ("GCOV/grids", "GSLC/grids", "RSLC/swaths", "SLC/swaths")
_CONVENTION = "metadata/processingInformation/parameters/rtc/outputBackscatterNormalizationConvention"
# In these releases the channels that are received as V lag by so many degrees.
_PHASE_ERRORS = {"P05023": 59.0}
_LAGGING = ("HV", "VV")


def recognises(path: Location) -> bool:
    if not is_hdf5(path) or (is_upload(path) and b"science" not in path.read_bytes()):  # which saves opening it
        return False
    with as_input_error(str(path)), open_file(path) as file:
        return "science/LSAR" in file or "science/SSAR" in file


def list_bands(path: Location, file: File) -> list[Band]:
    """Of the frequency that is asked for, or else A, or B where there is no A."""
    with as_input_error(file.what):
        group = _frequency(open_file(path), file.options.frequency, file)
        science, product = group.parent.parent.parent, group.parent.parent.name.rpartition("/")[2]
        text, place = partial(_text, science, path), _georeference(group, path)
        bands = [Band(stored(group[name], path), file, name, place, variable=name) for name in _names(group, path)]
        degrees = _PHASE_ERRORS.get(release := text("identification/compositeReleaseId"), 0.0)
        for band in bands:
            fill = np.ravel(group[band.label].attrs.get("_FillValue", ()))[:1]
            band.fills = tuple(fill.tolist()) if fill.dtype.kind == "f" else ()
            # A term <a b*> turns by a's correction less b's.
            if turn := degrees * ((band.label[:2] in _LAGGING) - (band.label[2:] in _LAGGING)):
                band.stored = derived(partial(np.multiply, cmath.rect(1, math.radians(turn))), band.stored)
        if degrees and bands[1:] and any(isinstance(band.stored, Lazy) for band in bands):
            file.notes.append(f"The phase error of {degrees:g} degrees in release {release} is corrected.")
        file.notes += ["GSLC powers are beta0, and so not on the scale of GCOV's gamma0."] * (product == "GSLC")
        facts = {
            "time": time_in(text("identification/zeroDopplerStartTime")),
            "orbit": parse_orbit(text("identification/orbitPassDirection")),
            "calibration": calibration_in(text(f"{product}/{_CONVENTION}"))
            or ("gamma0" if product == "GCOV" else "beta0"),
        }
        file.stated.append(Statement(Source.FILE_METADATA, facts))
        if mask := _mask(group, bands[0].stored.shape, path, file):
            bands.append(Band(mask, file, place=place).learn(Source.BAND_METADATA, name=MASK))
        return bands


def _small(dataset: h5py.Dataset, path: Location) -> Array:
    """All of a dataset of metadata."""
    allowance.take(4 * dataset.size * dataset.dtype.itemsize)
    return np.asarray(stored(dataset, path)[()])


def _text(group: h5py.Group, path: Location, name: str) -> str:
    return _small(group[name], path).astype("S").flat[0].decode(errors="replace").strip() if name in group else ""


def _frequency(root: h5py.File, asked: str | None, file: File) -> h5py.Group:
    names = (f"science/{b}/{product}/frequency{f}" for f in "BA" for b in ("SSAR", "LSAR") for product in _PRODUCTS)
    groups = dict(sorted({name[-1]: root[name] for name in names if name in root}.items()))
    if not groups:
        raise InputError(f"{file.what} is a NISAR product, but not GCOV, GSLC or RSLC")
    frequency = asked.strip().upper() if asked else next(iter(groups))
    if frequency not in groups:
        raise InputError(f"{file.what} has no frequency {frequency[:20]}, but {' and '.join(groups)}")
    if not asked and len(groups) > 1:
        file.notes.append(f"Frequency A is read. For frequency B, give {option('frequency', 'B')}.")
    return groups[frequency]


def _names(group: h5py.Group, path: Location) -> list[str]:
    if "/GCOV/" in group.name:
        terms = group.get("listOfCovarianceTerms")
        stated = _small(terms, path).astype("S").astype(str).tolist() if terms else group
        names = [name for name in stated if name[:2] in CHANNELS and name[2:] in CHANNELS]
        if missing := [name for name in names if name not in group]:
            raise InputError(f"{path} lists the terms {', '.join(missing)} but does not hold them")
    else:
        names = [name for name in CHANNELS if name in group]
    if not names:
        raise InputError(f"{path} holds no channel in {group.name}")
    return names


def _mask(group: h5py.Group, shape: tuple[int, ...], path: Location, file: File) -> Sliceable | None:
    if "mask" in group:
        return derived(lambda codes: ~np.isin(codes, (0, 255)), stored(group["mask"], path), dtype=bool)
    ranges = [_small(group[name], path).astype(np.int64) for name in group if name.startswith("validSamplesSubSwath")]
    # A file that was cropped may keep the ranges of the whole.
    fitting = all(part.shape == (shape[0], 2) and part[:, 1].max() <= shape[1] for part in ranges)
    if fitting and any((part[:, 1] > part[:, 0]).any() for part in ranges):
        return Lazy(shape, np.dtype(bool), partial(_within_ranges, np.array(ranges)))
    if ranges:
        file.notes.append("The ranges of valid samples do not fit the image, as in a cropped file, and are not used.")
    return None


def _within_ranges(ranges: Ints, key: tuple[slice, slice]) -> Mask:
    """`ranges` is (sub-swaths, lines, 2): the start and the end of each line's valid samples."""
    columns, lines = np.arange(key[1].start, key[1].stop), ranges[:, key[0]]
    return np.any((lines[..., :1] <= columns) & (columns < lines[..., 1:]), axis=0)


def _georeference(group: h5py.Group, path: Location) -> Georeference | None:
    """The coordinates are those of pixel centres."""
    if not {"projection", "xCoordinates", "yCoordinates"} <= group.keys():
        return None
    x, y = _small(group["xCoordinates"], path), _small(group["yCoordinates"], path)
    dx, dy = (
        float((axis[-1] - axis[0]) / (len(axis) - 1) if axis[1:].size else _small(group[spacing], path))
        for spacing, axis in (("xCoordinateSpacing", x), ("yCoordinateSpacing", y))
    )
    crs = geo.grids.wkt(int(_small(group["projection"], path)))
    return Georeference(crs, (dx, 0.0, float(x[0]) - dx / 2, 0.0, dy, float(y[0]) - dy / 2))
