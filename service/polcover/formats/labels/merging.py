"""Several label files of one scene as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polcover.errors import InputError
from polcover.formats.labels.base import Labels
from polcover.formats.labels.blocks import Blocks
from polcover.formats.text import listed
from polcover.legend import id_dtype


def merged(parts: Sequence[Labels]) -> Labels:
    """The parts share a grid and an unlabelled value. Pixels that two of them give different classes are left out."""
    first, *others = parts
    if not others:
        return first
    names, colours, classes, notes = first.names, first.colours, first.classes, list(first.notes)
    for part in others:
        notes += part.notes
        for class_id in part.classes & part.names.keys() & names.keys():
            if part.names[class_id].casefold() != names[class_id].casefold():
                raise InputError(
                    f"class {class_id} is {names[class_id]!r} in one label file and {part.names[class_id]!r} in "
                    "another of the same scene; give each class one id"
                )
        if new := sorted(part.classes - classes):
            named = listed([repr(part.names.get(class_id, class_id)) for class_id in new], 20)
            notes.append(f"{part.source.partition(': ')[0]} adds to the classes of the labels before it: {named}.")
        names, colours, classes = part.names | names, part.colours | colours, classes | part.classes
    blocks, contested = _overlaid([part.blocks for part in parts], max(classes, default=0), first.unlabelled)
    if contested:
        notes.append(f"{contested:,} pixels have different classes in two label files, and are left out.")
    source = "; ".join(part.source for part in parts)
    return replace(first, image=blocks, names=names, colours=colours, notes=tuple(notes), source=source)


def _overlaid(images: Sequence[Blocks], largest: int, unlabelled: int) -> tuple[Blocks, int]:
    """And the number of pixels that were contested."""
    dtype, parts, count = id_dtype(largest, unlabelled), {}, 0
    for window in sorted({window for image in images for window in image.parts}):
        ids, contested = np.full(window.shape, unlabelled, dtype), np.zeros(window.shape, bool)
        for own in (image.parts[window] for image in images if window in image.parts):
            labelled = own != unlabelled
            contested |= labelled & (ids != unlabelled) & (ids != own)
            ids[labelled] = own[labelled]
        ids[contested] = unlabelled
        parts[window], count = ids, count + int(contested.sum())
    return Blocks(images[0].shape, dtype, parts), count
