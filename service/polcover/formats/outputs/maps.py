"""Maps as GeoTIFF: drafts that are filled in by window, and the Cloud-Optimized files made from them."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import rasterio
import rasterio.shutil

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.files import beside, replacing
from polcover.formats import rasters
from polcover.formats.source import Readable
from polcover.legend import LandClass, label_dtype
from polcover.parallel import thread_count
from polcover.windows import Shape, Window

_NAME_TAG = "CLASS_"
_MOST_CATEGORIES = 65536


def class_names(raster: Any) -> dict[int, str]:
    """The class names that `describe_labels` put into a raster."""
    ids = {key.removeprefix(_NAME_TAG): name for key, name in raster.tags(1).items()}
    return {int(key): name for key, name in ids.items() if key.isdecimal()}


def describe_labels(raster: Any, classes: Sequence[LandClass]) -> None:
    """Give band 1 its class names, and a colour table where TIFF allows one."""
    raster.update_tags(1, **{f"{_NAME_TAG}{entry.id}": entry.name for entry in classes})
    raster.set_band_description(1, "labels")
    if raster.count == 1 and raster.dtypes[0] in ("uint8", "uint16"):
        raster.write_colormap(1, {entry.id: (*entry.rgb, 255) for entry in classes})


def create_draft(
    path: Path, output: str, scene: Readable, classes: Sequence[LandClass], unlabelled: int, model: str
) -> None:
    """An uncompressed file in which every block already has its place, so that a write cut short harms no other."""
    names = [output] if output in ("labels", "confidence", "novelty") else [entry.name for entry in classes]
    kind = {
        "labels": {"dtype": label_dtype(classes, unlabelled), "nodata": unlabelled},
        "confidence": {"dtype": "float32", "nodata": 0},
        "novelty": {"dtype": "float32", "nodata": 0},
    }.get(output, {"dtype": "float32"})
    settings = rasters.profile(scene.shape, scene.georeference, count=len(names), tiled=True, interleave="band", **kind)
    path.unlink(missing_ok=True)
    with rasters.writing(path), rasterio.open(path, "w", **settings) as raster:
        raster.update_tags(MODEL=model, LOOKS="{}x{}".format(*scene.metadata.looks))
        raster.descriptions = tuple(names)
        if output == "labels":
            describe_labels(raster, classes)


def write_window(path: Path, window: Window, values: Array) -> None:
    """Write (H, W) or (B, H, W) into a draft, through to the disk."""
    with rasters.writing(path), rasterio.open(path, "r+") as raster:
        raster.write(values if values.ndim == 3 else values[None], window=rasters.gdal_window(window))
    with path.open("rb") as file:
        os.fsync(file.fileno())


def write_labels(
    path: Path, scene: Readable, classes: Sequence[LandClass], parts: Iterable[tuple[Window, Array]]
) -> None:
    """A whole map of labels that no model made, with 0 as no-data."""
    with beside(path) as draft:
        create_draft(draft, "labels", scene, classes, 0, "")
        for window, labels in parts:
            write_window(draft, window, labels)
        finish(draft, path, classes)


def looks_of(path: Path) -> Shape:
    """How many of the scene's stored pixels went into each of a map's, if the map says so."""
    with suppress(InputError, KeyError, ValueError), rasters.open_geotiff(path, str(path)) as raster:
        rows, columns = map(int, raster.tags()["LOOKS"].split("x"))
        return max(rows, 1), max(columns, 1)
    return 1, 1


def finish(draft: Path, path: Path, categories: Sequence[LandClass] = ()) -> None:
    """Compress a draft and give it overviews. Labels also get the side file from which GDAL and QGIS take names."""
    options = {"resampling": "nearest" if categories else "average", "level": 6 if categories else 1}
    with replacing(path) as temporary, rasters.writing(path):
        rasterio.shutil.copy(
            draft,
            temporary,
            driver="COG",
            compress="deflate",
            bigtiff="if_safer",
            num_threads=thread_count(),
            **options,
        )
    side = path.with_name(path.name + ".aux.xml")
    side.unlink(missing_ok=True)  # it describes the file that was just replaced
    if categories and categories[-1].id < _MOST_CATEGORIES:
        names, root = {entry.id: entry.name for entry in categories}, ElementTree.Element("PAMDataset")
        listed = ElementTree.SubElement(ElementTree.SubElement(root, "PAMRasterBand", band="1"), "CategoryNames")
        for value in range(max(names) + 1):
            ElementTree.SubElement(listed, "Category").text = names.get(value, "")
        with replacing(side) as temporary:
            ElementTree.ElementTree(root).write(temporary, "utf-8")
