"""The labelled pixels or points on which maps are scored, and the strata that weight them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from polcover.advice import option
from polcover.arrays import Array, Doubles, Ints, Mask
from polcover.errors import InputError
from polcover.geo.pixel_areas import SQUARE_METRES_A_HECTARE, PixelAreas, Tally, has_areas, tally_classes
from polcover.labels.base import Features, Labels
from polcover.labels.patches import number_patches
from polcover.labels.strata import PointStrata

NO_DATA = -1
# Strata are a map's classes if their areas agree this well.
_SAME_AREA = 0.01


class Sample(NamedTuple):
    """Rows of `pixels` that share their independent `case`, their true class, and their class in each of M maps.

    `mapped` is (M, N), with each map's own ids, or `NO_DATA`. `sizes` are the rows' areas in any unit.
    """

    case: Ints
    truth: Ints
    mapped: Ints
    pixels: Ints
    sizes: Array

    def take(self, rows: Mask) -> "Sample":
        return Sample._make(column[..., rows] for column in self)


class Design(NamedTuple):
    """How a sample was drawn: the `stratum` of each row, and the `names`, `areas` and labelled `points` of the strata.

    `classes` are the ids of the strata in the first map, if they are its classes. With `by_point`, each row is a point.
    """

    stratum: Ints
    names: list[str]
    areas: Doubles
    points: Array
    classes: Sequence[int] | None
    by_point: bool


def tally_of(labels: Labels) -> Tally:
    return tally_classes(labels.blocks.parts, labels.blocks.shape, sorted(labels.classes), labels.georeference)


def of_pixels(truth: Labels, maps: Sequence[Labels], sizes: PixelAreas | None = None) -> Sample:
    """Every labelled pixel, a window at a time. The cases are patches."""
    legends = [np.array([NO_DATA, *sorted(labels.classes)]) for labels in maps]
    empty, cases = np.zeros(0, np.int64), 0
    parts = [Sample(empty, empty, np.zeros((len(maps), 0), np.int64), empty, np.zeros(0))]
    for window, part in truth.blocks.parts.items():
        if not (labelled := part != truth.unlabelled).any():
            continue
        keys = patches = number_patches(part, truth.unlabelled, truth.blocks.shape)[labelled]
        mapped = np.full((len(maps), len(keys)), NO_DATA)
        for row, labels, legend in zip(mapped, maps, legends, strict=True):
            if (ids := labels.blocks.parts.get(window)) is not None:
                np.copyto(row, ids[labelled], where=ids[labelled] != labels.unlabelled)
            keys = keys * len(legend) + legend.searchsorted(row)
        _, first, member, pixels = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        areas = np.bincount(member, sizes.at(*np.ogrid[window.slices])[labelled]) if sizes else pixels * 1.0
        case = np.unique(patches[first], return_inverse=True)[1] + cases
        parts.append(Sample(case, part[labelled][first].astype(np.int64), mapped[:, first], pixels, areas))
        cases = case.max() + 1
    return Sample(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


def of_points(features: Features, maps: Sequence[Labels]) -> Sample:
    """Each point by itself, even where two share a pixel. Its case is its number in the layer."""
    pixels = np.floor(shapely.get_coordinates(shapely.point_on_surface(features.shapes))).astype(np.int64)[:, ::-1]
    mapped = np.full((len(maps), len(pixels)), NO_DATA)
    for row, labels in zip(mapped, maps, strict=True):
        for window in labels.blocks.parts:
            if (here := ((pixels >= window[:2]) & (pixels < window[2:])).all(axis=1)).any():
                ids = labels.blocks.parts[window][*(pixels[here] - window[:2]).T].astype(np.int64)
                row[here] = np.where(ids == labels.unlabelled, NO_DATA, ids)
    return Sample(features.rows, features.ids, mapped, np.ones(len(pixels), np.int64), np.ones(len(pixels)))


def by_mapped_class(sample: Sample, labels: Labels, tally: Tally) -> Design:
    """For pixels that were drawn over the whole map, or within each of its classes."""
    stratum = np.searchsorted(tally.classes, sample.mapped[0])
    points = np.bincount(stratum, sample.pixels, len(tally.classes))
    return Design(stratum, _mapped_as(labels, tally), tally.areas, points, tally.classes, False)


def _mapped_as(labels: Labels, tally: Tally) -> list[str]:
    return [labels.names.get(class_id, f"class {class_id}") for class_id in tally.classes]


def as_drawn(
    sample: Sample, strata: PointStrata, has_class: Mask, maps: Sequence[Labels], tally: Tally
) -> Design | None:
    """For points that carry their strata, or None if neither they nor a map gives the strata's areas.

    `tally` is that of the first map.
    """
    stratum = strata.of_point[sample.case]
    points = np.bincount(strata.of_point[has_class & (strata.of_point >= 0)], minlength=len(strata.names))
    areas = strata.areas
    if areas is not None and has_areas(maps[0].georeference):
        areas = areas / SQUARE_METRES_A_HECTARE
    for labels, mapped in zip(maps, sample.mapped, strict=True) if areas is None else [(maps[0], sample.mapped[0])]:
        ids = _classes_of(strata, labels)
        if ids is None or (ids[stratum] != mapped).any():
            continue
        source = tally if labels is maps[0] else tally_of(labels)
        index = np.searchsorted(source.classes, ids)
        if areas is None or np.allclose(source.areas[index], areas, rtol=_SAME_AREA, atol=0):
            points, classes = (
                np.bincount(index, points, len(source.classes)),
                source.classes if source is tally else None,
            )
            return Design(index[stratum], _mapped_as(labels, source), source.areas, points, classes, True)
    return None if areas is None else Design(stratum, strata.names, areas, points, None, True)


def _classes_of(strata: PointStrata, labels: Labels) -> Ints | None:
    """The class of a map that has each stratum's id or name, if all have one."""
    ids = {labels.names.get(i, "").casefold(): i for i in labels.classes} | {str(i): i for i in labels.classes}
    return np.array([ids[name] for name in strata.names]) if ids.keys() >= set(strata.names) else None


def unknown_strata(file: str) -> InputError:
    return InputError(
        f"the points of {file} were drawn in strata that are not this map's classes, and do not say how large those "
        f"are; give the map that they were drawn from as {option('against')}, or draw new points with `stratify`"
    )
