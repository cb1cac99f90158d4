"""A raster's values as class ids: which of them means that a pixel has no label."""

import re

import numpy as np

from polcover.advice import option
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.labels.base import Context, LabelOptions, Labels, free_value, whole_numbers
from polcover.legend import LARGEST_ID, id_dtype
from polcover.remote import Location

NO_CLASS = re.compile(r"unlabell?ed|unclassified|no.?(data|label)|none|void|ignored?", re.IGNORECASE)
_USUAL_FILLS, _LARGEST_FILL = (255, 65535), 2**32 - 1
# Ids that count up from 1 stay below this, and grey levels that were spread over the range do not.
_LARGEST_COUNTED_ID = 100


def from_values(
    values: Array, path: Location, options: LabelOptions, context: Context, no_data: float | None = None
) -> Labels:
    """Masked and NaN values are unlabelled, as is the tagged `no_data`. So is 0, unless another value has that job."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{path} holds {values.dtype} values, but class ids are whole numbers")
    plain, notes = np.ma.getdata(values), []
    if plain.dtype.kind == "f" and no_data is None and np.isnan(plain).any():
        no_data = np.nan
    missing = np.ma.getmaskarray(values) | (plain != plain)
    given = None if context.role == "map" and no_data is not None else options.unlabelled
    for marker in {given, no_data} - {None}:
        missing |= plain == marker
    distinct, counts = np.unique(plain[~missing], return_counts=True)
    if given is None and np.count_nonzero(fill := (distinct < 0) | (distinct.astype(float) == _LARGEST_FILL)) == 1:
        no_data = float(distinct[fill][0])
        notes.append(f"The labels' value {no_data:.10g} is taken as unlabelled.")
        missing |= plain == distinct[fill][0]
        distinct, counts = distinct[~fill], counts[~fill]
    classes = dict(zip(whole_numbers(distinct, path), counts.tolist(), strict=True))

    if given is None and not no_data and context.role == "labels":
        _query_fill(classes, path, context)
    zero_assumed = False
    if given is None and 0 in classes and not _zero_is_class(no_data, context):
        zero_assumed = no_data is None
        missing |= plain == 0
        del classes[0]
    elif given is None and 0 in classes and context.role != "map":
        notes.append(f"The labels' value 0 is a class. If it marks unlabelled pixels, give {option('unlabelled', 0)}.")
    names = {}
    if max(classes, default=0) > LARGEST_ID:  # such codes are names
        ids_of_codes = options.number(map(str, classes))
        names = {class_id: code for code, class_id in ids_of_codes.items()}
        positions = np.searchsorted(list(classes), plain).clip(max=len(classes) - 1)
        plain = np.array([ids_of_codes[str(code)] for code in classes], np.int32)[positions]
        classes = dict.fromkeys(names, 0)
    unlabelled = free_value(classes) if given is None else given
    ids = np.full(plain.shape, unlabelled, id_dtype(max(classes, default=0), unlabelled))
    np.copyto(ids, plain, "unsafe", where=~missing)
    return Labels(
        ids,
        unlabelled,
        names,
        made_up=frozenset(names),
        notes=tuple(notes),
        source="pixel values",
        zero_assumed=zero_assumed,
        zero_is_class=0 in classes,
    )


def _zero_is_class(no_data: float | None, context: Context) -> bool:
    if context.role == "mask" or NO_CLASS.fullmatch(context.known.names.get(0, "")):
        return False
    return no_data is not None or context.zero_is_class


def _query_fill(counts: dict[int, int], path: Location, context: Context) -> None:
    """An untagged 255 is more often the background than a class."""
    for fill in set(_USUAL_FILLS) & counts.keys() - context.known.names.keys():
        others = [value for value in counts if value not in (0, fill)]
        background = 0 not in counts and counts[fill] == max(counts.values())
        if others and (background or max(others) <= _LARGEST_COUNTED_ID):
            raise InputError(
                f"{counts[fill] / sum(counts.values()):.0%} of {path} has the value {fill}, which is not tagged as "
                f"no-data; give {option('unlabelled', fill)} if it is the background, "
                f"or {option('unlabelled', 0)} if it is a class"
            )
