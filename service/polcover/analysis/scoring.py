"""The figures of `evaluate`, as its JSON holds them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polcover.advice import option
from polcover.analysis import samples
from polcover.analysis.samples import NO_DATA, Design, Sample
from polcover.arrays import Array, Doubles, Ints
from polcover.errors import InputError
from polcover.geo.pixel_areas import Tally, has_areas
from polcover.inference.class_maps import ClassMap
from polcover.labels.base import Context, LabelOptions, Labels, count_features
from polcover.labels.class_table import ClassTable
from polcover.labels.legends import reconciled, stated_names
from polcover.labels.placing import on_grid
from polcover.labels.reading import LabelSource, read_labels
from polcover.labels.strata import read_strata
from polcover.smoothing.potts import MOST_CLASSES
from polcover.text import listed
from polcover.training.assessment import scores
from polcover.training.assessment.areas import AreaEstimate, Estimate, Strata, estimate_areas
from polcover.training.assessment.differences import Cases, Share, paired_difference

_RANDOM_SAMPLE = (
    "These areas hold only if the labels are a random sample of the map's pixels, drawn over the whole map or within "
    "each mapped class, and were not used in training."
)
_UNEVEN = "These points were not drawn evenly and are not weighted, so the figures are not those of the whole map."
_FEW = 30
# A note is given if pixels differ in area by this factor, or the map has this much more ground than the strata.
_UNEQUAL_PIXELS, _MORE_GROUND = 1.1, 1.02


class _Indexed(NamedTuple):
    """A sample's classes as indices into the `ids` that the files agree on. `mapped` is (M, N), with `NO_DATA`."""

    ids: list[int]
    names: list[str]
    truth: Ints
    mapped: Ints


def score(maps: Sequence[ClassMap], source: LabelSource, options: LabelOptions, areas: bool) -> dict[str, Any]:
    """The first map's scores, and how they differ from those of a second. No-data in a map is counted apart."""
    originals, agreed, truth = _read(maps, source, options)
    notes = [*(note for labels in agreed for note in labels.notes), *truth.notes, *_unmapped_classes(agreed[0], truth)]
    ids = sorted(truth.classes.union(*(labels.classes for labels in agreed), *(f.ids.tolist() for f in truth.features)))
    if len(ids) > 2 * MOST_CLASSES:
        raise InputError(f"the files hold {len(ids)} different values, too many to be class ids")
    sample, design, tally, unscored = _sample(truth, originals, areas, notes)
    names = {k: v for labels in (truth, *agreed[::-1], options.table) if labels for k, v in labels.names.items()}
    mapped = np.array([_indices(labels, ids, row) for labels, row in zip(agreed, sample.mapped, strict=True)])
    indexed = _Indexed(ids, [names.get(i, f"class {i}") for i in ids], np.searchsorted(ids, sample.truth), mapped)

    present = np.union1d(indexed.truth, mapped[0])
    counts = scores.confusion(indexed.truth, mapped[0], len(ids), sample.pixels)[np.ix_(present, present)]
    result = scores.accuracies(counts, [ids[k] for k in present], [indexed.names[k] for k in present])
    features = count_features([truth])
    for entry, k in zip(result["classes"], present, strict=True):
        entry["regions"] = len(np.unique(sample.case[indexed.truth == k]))
        entry |= {"features": features.get(entry["id"], 0)} if features else {}
    result |= {"no_data_pixels": unscored, "labels": truth.source, "notes": notes, "weighted": bool(design)}
    weights = sample.sizes
    if design and tally:
        estimate, weights = _estimate(sample, design, indexed, agreed[0])
        weighted = scores.accuracies(estimate.confusion, ids, indexed.names)
        result |= {key: weighted[key] for key in ("overall_accuracy", "average_accuracy", "kappa")}
        result["overall_accuracy_interval"] = _interval(estimate.accuracy)
        for entry, k in zip(result["classes"], present, strict=True):
            entry |= {key: weighted["classes"][k][key] for key in ("precision", "recall")}
        design_notes = list(_design_notes(design, tally, truth))
        if areas:
            in_map = np.bincount(_indices(agreed[0], ids, np.array(tally.classes)), tally.areas, len(ids))
            points = np.bincount(mapped[0], sample.pixels, len(ids))
            result["areas"] = _areas(estimate, weighted, in_map, points, originals[0], design_notes)
        else:
            notes += design_notes
    if maps[1:]:
        numbers, case = np.unique(sample.case, return_inverse=True)
        stratum = design.stratum if design and design.by_point else np.zeros(len(numbers), np.int64)
        result["against"] = _comparison(maps, indexed, sample, Cases(case, weights, stratum))
    return result


def _read(
    maps: Sequence[ClassMap], source: LabelSource, options: LabelOptions
) -> tuple[list[Labels], list[Labels], Labels]:
    """The maps on the first one's grid with their own ids, the same with the ids that all agree on, and the labels."""
    first, grid = maps[0].labels, maps[0].grid
    originals = [replace(first, notes=())]
    originals += [on_grid(replace(other.labels, notes=()), Path(other.name), grid) for other in maps[1:]]
    has_zero = first.unlabelled != 0 and 0 in {*first.names, *first.classes}
    context = Context("labels", ClassTable(first.names, first.colours), has_zero)
    truth = read_labels(source, grid, options._replace(with_features=True), context)
    *agreed, truth = reconciled([*(replace(m, follows=not stated_names(m)) for m in originals), truth], options)
    return originals, agreed, truth


def _indices(agreed: Labels, ids: Sequence[int], original: Ints) -> Ints:
    """A map's own ids as indices of the classes that they have become."""
    values, member = np.unique(original, return_inverse=True)
    return np.array([NO_DATA if i == NO_DATA else ids.index(agreed.new_ids[i]) for i in values.tolist()])[member]


def _sample(
    truth: Labels, maps: Sequence[Labels], areas: bool, notes: list[str]
) -> tuple[Sample, Design | None, Tally | None, int]:
    """What the first map classifies, how it is weighted if it is, and the number of labels on its no-data."""
    found = [strata for features in truth.features if (strata := read_strata(features.layer))]
    if found and truth.features[1:]:
        raise InputError(
            f"{truth.file_name} has a stratified sample among other layers; name it with {option('label_layer')}"
        )
    tally, design = samples.tally_of(maps[0]) if (areas or found) and maps[0].classes else None, None
    if found:
        [strata], [features] = found, truth.features
        sample = samples.of_points(features, maps)
        if (added := features.has_class & (strata.of_point < 0)).any():
            where = features.layer.named(added)
            notes.append(f"Left out for having no stratum, and so being no part of the sample: {where}.")
        sample = sample.take(~added[sample.case])
        design = tally and samples.as_drawn(sample, strata, features.has_class, maps, tally)
    else:
        sample = samples.of_pixels(truth, maps, tally and tally.sizes)
    scored = sample.mapped[0] != NO_DATA
    if not scored.any():
        raise InputError("no pixel has both a label and a class in the map; check that they belong together")
    unscored, sample = int(sample.pixels[~scored].sum()), sample.take(scored)
    if design:
        design = design._replace(stratum=design.stratum[scored])
    elif found and areas:
        raise samples.unknown_strata(truth.file_name)
    elif found:
        notes.append(f"{_UNEVEN} To weight them, give the map that they were drawn from as {option('against')}.")
    elif tally:
        design = samples.by_mapped_class(sample, maps[0], tally)
    elif truth.follows:
        notes.append(_UNEVEN)
    return sample, design, tally, unscored


def _unmapped_classes(predicted: Labels, truth: Labels) -> Iterator[str]:
    """Notes on classes that the labels and the map may not mean alike."""
    for class_id in sorted(truth.classes - predicted.names.keys()) if predicted.names else ():
        name = truth.names.get(class_id, f"class {class_id}")
        mapped = listed([*predicted.names.values()], 20)
        yield f"The map has no class {name!r}, so its pixels count as wrong. It has {mapped}."
    if truth.zero_assumed and len(truth.classes) == 1:
        yield f"The labels' 0 is taken as unlabelled. If it is a class, give another value as {option('unlabelled')}."
    if untested := sorted(predicted.classes - truth.classes):
        names = listed([predicted.names.get(class_id, f"class {class_id}") for class_id in untested], 20)
        yield f"The labels hold no pixel of {names}, which the average accuracy therefore leaves out."


def _estimate(sample: Sample, design: Design, indexed: _Indexed, agreed: Labels) -> tuple[AreaEstimate, Doubles]:
    """The estimates, and the area that each row stands for. Within a stratum, a larger pixel counts for more."""
    pixels, sizes = (np.bincount(design.stratum, column)[design.stratum] for column in (sample.pixels, sample.sizes))
    counts = sample.sizes * pixels / sizes
    mapped_as = None if design.classes is None else _indices(agreed, indexed.ids, np.array(design.classes))
    strata = Strata(design.areas, design.points, mapped_as)
    estimate = estimate_areas(strata, design.stratum, indexed.truth, indexed.mapped[0], counts, len(indexed.ids))
    return estimate, counts * strata.weights[design.stratum]


def _interval(estimate: Estimate, index: int | tuple[()] = ()) -> list[float]:
    return [float(estimate.low[index]), float(estimate.high[index])]


def _design_notes(design: Design, tally: Tally, truth: Labels) -> Iterator[str]:
    where = "what is mapped as" if design.classes is not None else "the stratum"
    if none := [name for name, points in zip(design.names, design.points, strict=True) if not points]:
        fate = "is not corrected" if design.classes is not None else "is in no class's estimate"
        yield f"No sample lies in {where} {listed(none, 20)}, so that area {fate}, and the accuracies leave it out."
    if few := [name for name, points in zip(design.names, design.points, strict=True) if 0 < points < _FEW]:
        yield f"Under {_FEW} samples lie in {where} {listed(few, 20)}, which widens the intervals."
    if tally.areas.sum() > _MORE_GROUND * design.areas.sum():
        share = design.areas.sum() / tally.areas.sum()
        yield f"The points' strata cover only {share:.1%} of this map's area, so the figures are for that part."
    if design.by_point:
        return
    yield _RANDOM_SAMPLE
    beside, count = 0, truth.blocks.count(truth.unlabelled)
    for part in truth.blocks.parts.values():
        labelled = part != truth.unlabelled
        beside += int(np.count_nonzero(labelled[:, 1:] & labelled[:, :-1]))
    if beside / count > 0.25 + count / np.prod(truth.blocks.shape):
        yield (
            "These labels lie in patches, and each of their pixels counts as a sample. "
            "So the intervals are far too narrow; draw single random points with `polcover stratify`."
        )
    if tally.sizes.spread > _UNEQUAL_PIXELS:
        yield "The map's pixels differ in area. Each is taken to have had the same chance, and is weighted by its area."


def _areas(
    estimate: AreaEstimate,
    weighted: Mapping[str, Any],
    in_map: Array,
    points: Array,
    predicted: Labels,
    notes: list[str],
) -> dict[str, Any]:
    shown = np.flatnonzero(in_map + estimate.areas.value)
    classes = [
        {key: entry[key] for key in ("id", "name", "precision", "recall")}
        | {
            "samples": int(points[k]),
            "mapped": float(in_map[k]),
            "estimated": float(estimate.areas.value[k]),
            "standard_error": float(estimate.standard_errors[k]),
            "margin": float(estimate.areas.margin[k]),
            "interval": _interval(estimate.areas, k),
            "precision_interval": None if entry["precision"] is None else _interval(estimate.precision, k),
            "recall_interval": None if entry["recall"] is None else _interval(estimate.recall, k),
        }
        for k, entry in enumerate(weighted["classes"])
        if k in shown
    ]
    if not (in_hectares := has_areas(predicted.georeference)):
        notes.append("The map has no georeference with a CRS, so areas are in pixels and not in hectares.")
    return {
        "unit": "hectares" if in_hectares else "pixels",
        "classes": classes,
        "confusion_matrix": estimate.confusion[np.ix_(shown, shown)].tolist(),
        "overall_accuracy": weighted["overall_accuracy"],
        "overall_accuracy_margin": float(estimate.accuracy.margin),
        "overall_accuracy_interval": _interval(estimate.accuracy),
        "notes": notes,
    }


def _comparison(maps: Sequence[ClassMap], indexed: _Indexed, sample: Sample, cases: Cases) -> dict[str, Any]:
    """On the labels that both maps classify."""
    both, right = indexed.mapped[1] != NO_DATA, indexed.mapped == indexed.truth
    if not both.any():
        raise InputError(f"no labelled pixel has a class in both {maps[0].name} and {maps[1].name}")

    def difference(first: Any, second: Any) -> dict[str, Any] | None:
        if not (found := paired_difference(cases, Share(right[0], both & first), Share(right[1], both & second))):
            return None
        low, high = found.interval or (0, 0)
        return {
            "map": found.first,
            "other": found.second,
            "difference": found.first - found.second,
            "interval": found.interval,
            "better": "map" if low > 0 else "other" if high < 0 else None,
        }

    return {
        "map": maps[0].name,
        "other": maps[1].name,
        "pixels": int(sample.pixels[both].sum()),
        "differing_pixels": int(sample.pixels[both & (indexed.mapped[0] != indexed.mapped[1])].sum()),
        "cases": len(np.unique(cases.of_row[both])),
        "overall_accuracy": difference(True, True),
        "classes": [
            {
                "id": indexed.ids[k],
                "name": indexed.names[k],
                "recall": difference(indexed.truth == k, indexed.truth == k),
                "precision": difference(*(indexed.mapped == k)),
            }
            for k in np.union1d(indexed.truth[both], indexed.mapped[:, both]).tolist()
        ],
    }
