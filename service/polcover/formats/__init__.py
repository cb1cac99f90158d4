"""Readers of scenes and labels, and writers of maps."""

import importlib
import os
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from polcover.errors import InputError
from polcover.formats.containers.named_arrays import parse_matrix
from polcover.formats.multilook import Multilooked
from polcover.formats.products import airsar
from polcover.formats.scene_files import layer_paths
from polcover.formats.source import Readable, SceneSource
from polcover.windows import Shape

# Each module offers `recognises(path)` and `open_scene(path, matrix)`. The first that recognises a path opens it.
_READERS = {
    "SNAP BEAM-DIMAP": "products.snap",
    "PolSARpro": "products.polsarpro",
    "NumPy": "containers.numpy_files",
    "GeoTIFF": "containers.geotiff",
    "UAVSAR": "products.uavsar",
    "NISAR": "products.nisar",
    "HDF5": "containers.hdf5",
    "AIRSAR": "products.airsar",
}


class SceneOptions(NamedTuple):
    """The optional arguments of `open_scene`."""

    matrix: str | None = None
    looks: Shape | None = None
    size: Shape | None = None


def open_scene(
    path: str | os.PathLike[str], matrix: str | None = None, looks: Shape | None = None, size: Shape | None = None
) -> Readable:
    """Open a scene without reading its pixels. `L=path,X=path` joins several files as named layers.

    `matrix` gives the kind where the file does not say it: `T3`, or `L:T3,X:I` for layers. `looks` averages blocks of
    that many rows and columns. `size` is the rows and columns of an AIRSAR file that has no header.
    """
    return multilooked(open_stored(os.fspath(path), matrix, size), looks)


def multilooked(source: SceneSource, looks: Shape | None) -> Readable:
    return Multilooked(source, looks) if looks else source


def open_stored(text: str, matrix: str | None, size: Shape | None) -> SceneSource:
    paths = layer_paths(text)
    return _open_one(paths[""], matrix, size) if "" in paths else _open_layers(paths, matrix, size)


def _reader_of(path: Path) -> tuple[str, ModuleType] | None:
    readers = ((name, importlib.import_module(f"{__name__}.{module}")) for name, module in _READERS.items())
    return next((reader for reader in readers if reader[1].recognises(path)), None)


def _open_one(path: Path, matrix: str | None, size: Shape | None) -> SceneSource:
    if not path.exists():
        raise InputError(f"the scene {path} does not exist")
    found = _reader_of(path)
    if size and path.is_file() and (not found or found[1] is airsar):
        return replace(airsar.open_scene(path, matrix, size), format="AIRSAR")
    if found:
        return replace(found[1].open_scene(path, matrix), format=found[0])
    scenes = (
        [child for child in sorted(path.iterdir()) if child.is_dir() and _reader_of(child)] if path.is_dir() else []
    )
    if len(scenes) == 1:
        return _open_one(scenes[0], matrix, size)
    if scenes:
        raise InputError(f"{path} holds several scenes; name one of {', '.join(child.name for child in scenes)}")
    raise InputError(
        f"{path} is not a scene in a known format ({', '.join(_READERS)}); for AIRSAR data without a header give --size"
    )


def _open_layers(paths: dict[str, Path], matrix: str | None, size: Shape | None) -> SceneSource:
    kinds = parse_matrix(matrix)
    sources: dict[str, SceneSource] = {}
    for name, path in paths.items():
        sources[name] = _open_one(path, kinds.get(name) or kinds.get(""), size)
        if len(sources[name].layers) > 1:
            raise InputError(f"{path} holds several layers, so it cannot be the layer {name}")
    places = [source.georeference for source in sources.values() if source.georeference]
    if not all(place.same_grid(places[0]) for place in places):
        raise InputError(f"the layers {', '.join(sources)} must be co-registered, but their georeferences differ")
    return SceneSource(
        {name: next(iter(source.layers.values())) for name, source in sources.items()},
        tuple(mask for source in sources.values() for mask in source.masks),
        places[0] if places else None,
        format=", ".join(dict.fromkeys(source.format for source in sources.values())),
    )
