"""Labels, from rasters, polygons and points."""

import importlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.formats import archives
from polcover.formats.labels.base import Labels, Target, free_value
from polcover.formats.labels.class_table import ClassTable
from polcover.remote import RemotePath, located

__all__ = ["LabelSource", "Labels", "Target", "read_label_set", "read_labels"]

_PICTURES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pgm", ".ppm", ".webp")
_SIDE_FILES = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".hdr", ".xml", ".wld", ".pgw", ".pngw", ".jgw", ".bpw", ".gfw")
_QGIS_LAYER = "|layername="


LabelSource = Path | Array


def read_labels(path: LabelSource, target: Target) -> Labels:
    """Each reader's module offers `read(path, target)`, and is imported when it is needed."""
    if isinstance(path, np.ndarray):
        return _from_array(path, target)
    if _QGIS_LAYER in str(path) and not path.exists():
        file, _, layer = str(path).partition(_QGIS_LAYER)
        path, target = located(file), target._replace(layer=layer.partition("|")[0])
    shown, path = path, archives.unpacked(path)
    if not path.exists():
        raise InputError(f"the label file {path} does not exist")
    path = _content(_within_reach(path))
    reader = _reader_of(path)
    if target.layer and reader != "vectors" and not target.one_of_several:
        raise InputError(f"{path} is a raster, which has no layers; leave out --label-layer")
    labels: Labels = importlib.import_module(f"{__name__}.{reader}").read(path, target)
    if reader != "vectors":
        from polcover.formats.labels.placing import on_grid

        labels = on_grid(labels, path, target)
    return replace(labels, source=f"{shown.name}: {labels.source}")


def _from_array(values: Array, target: Target) -> Labels:
    from polcover.formats.labels.placing import on_grid
    from polcover.formats.labels.values import from_values

    name = Path("the array of labels")
    return replace(on_grid(from_values(values, name, target), name, target), source=f"{name}: its values")


def _within_reach(path: Path) -> Path:
    """A remote GeoTIFF is read in place. Other labels are small, and are downloaded with the files of the same name."""
    if not isinstance(path, RemotePath) or path.suffix.lower() in (".tif", ".tiff", ".vrt"):
        return path
    if path.is_file():
        named = [path.with_suffix(end) for end in (".shx", ".dbf", ".prj", ".cpg") if path.suffix.lower() == ".shp"]
        listed = [file for file in path.parent.iterdir() if file.name.lower().startswith(f"{path.stem.lower()}.")]
        for file in {*named, *listed}:
            if file.suffix.lower() in _SIDE_FILES and file.is_file():
                file.downloaded()
    return path.downloaded()


def _content(path: Path) -> Path:
    """The one entry of a folder, as zip files often have."""
    while path.is_dir() and path.suffix.lower() != ".gdb" and len(entries := archives.contents(path)) == 1:
        path = entries[0]
    return path


def _reader_of(path: Path) -> str:
    from polcover.formats import raster_files
    from polcover.formats.labels import pictures

    suffix = path.suffix.lower()
    if path.is_dir():
        return "vectors"
    if suffix in (".mat", ".npy"):
        return "arrays"
    if raster_files.recognises(path) and not (suffix == ".vrt" and b"OGRVRT" in path.read_bytes()):
        return "gdal_rasters"
    return "pictures" if suffix in _PICTURES or pictures.is_picture(path) else "vectors"


def read_label_set(paths: Sequence[LabelSource], targets: Sequence[Target]) -> list[Labels]:
    """The labels of several scenes, in which a name, a colour and the value 0 each mean one thing.

    An untagged raster's 0 is a class if it is one in another raster, or if all of them are masks of 0 and one value.
    """
    found = _read_in_turn(paths, targets)
    classes = set().union(*(labels.classes for labels in found))
    in_a_raster = any(labels.zero_is_class for labels in found)
    if any(labels.zero_assumed for labels in found) and (in_a_raster or classes in ({1}, {255})):
        found = _read_in_turn(paths, [target._replace(zero_is_class=True) for target in targets])
        classes.add(0)
    unlabelled = free_value(classes) if targets[0].unlabelled is None else targets[0].unlabelled
    return [labels.with_unlabelled(unlabelled) for labels in found]


def _read_in_turn(paths: Sequence[LabelSource], targets: Sequence[Target]) -> list[Labels]:
    """Suggested places are read last, since they speak of the other files' classes."""
    found: dict[int, Labels] = {}
    known, taken = targets[0].known, frozenset[int]()
    for index in sorted(range(len(paths)), key=lambda index: len(paths) > 1 and _holds_suggestions(paths[index])):
        target = targets[index]._replace(known=known, taken=taken if targets[index].one_of_several else frozenset())
        own = found[index] = read_labels(paths[index], target)
        known, taken = ClassTable(own.names | known.names, own.colours | known.colours), taken | own.classes
    return [found[index] for index in range(len(paths))]


def _holds_suggestions(path: LabelSource) -> bool:
    from polcover.formats.labels import suggested, vector_layers

    if isinstance(path, np.ndarray) or path.suffix.lower() not in vector_layers.IN_FOLDERS or not path.is_file():
        return False
    return any(map(suggested.recognises, vector_layers.read_layers(_within_reach(path))))
