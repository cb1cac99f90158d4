"""Labels and class tables as Python's functions take them."""

import os
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.labels.class_table import ClassTable, Entry, class_table, read_class_table
from polcover.labels.reading import LabelSource
from polcover.remote import Location, located
from polcover.remote.paths import RemotePath

PathLike = str | os.PathLike[str] | Location


class DataFrame(Protocol):
    """That of pandas or of GeoPandas, neither of which is imported."""

    def itertuples(self) -> Any: ...


class PointTable(Protocol):
    """The places that `stratify` or `suggest` returns."""

    def as_labels(self) -> LabelSource: ...


LabelArgument = PathLike | Array | DataFrame | PointTable


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike | RemotePath)


def location(path: Any, argument: str) -> Location:
    if not is_path(path):
        raise InputError(f"{argument} must be a path, not {type(path).__name__}")
    return path if isinstance(path, RemotePath) else located(path)


def label_source(labels: Any, argument: str = "labels") -> LabelSource:
    if is_path(labels):
        return location(labels, argument)
    if hasattr(labels, "itertuples"):
        from polcover.labels.frames import from_frame

        return from_frame(labels)
    if hasattr(labels, "as_labels"):
        return labels.as_labels()
    if not isinstance(labels, np.ndarray) or labels.ndim != 2:
        found = f"an array of shape {labels.shape}" if isinstance(labels, np.ndarray) else type(labels).__name__
        raise InputError(f"{argument} must be a path, a data frame or an (H, W) NumPy array of class ids, not {found}")
    return labels


def table_of(classes: PathLike | Mapping[int, str] | None) -> ClassTable | None:
    if classes is None or is_path(classes):
        return None if classes is None else read_class_table(location(classes, "classes"))
    if not isinstance(classes, Mapping) or not all(isinstance(key, int | np.integer) for key in classes):
        raise InputError("classes must be the path of a class table, or names by id, as in {1: 'water', 2: 'forest'}")
    return class_table((Entry(int(key), str(name)) for key, name in classes.items()), "classes") if classes else None
