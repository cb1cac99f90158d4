"""Scenes and labels, as paths or arrays, opened and paired for training."""

import itertools
import os
from collections import Counter
from collections.abc import Sequence

from polcover.advice import option
from polcover.errors import InputError
from polcover.inference.tiling import SceneLike, as_scene
from polcover.labels.base import LabelOptions, Labels
from polcover.labels.merging import merged
from polcover.labels.reading import LabelSource, read_label_set, source_key
from polcover.scenes import multilooked, open_stored, scene_files
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import Readable, grid_of
from polcover.text import listed
from polcover.training.data.labelled import LabelledScene

SceneArgument = str | os.PathLike[str] | SceneLike


def open_labelled(
    scenes: Sequence[SceneArgument], labels: Sequence[LabelSource], reading: SceneOptions, options: LabelOptions
) -> list[LabelledScene]:
    """As many label files as scenes go with them in order. Otherwise each file serves every scene.

    The files of one scene are merged. A scene that is touched by none of the files that it shares is left out.
    """
    if not scenes or not labels:
        raise InputError(
            f"there are {len(scenes)} scenes and {len(labels)} {option('labels')}; training needs one of each"
        )
    keys = [os.fspath(scene) if isinstance(scene, str | os.PathLike) else id(scene) for scene in scenes]
    sources = {key: _open(scene, reading) for key, scene in dict(zip(keys, scenes, strict=True)).items()}
    grids, in_order = {key: grid_of(source) for key, source in sources.items()}, len(labels) == len(scenes)
    pairs = list(zip(keys, labels, strict=True) if in_order else itertools.product(sources, labels))
    files = read_label_set([file for _, file in pairs], [grids[key] for key, _ in pairs], options)
    if not in_order and len(sources) > 1 and any(part.classes and not part.georeference for part in files):
        if len(labels) > 1 or len({(grid.shape, grid.place) for grid in grids.values()}) > 1:
            raise InputError(
                f"there are {len(scenes)} scenes and {len(labels)} {option('labels')}, which are not all on the map; "
                "give one for each scene, in order, and name a scene again for each further label file that it has"
            )
        files[0] = files[0].noting("The labels are laid on every scene by position, as if all showed the same ground.")
    uses = Counter(source_key(file) for _, file in pairs)
    alone = {key for key, file in pairs if uses[source_key(file)] == 1}
    parts: dict[str | int, list[Labels]] = {key: [] for key in sources}
    for (key, _), part in zip(pairs, files, strict=True):
        parts[key] += [part] if part.classes or key in alone else []
    if not any(parts.values()):
        return [LabelledScene(sources[keys[0]], files[0])]
    (source, first), *others = [LabelledScene(sources[key], merged(own)) for key, own in parts.items() if own]
    notes = [note for part in files if not part.classes for note in part.notes if note not in first.notes]
    if idle := [key if isinstance(key, str) else f"scene {keys.index(key) + 1}" for key in sources if not parts[key]]:
        notes.append(f"Left out for having no labels: {listed([*map(scene_files.public, idle)])}.")
    return [LabelledScene(source, first.noting(*dict.fromkeys(notes))), *others]


def _open(scene: SceneArgument, reading: SceneOptions) -> Readable:
    if not hasattr(scene, "kinds"):
        return multilooked(open_stored(scene, reading), reading.looks)
    if reading.looks:
        raise InputError("looks is for paths and arrays; for an opened scene, give it to open_scene")
    return as_scene(scene, reading)
