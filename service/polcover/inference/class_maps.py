"""A finished map of classes, from a file or from a `Prediction`."""

from typing import NamedTuple

from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.inference.prediction import Prediction
from polcover.labels.arguments import PathLike, is_path, location
from polcover.labels.base import LabelOptions, Labels
from polcover.labels.map_windows import read_map
from polcover.outputs.maps import looks_of
from polcover.scenes import scene_files

MapArgument = PathLike | Prediction


class ClassMap(NamedTuple):
    """`name` is what messages call it."""

    labels: Labels
    grid: Grid
    name: str


def open_map(source: MapArgument, options: LabelOptions, argument: str = "map") -> ClassMap:
    if isinstance(source, Prediction):
        name = f"the map of {source.model}"
        labels = Labels(
            source.labels,
            source.unlabelled,
            {entry.id: entry.name for entry in source.legend},
            {entry.id: entry.colour for entry in source.legend},
            source.georeference,
            source=name,
            is_map=True,
        )
        return ClassMap(labels, Grid(labels.blocks.shape, source.georeference, source.looks), name)
    if not is_path(source):
        raise InputError(f"{argument} must be a path or a Prediction, not {type(source).__name__}")
    labels = read_map(path := location(source, argument), options)
    return ClassMap(
        labels, Grid(labels.blocks.shape, labels.georeference, looks_of(path)), scene_files.public(str(path))
    )
