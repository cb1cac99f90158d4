"""Several label files of one scene as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from polcover.formats.labels.base import Labels
from polcover.formats.text import listed
from polcover.legend import id_dtype


def merged(parts: Sequence[Labels]) -> Labels:
    """The parts share a grid and an unlabelled value. Pixels that two of them give different classes are left out."""
    first, *others = parts
    if not others:
        return first
    unlabelled, classes = first.unlabelled, set(first.classes)
    ids = first.ids.astype(id_dtype(max(max(part.classes, default=0) for part in parts), unlabelled))
    names, colours, notes, contested = first.names, first.colours, list(first.notes), np.zeros(ids.shape, bool)
    for part in others:
        labelled = part.ids != unlabelled
        contested |= labelled & (ids != unlabelled) & (ids != part.ids)
        ids[labelled] = part.ids[labelled]
        notes += part.notes
        if new := sorted(part.classes - classes):
            named = listed([repr(part.names.get(class_id, class_id)) for class_id in new], 20)
            notes.append(f"{part.source.partition(': ')[0]} adds to the classes of the labels before it: {named}.")
        names, colours, classes = part.names | names, part.colours | colours, classes | part.classes
    if contested.any():
        ids[contested] = unlabelled
        notes.append(f"{contested.sum():,} pixels have different classes in two label files, and are left out.")
    source = "; ".join(part.source for part in parts)
    return replace(first, ids=ids, names=names, colours=colours, notes=tuple(notes), source=source)
