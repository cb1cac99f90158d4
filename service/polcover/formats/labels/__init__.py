"""Labels, from rasters and polygons."""

import importlib
from pathlib import Path

from polcover.errors import InputError
from polcover.formats.labels.base import POLYGON_SUFFIXES, Labels, Target

__all__ = ["Labels", "Target", "read_labels"]

# Each module offers `read(path, target)`, and is imported when it is needed. Any other suffix is a picture.
_READERS = {".tif": "geotiff", ".tiff": "geotiff", ".mat": "arrays", ".npy": "arrays"} | dict.fromkeys(
    POLYGON_SUFFIXES, "polygons"
)


def read_labels(path: Path, target: Target) -> Labels:
    if not path.exists():
        raise InputError(f"the label file {path} does not exist")
    reader = "polygons" if path.is_dir() else _READERS.get(path.suffix.lower(), "pictures")
    labels: Labels = importlib.import_module(f"{__name__}.{reader}").read(path, target)
    if target.shape and labels.ids.shape != target.shape:
        cure = (
            "transpose them" if labels.ids.shape == target.shape[::-1] else "give them its size, or georeference both"
        )
        raise InputError(
            f"{path} has {labels.ids.shape[0]} rows and {labels.ids.shape[1]} columns, but the scene has "
            f"{target.shape[0]} and {target.shape[1]}; {cure}"
        )
    return labels
