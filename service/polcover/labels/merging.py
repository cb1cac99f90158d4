"""Several label files of one scene as one."""

from collections.abc import Sequence
from dataclasses import replace

from polcover.labels.base import Labels
from polcover.labels.blocks import Blocks, Canvas
from polcover.legend import id_dtype
from polcover.text import listed


def merged(parts: Sequence[Labels]) -> Labels:
    """The parts share a grid and a legend. Pixels that two of them give different classes are left out."""
    first, *others = parts
    if not others:
        return first
    names, colours, classes, notes = first.names, first.colours, first.classes, list(first.notes)
    for part in others:
        notes += part.notes
        if new := sorted(part.classes - classes):
            named = listed([repr(part.names.get(class_id, class_id)) for class_id in new], 20)
            notes.append(f"{part.file_name} adds to the classes of the labels before it: {named}.")
        names, colours, classes = part.names | names, part.colours | colours, classes | part.classes
    blocks, contested = _overlaid([part.blocks for part in parts], max(classes, default=0), first.unlabelled)
    if contested:
        notes.append(f"{contested:,} pixels have different classes in two label files, and are left out.")
    source = "; ".join(part.source for part in parts)
    features = tuple(layer for part in parts for layer in part.features)
    return replace(
        first, image=blocks, names=names, colours=colours, notes=tuple(notes), source=source, features=features
    )


def _overlaid(images: Sequence[Blocks], largest: int, unlabelled: int) -> tuple[Blocks, int]:
    """The images as one, and the number of pixels to which they gave different classes."""
    dtype, parts, count = id_dtype(largest, unlabelled), {}, 0
    for window in sorted({window for image in images for window in image.parts}):
        canvas = Canvas(window.shape, unlabelled, dtype)
        for ids in (image.parts[window] for image in images if window in image.parts):
            canvas.paint(ids != unlabelled, ids)
        parts[window], count = canvas.ids, count + int(canvas.contested.sum())
    return Blocks(images[0].shape, dtype, parts), count
