"""Label maps: a class id for each pixel."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from PIL import Image, UnidentifiedImageError

from polcover.arrays import Array, Ints
from polcover.errors import InputError
from polcover.formats import rasters
from polcover.formats.maps import class_names
from polcover.legend import LARGEST_ID
from polcover.scene import Georeference
from polcover.windows import Shape


@dataclass(frozen=True)
class Labels:
    """(H, W) class ids, with whatever else the file says of them."""

    ids: Ints
    unlabelled: int = 0
    names: dict[int, str] = field(default_factory=dict)
    colours: dict[int, str] = field(default_factory=dict)
    georeference: Georeference | None = None


def read_labels(path: Path, shape: Shape | None = None, unlabelled: int = 0) -> Labels:
    """Read a picture or a GeoTIFF of `shape`. A GeoTIFF's no-data pixels become `unlabelled`."""
    if not path.exists():
        raise InputError(f"the label file {path} does not exist")
    labels = (_read_geotiff if path.suffix.lower() in (".tif", ".tiff") else _read_picture)(path, unlabelled)
    if shape and labels.ids.shape != shape:
        raise InputError(
            f"{path} has {labels.ids.shape[0]} rows and {labels.ids.shape[1]} columns, "
            f"but the scene has {shape[0]} and {shape[1]}; labels must be on the scene's grid"
        )
    return labels


def _read_geotiff(path: Path, unlabelled: int) -> Labels:
    with rasters.open_geotiff(path) as raster:
        if raster.count != 1:
            raise InputError(f"{path} has {raster.count} bands; labels are one band of class ids")
        ids = whole_ids(np.ma.masked_invalid(raster.read(1, masked=True)), unlabelled, path)
        return Labels(ids, unlabelled, class_names(raster), georeference=rasters.georeference_of(raster))


def _read_picture(path: Path, unlabelled: int) -> Labels:
    try:
        with Image.open(path) as picture:
            values = np.array(picture)
    except (UnidentifiedImageError, OSError, SyntaxError) as error:
        raise InputError(f"{path} is not a readable PNG or GeoTIFF: {error}") from None
    if values.ndim != 2:
        raise InputError(f"{path} is a colour picture; labels are one band of class ids")
    return Labels(whole_ids(values, unlabelled, path), unlabelled)


def whole_ids(values: Array, unlabelled: int, path: Path) -> Ints:
    """Values as the smallest integers that hold them, with masked ones as `unlabelled`."""
    given = np.ma.compressed(values)
    given = given[given != unlabelled]
    wrong = (
        given[(given < 0) | (given > LARGEST_ID) | (given != np.floor(given))] if given.dtype.kind != "b" else given[:0]
    )
    if wrong.size:
        raise InputError(
            f"{path} holds the value {wrong[0]}, but class ids are whole numbers from 0 to {LARGEST_ID}; "
            "if it marks unlabelled pixels, give it as --unlabelled"
        )
    largest = max(int(given.max(initial=0)), unlabelled)
    dtype = np.int32 if unlabelled < 0 or largest > 65535 else np.uint16 if largest > 255 else np.uint8
    ids: Array = np.ma.filled(values, 0).astype(dtype)
    ids[np.ma.getmaskarray(values)] = unlabelled
    return ids
