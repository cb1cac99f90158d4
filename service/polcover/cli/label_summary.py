"""What `train` says of the labels that it read."""

from collections import ChainMap
from collections.abc import Sequence

import click

from polcover.cli.common import print_notes, print_table
from polcover.geo.georeference import Grid
from polcover.labels.base import Labels, count_features
from polcover.labels.class_table import ClassTable
from polcover.notes import once
from polcover.smoothing.potts import MOST_CLASSES
from polcover.training.data.ground import Ground
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.same_ground import find_ground
from polcover.training.data.sampling import class_pixels
from polcover.training.recipe import Validation

_USUAL = Validation()


def print_labels(scenes: Sequence[LabelledScene], table: ClassTable | None, validation: Validation) -> list[str]:
    """Print where the classes were found, their sizes, and the notes on scenes and labels, which are returned."""
    found = [labels for _, labels in scenes]
    names = ChainMap(table.names if table else {}, *(labels.names for labels in found))
    for source in dict.fromkeys(labels.source for labels in found):
        click.echo(f"Labels from {source}")
    counts = count_labels(found, find_ground(scenes, validation.gap)[0], validation)
    features, headings = count_features(found), ["Id", "Class", "Pixels", "Regions"]
    rows = [
        (i, names.get(i, f"class {i}"), f"{n:,}", regions, f"{features[i]:,}") for i, (n, regions) in counts.items()
    ]
    if any(features[class_id] > regions for class_id, (_, regions) in counts.items()):
        headings.append("Features")
    if len(rows) <= MOST_CLASSES:
        print_table(headings, [row[: len(headings)] for row in rows], text_columns=2)
    print_notes(once(notes := notes_of(scenes)))
    return notes


def notes_of(scenes: Sequence[LabelledScene]) -> list[str]:
    return [note for scene, labels in scenes for note in (*scene.metadata.notes, *labels.notes)]


def count_labels(
    files: Sequence[Labels], ground: Ground | None = None, validation: Validation = _USUAL
) -> dict[int, tuple[int, int]]:
    """Each class's labelled pixels in all scenes, and the regions that validation makes of their `ground`."""
    ground = ground or Ground([Grid(labels.blocks.shape) for labels in files], validation.gap)
    ids = sorted(set().union(*(labels.classes for labels in files)))[: MOST_CLASSES + 1]
    by_class = class_pixels([labels.blocks for labels in files], ids, ground, validation.block_side)
    return {
        class_id: (sum(len(part.region) for part in parts), max(int(part.region.max()) for part in parts) + 1)
        for class_id, parts in zip(ids, by_class, strict=True)
    }
