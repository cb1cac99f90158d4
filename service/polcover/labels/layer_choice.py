"""Which layers of a file or folder are the labels, and whether their names are the classes."""

import re
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from polcover.advice import option
from polcover.errors import InputError, unknown
from polcover.labels import attributes
from polcover.labels.base import LabelOptions
from polcover.labels.vector_layers import VectorFile, VectorLayer
from polcover.text import listed

_SPLIT = re.compile(r"(?<![a-z])(train(ing)?|test(ing)?|val(id|idation)?|eval(uation)?|holdout)(?![a-z])")
_OUTLINE = re.compile(r"aoi|extent|footprint|study.?area|area.?of.?interest")


class Chosen(NamedTuple):
    layers: Sequence[VectorLayer]
    by_name: bool
    notes: Sequence[str] = ()


def choose_layers(file: VectorFile, options: LabelOptions) -> Chosen:
    """Layers are never merged on a guess, since one of them may be meant for validation."""
    path, layers, filled = file.path, file.layers, filled_layers(file._replace(layer=options.layer))
    if options.layer:
        return Chosen(filled, len(filled) > 1 and not all(_class_values(layer, options) for layer in filled))
    holding = [layer for layer in filled if _class_values(layer, options)]
    varied = [layer for layer in holding if len(_class_values(layer, options)) > 1]
    by_attribute = bool(options.attribute) or len(varied) == len(holding) == 1
    kept = (holding if by_attribute else [x for x in filled if not _OUTLINE.fullmatch(x.name.lower())]) or filled
    notes = [f"The layer {layer.name!r} of {path.name} is not used." for layer in layers if not _among(layer, kept)]
    if len(kept) == 1:
        return Chosen(kept, False, notes)
    one_file = len({layer.file for layer in kept}) == 1
    if any(_SPLIT.search(layer.name.lower()) for layer in kept) or (
        (one_file or not options.attribute) and _share_classes(kept, options)
    ):
        names = [layer.name for layer in kept]
        raise InputError(
            f"{path} has the layers {listed(names)}; name one, as in {option('label_layer', repr(names[0]))}, "
            "or list those to merge, with commas"
        )
    return Chosen(kept, not options.attribute, notes)


def filled_layers(file: VectorFile) -> list[VectorLayer]:
    """The layers that have features, of those that the source string names."""
    layers = _asked(file.layers, file.path, file.layer) if file.layer else file.layers
    if not (filled := [layer for layer in layers if len(layer.geometries)]):
        raise InputError(f"{file.path} holds no polygons or points")
    return filled


def _among(layer: VectorLayer, layers: Sequence[VectorLayer]) -> bool:
    return any(layer is other for other in layers)


def _asked(layers: Sequence[VectorLayer], path: Path, text: str) -> list[VectorLayer]:
    by_name = {layer.name.lower(): layer for layer in layers}
    names = [text] if text.lower() in by_name else [name.strip() for name in text.split(",")]
    for name in names:
        if name.lower() not in by_name:
            raise InputError(f"{path}: {unknown('layer', name, [layer.name for layer in layers])}")
    return [by_name[name.lower()] for name in names]


def _class_values(layer: VectorLayer, options: LabelOptions) -> set[str]:
    usual = attributes.usual_columns(layer)
    column = attributes.find(layer, options.attribute) if options.attribute else usual[0] if usual else None
    return attributes.distinct(layer.columns[column]) if column else set()


def _share_classes(layers: Sequence[VectorLayer], options: LabelOptions) -> bool:
    """Whether two layers seem to hold the same classes, in the class attribute or in another one of repeated words."""
    for first, second in combinations(layers, 2):
        own, other = _class_values(first, options), _class_values(second, options)
        if own & other and (options.attribute or len(own | other) > 1):
            return True
        for column in () if options.attribute else first.columns.keys() & second.columns.keys():
            values = first.columns[column] + second.columns[column]
            shared = attributes.distinct(first.columns[column]) & attributes.distinct(second.columns[column])
            if len(shared) > 1 and attributes.numbers(values) is None and len(values) > 2 * len(set(values)):
                return True
    return False
