"""Labelled scenes, and the classes that they hold."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polcover.advice import option
from polcover.errors import InputError
from polcover.labels.base import Labels
from polcover.labels.blocks import Blocks
from polcover.labels.class_table import ClassTable
from polcover.legend import LandClass, default_colours
from polcover.scenes.source import Readable
from polcover.smoothing.potts import MOST_CLASSES


class LabelledScene(NamedTuple):
    scene: Readable
    labels: Labels

    def usable_pixels(self) -> Blocks:
        """The labels of the pixels that hold data."""
        blocks, parts = self.labels.blocks, {}
        for window, ids in blocks.parts.items():
            valid = self.scene.read(window).valid
            parts[window] = ids if valid.all() else np.where(valid, ids, blocks.dtype.type(self.labels.unlabelled))
        return blocks._replace(parts=parts)


def find_classes(
    scenes: Sequence[LabelledScene], usable: Sequence[Blocks], table: ClassTable | None
) -> tuple[tuple[LandClass, ...], list[str]]:
    """The classes that have usable pixels, and notes on what was left out."""
    names: dict[int, str] = {}
    colours: dict[int, str] = {}
    drawn, ids = set[int](), set[int]()
    for (_, labels), blocks in zip(scenes, usable, strict=True):
        names, colours = labels.names | names, labels.colours | colours
        drawn |= labels.classes
        ids |= blocks.classes(labels.unlabelled)
    unlabelled = scenes[0].labels.unlabelled
    if not drawn:
        raise InputError(f"nothing is labelled: every pixel has the unlabelled value {unlabelled}")
    if not ids:
        raise InputError(
            "every labelled pixel is no-data in the scene; check that the labels belong to it, "
            "and see its units and no-data share with `polcover info`"
        )
    if len(ids) == 1:
        raise InputError(
            f"the labels hold a single class on valid pixels, {min(ids)}, and training needs at least two; "
            f"if {unlabelled} is a class, name the unlabelled value with {option('unlabelled')}"
        )
    if len(ids) > MOST_CLASSES:
        raise InputError(f"the labels hold {len(ids)} different values, and a model has at most {MOST_CLASSES} classes")
    notes = [note for _, labels in scenes for note in labels.notes]
    labelled = sum(labels.blocks.count(unlabelled) for _, labels in scenes)
    if lost_pixels := labelled - sum(blocks.count(unlabelled) for blocks in usable):
        notes.append(f"{lost_pixels:,} labelled pixels are no-data in the scene, and are left out.")
    notes += [f"Class {lost} is left out: all its pixels are no-data." for lost in sorted(drawn - ids)]
    if table:
        names, colours = names | table.names, colours | table.colours
        if unnamed := sorted(ids - names.keys()):
            notes.append(f"The class table has no name for {', '.join(map(str, unnamed))}.")
        if unlabelled in table.names:
            notes.append(
                f"{table.names[unlabelled]!r} is not trained: its id {unlabelled} means unlabelled "
                f"({option('unlabelled')})."
            )
    named = {i: names.get(i, f"class {i}") for i in sorted(ids)}
    colours = dict(zip(named, default_colours(list(named.values())), strict=True)) | colours
    classes = tuple(LandClass(id=i, name=name, colour=colours[i]) for i, name in named.items())
    return classes, notes
