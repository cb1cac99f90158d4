"""Readers of scenes and labels, and writers of maps."""

import os
from pathlib import Path

from polcover.errors import InputError
from polcover.formats import hdf5, numpy_files, polsarpro
from polcover.formats.named_arrays import parse_matrix
from polcover.formats.source import SceneSource

_READERS = {
    "a PolSARpro folder": polsarpro,
    "npy or npz": numpy_files,
    "HDF5": hdf5,
}


def open_scene(path: str | os.PathLike[str], matrix: str | None = None) -> SceneSource:
    """Open a scene without reading its pixels. `L=path,X=path` joins several files as named layers.

    `matrix` gives the kind where the file does not say it: `T3`, or `L:T3,X:I` for layers.
    """
    text = os.fspath(path)
    if "=" in text and not Path(text).exists():
        return _open_layers(text, matrix)
    return _open_one(Path(text), matrix)


def _open_one(path: Path, matrix: str | None) -> SceneSource:
    if not path.exists():
        raise InputError(f"the scene {path} does not exist")
    for reader in _READERS.values():
        if reader.recognises(path):
            return reader.open_scene(path, matrix)
    inner = [child for child in sorted(path.iterdir()) if child.is_dir()] if path.is_dir() else []
    scenes = [child for child in inner if polsarpro.recognises(child)]
    if len(scenes) == 1:
        return polsarpro.open_scene(scenes[0], matrix)
    if scenes:
        raise InputError(f"{path} holds several scenes; name one of {', '.join(child.name for child in scenes)}")
    raise InputError(f"{path} is not a scene in a known format: {', '.join(_READERS)}")


def _open_layers(text: str, matrix: str | None) -> SceneSource:
    kinds = parse_matrix(matrix)
    sources: dict[str, SceneSource] = {}
    for entry in text.split(","):
        name, _, path = (part.strip() for part in entry.partition("="))
        if not path or name in sources:
            raise InputError(f"the scene {text} does not exist, nor is it NAME=PATH,NAME=PATH with different names")
        sources[name] = _open_one(Path(path).expanduser(), kinds.get(name) or kinds.get(""))
        if len(sources[name].layers) > 1:
            raise InputError(f"{path} holds several layers, so it cannot be the layer {name}")
    places = [source.georeference for source in sources.values() if source.georeference]
    if not all(place.same_grid(places[0]) for place in places):
        raise InputError(f"the layers {', '.join(sources)} must be co-registered, but their georeferences differ")
    return SceneSource(
        {name: next(iter(source.layers.values())) for name, source in sources.items()},
        tuple(mask for source in sources.values() for mask in source.masks),
        places[0] if places else None,
    )
