"""GeoTIFFs of labels and of float bands."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio

from polcover.files import replacing
from polcover.formats import rasters
from polcover.legend import LandClass, label_dtype
from polcover.scene import Georeference
from polcover.windows import Shape

_NAME_TAG = "CLASS_"
_STORAGE = {"tiled": True, "compress": "deflate", "zlevel": 1, "interleave": "band"}


def class_names(raster: Any) -> dict[int, str]:
    """The class names that `describe_labels` put into a raster."""
    ids = {key.removeprefix(_NAME_TAG): name for key, name in raster.tags(1).items()}
    return {int(key): name for key, name in ids.items() if key.isdecimal()}


def describe_labels(raster: Any, classes: Sequence[LandClass], model: str) -> None:
    """Give band 1 its class names, and a colour table where TIFF allows one."""
    raster.update_tags(MODEL=model)
    raster.update_tags(1, **{f"{_NAME_TAG}{entry.id}": entry.name for entry in classes})
    raster.set_band_description(1, "labels")
    if raster.count == 1 and raster.dtypes[0] in ("uint8", "uint16"):
        raster.write_colormap(1, {entry.id: (*entry.rgb, 255) for entry in classes})


@contextmanager
def label_writer(
    path: Path,
    shape: Shape,
    georeference: Georeference | None,
    classes: Sequence[LandClass],
    unlabelled: int,
    model: str,
) -> Iterator[Any]:
    settings = rasters.profile(shape, georeference, count=1, dtype=label_dtype(classes, unlabelled), nodata=unlabelled)
    with replacing(path) as temporary, rasterio.open(temporary, "w", **settings, **_STORAGE) as raster:
        describe_labels(raster, classes, model)
        yield raster


@contextmanager
def band_writer(
    path: Path, shape: Shape, georeference: Georeference | None, names: Sequence[str], no_data: float | None = None
) -> Iterator[Any]:
    settings = rasters.profile(shape, georeference, count=len(names), dtype="float32", nodata=no_data)
    with replacing(path) as temporary, rasterio.open(temporary, "w", **settings, **_STORAGE) as raster:
        raster.descriptions = tuple(names)
        yield raster
