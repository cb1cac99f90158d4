"""Reading a label file of any kind onto a scene's grid."""

import importlib
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.labels import pictures
from polcover.labels.base import Context, LabelOptions, Labels, OffScene, OffSceneError
from polcover.labels.blocks import Blocks
from polcover.labels.class_table import ClassTable
from polcover.labels.legends import reconciled
from polcover.labels.placing import on_grid
from polcover.labels.values import from_values
from polcover.labels.vector_layers import VectorFile
from polcover.remote import Location, archives, local_copy
from polcover.scenes import raster_files

_PICTURES = (".png", ".bmp", ".gif", ".jpg", ".jpeg", ".pgm", ".ppm", ".webp")
_SIDE_FILES = (
    ".shp",
    ".shx",
    ".dbf",
    ".prj",
    ".cpg",
    ".hdr",
    ".xml",
    ".wld",
    ".pgw",
    ".pngw",
    ".jgw",
    ".bpw",
    ".gfw",
    ".tfw",
)
_SOURCE_PARTS = ("layername", "layerid", "geometrytype", "subset")
# A subset is SQL, which may have bars of its own.
_SOURCE_PART = re.compile(rf"\|(subset=.*?(?=\|(?:{'|'.join(_SOURCE_PARTS)})=|$)|[^|]*)", re.DOTALL | re.IGNORECASE)
_AS_IT_IS, _ALONE = LabelOptions(), Context()


class RasterFile(NamedTuple):
    """A file within reach, its name as the user gave it, and the module that reads it."""

    path: Location
    name: str
    reader: str


LabelSource = Location | Array | VectorFile | RasterFile


def open_labels(source: Location) -> VectorFile | RasterFile:
    """Find and fetch a file, which may be named by a QGIS source string. Its features are read at once."""
    choices = {}
    if "|" in str(source) and not source.exists():
        choices = _source_parts(str(source))
        source = _without_parts(source)
    path = archives.unpacked(source)
    if not path.exists():
        raise InputError(f"the file {path} does not exist")
    path = _content(_within_reach(path))
    if (reader := _reader_of(path)) == "vectors":
        from polcover.labels.vector_files import read_vectors

        return read_vectors(local_copy(path), source.name, choices)
    if choices:
        raise InputError(f"{source} is a raster, so |{min(choices)}= cannot be applied to it; leave that out")
    return RasterFile(path, source.name, reader)


def _without_parts(source: Location) -> Location:
    while "|" in str(source.parent):  # a subset may hold slashes
        source = source.parent
    return source.with_name(source.name.partition("|")[0])


def _source_parts(text: str) -> dict[str, str]:
    choices = {}
    for part in _SOURCE_PART.findall(text):
        key, _, value = part.partition("=")
        if key.lower() not in _SOURCE_PARTS or key.lower() in choices or not value:
            known = ", ".join(f"|{name}=" for name in _SOURCE_PARTS)
            raise InputError(
                f"'|{part}' in {text} is not understood; a file's name may be followed by {known} once each"
            )
        choices[key.lower()] = value
    return choices


def read_labels(
    source: LabelSource, grid: Grid | None = None, options: LabelOptions = _AS_IT_IS, context: Context = _ALONE
) -> Labels:
    """One file with its own legend. Without a `grid`, a raster keeps its own."""
    [labels] = _on_each(opened(source), [grid], options, context)
    return labels


def opened(source: LabelSource) -> Array | VectorFile | RasterFile:
    return source if isinstance(source, np.ndarray | VectorFile | RasterFile) else open_labels(source)


def _on_each(
    file: Array | VectorFile | RasterFile, grids: Sequence[Grid | None], options: LabelOptions, context: Context
) -> list[Labels]:
    """A file on the grid of each scene that it serves. One note says what lies off them all."""
    name = "the array of labels" if isinstance(file, np.ndarray) else file.name
    place, placed, errors = _placer(file, name, grids[0], options, context), [], []
    for grid in grids:
        try:
            placed.append(place(grid))
        except OffSceneError as error:
            errors.append(error)
            placed.append(Labels(Blocks(grid.shape if grid else (0, 0), np.dtype(np.uint8), {})))
    if len(errors) == len(grids):
        raise errors[0]
    missed = [labels.off_scene for labels in placed if labels.off_scene]
    notes = reduce(OffScene.shared_with, missed).notes("any scene" if grids[1:] else "the scene") if missed else []
    is_map = context.role == "map"
    return [replace(labels, source=f"{name}: {labels.source}", is_map=is_map).noting(*notes) for labels in placed]


def _placer(
    file: Array | VectorFile | RasterFile, name: str, first: Grid | None, options: LabelOptions, context: Context
) -> Callable[[Any], Labels]:
    """Each reader is imported when it is needed, since some of their libraries are slow to import."""
    if table := options.table:
        known = context.known
        context = context._replace(known=ClassTable(known.names | table.names, known.colours | table.colours))
    if isinstance(file, np.ndarray):
        return partial(
            on_grid, replace(from_values(file, Path(name), options, context), source="its values"), Path(name)
        )
    if isinstance(file, RasterFile):
        labels = importlib.import_module(f"polcover.labels.{file.reader}").read(file.path, first, options, context)
        return partial(on_grid, labels, file.path)
    if not first:
        raise InputError(f"{file.path} holds polygons or points, but a raster is needed here")
    from polcover.labels import vectors

    return partial(vectors.read, file, options=options)


def _within_reach(path: Location) -> Location:
    """A remote GeoTIFF is read in place. Other labels are small, and are downloaded with the files of the same name."""
    if isinstance(path, Path) or path.suffix.lower() in (".tif", ".tiff", ".vrt"):
        return path
    if path.is_file():
        named = [path.with_suffix(end) for end in (".shx", ".dbf", ".prj", ".cpg") if path.suffix.lower() == ".shp"]
        listed = [file for file in path.parent.iterdir() if file.name.lower().startswith(f"{path.stem.lower()}.")]
        for file in {*named, *listed}:
            if file.suffix.lower() in _SIDE_FILES and file.is_file():
                local_copy(file)
    return local_copy(path)


def _content(path: Location) -> Location:
    """The one entry of a folder, as zip files often have, or its one raster with side files."""
    while path.is_dir() and path.suffix.lower() != ".gdb" and (entries := archives.contents(path)):
        main = [entry for entry in entries if entry.suffix.lower() not in _SIDE_FILES] if entries[1:] else entries
        is_partition = len(main) == 1 and "=" in main[0].name and main[0].is_dir()  # its name is an attribute
        if len(main) != 1 or is_partition or (entries[1:] and _reader_of(main[0]) == "vectors"):
            break
        path = main[0]
    return path


def _reader_of(path: Location) -> str:
    suffix = path.suffix.lower()
    if path.is_dir():
        return "vectors"
    if suffix in (".mat", ".npy"):
        return "arrays"
    if raster_files.recognises(path) and not (suffix == ".vrt" and b"OGRVRT" in path.read_bytes()):
        return "gdal_rasters"
    return "pictures" if suffix in _PICTURES or pictures.is_picture(local_copy(path)) else "vectors"


def source_key(source: LabelSource) -> object:
    """What is equal for two mentions of one source."""
    return id(source) if isinstance(source, np.ndarray | VectorFile) else source


def read_label_set(
    sources: Sequence[LabelSource], grids: Sequence[Grid], options: LabelOptions = _AS_IT_IS
) -> list[Labels]:
    """Several label files, in which an id, a name and the value 0 each mean one thing.

    A source that is given several times is read once. On a scene that it does not touch, it has no labels.
    An untagged raster's 0 is a class if it is one in another raster, or if all of them are masks of 0 and one value.
    """
    uses: dict[object, list[int]] = defaultdict(list)
    for index, source in enumerate(sources):
        uses[source_key(source)].append(index)
    files_of = [(opened(sources[indices[0]]), indices) for indices in uses.values()]

    def read_all(context: Context) -> list[Labels]:
        by_index: dict[int, Labels] = {}
        for file, indices in files_of:
            by_index |= zip(indices, _on_each(file, [grids[index] for index in indices], options, context), strict=True)
        return [by_index[index] for index in range(len(sources))]

    files = read_all(_ALONE)
    classes = set().union(*(labels.classes - labels.made_up for labels in files))
    is_mask = classes in ({1}, {255}) and not any(labels.made_up for labels in files)
    if any(labels.zero_assumed for labels in files) and (is_mask or any(labels.zero_is_class for labels in files)):
        files = read_all(Context(zero_is_class=True))
    return reconciled(files, options)
