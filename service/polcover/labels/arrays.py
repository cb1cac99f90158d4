"""Labels in NumPy and MATLAB files."""

import zlib
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from polcover.advice import option
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.labels.base import Context, LabelOptions, Labels
from polcover.labels.values import from_values
from polcover.scenes.containers.hdf5 import Dataset, open_file


def read(path: Path, grid: Grid | None, options: LabelOptions, context: Context) -> Labels:
    """The file's one 2-D array, or the one that the attribute names."""
    try:
        arrays = {"": np.load(path, allow_pickle=False)} if path.suffix.lower() == ".npy" else _matlab_variables(path)
    except (ValueError, TypeError, IndexError, EOFError, OSError, zlib.error, scipy.io.matlab.MatReadError) as error:
        raise InputError(f"{path} is not a readable {path.suffix} file of numbers: {error}") from None
    maps = {name: array for name, array in arrays.items() if np.ndim(array) == 2 and np.size(array) > 1}
    fitting = {name: array for name, array in maps.items() if grid and array.shape == grid.shape} or maps
    if options.attribute in maps:
        fitting = {options.attribute: maps[options.attribute]}
    if not fitting:
        raise InputError(f"{path} holds no 2-D array of class ids")
    if len(fitting) > 1:
        raise InputError(f"{path} holds the arrays {', '.join(fitting)}; name the labels with {option('attribute')}")
    [(name, values)] = fitting.items()
    labels = from_values(values, path, options, context)
    return replace(labels, source=f"the variable {name!r}") if name else labels


def _matlab_variables(path: Path) -> dict[str, Array]:
    if not h5py.is_hdf5(path):
        return scipy.io.loadmat(path)
    with open_file(path) as file:  # version 7.3 is HDF5, in column order
        return {name: Dataset(entry, name)[()].T for name, entry in file.items() if isinstance(entry, h5py.Dataset)}
