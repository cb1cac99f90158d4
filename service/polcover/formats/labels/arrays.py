"""Labels in NumPy and MATLAB files."""

import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.formats.labels.base import Labels, Target
from polcover.formats.labels.values import from_values


def read(path: Path, target: Target) -> Labels:
    """The file's one 2-D array, or the one that the attribute names."""
    try:
        arrays = {"": np.load(path, allow_pickle=False)} if path.suffix.lower() == ".npy" else _matlab_variables(path)
    except (ValueError, TypeError, IndexError, EOFError, OSError, zlib.error, scipy.io.matlab.MatReadError) as error:
        raise InputError(f"{path} is not a readable {path.suffix} file of numbers: {error}") from None
    maps = {name: array for name, array in arrays.items() if np.ndim(array) == 2 and np.size(array) > 1}
    fitting = {name: array for name, array in maps.items() if array.shape == target.shape} or maps
    if target.attribute in maps:
        fitting = {target.attribute: maps[target.attribute]}
    if not fitting:
        raise InputError(f"{path} holds no 2-D array of class ids")
    if len(fitting) > 1:
        raise InputError(f"{path} holds the arrays {', '.join(fitting)}; name the labels with --attribute")
    [(name, values)] = fitting.items()
    labels = from_values(values, path, target)
    return replace(labels, source=f"the variable {name!r}") if name else labels


def _matlab_variables(path: Path) -> dict[str, Array]:
    if not h5py.is_hdf5(path):
        return scipy.io.loadmat(path)
    with h5py.File(path, "r") as file:  # version 7.3 is HDF5, in column order
        return {name: entry[()].T for name, entry in file.items() if isinstance(entry, h5py.Dataset)}
