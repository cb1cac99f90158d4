"""What `polcover evaluate --areas` adds."""

from collections.abc import Mapping
from typing import Any

import click
import numpy as np

from polcover.cli.common import print_notes, print_table
from polcover.geo.pixel_areas import has_areas, tally_classes
from polcover.labels.base import Labels
from polcover.outputs.summaries import percent
from polcover.text import listed
from polcover.training.assessment import scores
from polcover.training.assessment.areas import Estimate, estimate_areas

_RANDOM_SAMPLE = (
    "These areas hold only if the labels are a random sample of the map's pixels, drawn over the whole map or within "
    "each mapped class, and were not used in training."
)
_FEW = 30


def with_areas(scored: Mapping[str, Any], predicted: Labels, truth: Labels, names: Mapping[int, str]) -> dict[str, Any]:
    """The scores of the labelled pixels, with every accuracy weighted by area, and the estimates under `areas`."""
    sampled = [entry["id"] for entry in scored["classes"]]
    ids = sorted({*sampled, *predicted.classes})
    confusion, index = np.zeros((len(ids), len(ids))), np.searchsorted(ids, sampled)
    confusion[np.ix_(index, index)] = scored["confusion_matrix"]
    mapped = tally_classes(predicted.blocks.parts, predicted.blocks.shape, ids, predicted.georeference).areas
    estimate = estimate_areas(confusion, mapped)
    weighted = scores.accuracies(estimate.confusion, ids, [names.get(i, f"class {i}") for i in ids])
    classes = [
        {key: entry[key] for key in ("id", "name", "precision", "recall")}
        | {
            "samples": int(confusion[:, k].sum()),
            "mapped": float(mapped[k]),
            "estimated": float(estimate.areas.value[k]),
            "standard_error": float(estimate.standard_errors[k]),
            "margin": float(estimate.areas.margin[k]),
            "interval": _interval(estimate.areas, k),
            "precision_interval": None if entry["precision"] is None else _interval(estimate.precision, k),
            "recall_interval": None if entry["recall"] is None else _interval(estimate.recall, k),
        }
        for k, entry in enumerate(weighted["classes"])
    ]
    areas = {
        "unit": "hectares" if has_areas(predicted.georeference) else "pixels",
        "classes": classes,
        "confusion_matrix": estimate.confusion.tolist(),
        "overall_accuracy": weighted["overall_accuracy"],
        "overall_accuracy_margin": float(estimate.accuracy.margin),
        "overall_accuracy_interval": [float(estimate.accuracy.low), float(estimate.accuracy.high)],
        "notes": _notes(predicted, truth, classes),
    }
    return {
        **scored,
        **{key: weighted[key] for key in ("overall_accuracy", "average_accuracy", "kappa")},
        "classes": [
            entry | {"recall": classes[k]["recall"]} for entry, k in zip(scored["classes"], index, strict=True)
        ],
        "areas": areas,
    }


def _interval(estimate: Estimate, index: int) -> list[float]:
    return [float(estimate.low[index]), float(estimate.high[index])]


def _notes(predicted: Labels, truth: Labels, classes: list[dict[str, Any]]) -> list[str]:
    notes, beside, count = [_RANDOM_SAMPLE], 0, truth.blocks.count(truth.unlabelled)
    for part in truth.blocks.parts.values():
        labelled = part != truth.unlabelled
        beside += int(np.count_nonzero(labelled[:, 1:] & labelled[:, :-1]))
    if beside / count > 0.25 + count / np.prod(truth.blocks.shape):
        notes.append(
            "These labels lie in patches, and each of their pixels counts as a sample. "
            "So the intervals are far too narrow; draw single random points with `polcover stratify`."
        )
    present = [entry for entry in classes if entry["mapped"]]
    if none := [entry["name"] for entry in present if not entry["samples"]]:
        notes.append(
            f"No sample lies in what is mapped as {listed(none, 20)}, so that area is not corrected, "
            "and the accuracies leave it out."
        )
    if few := [entry["name"] for entry in present if 0 < entry["samples"] < _FEW]:
        notes.append(f"Under {_FEW} samples lie in what is mapped as {listed(few, 20)}, which widens the intervals.")
    if not has_areas(predicted.georeference):
        notes.append("The map has no georeference with a CRS, so areas are in pixels and not in hectares.")
    return notes


def print_areas(report: Mapping[str, Any]) -> None:
    click.echo(f"\nAreas in {report['unit']}, corrected for map error, and 95% intervals")
    rows = [
        (
            c["id"],
            c["name"],
            c["samples"],
            f"{c['mapped']:,.1f}",
            f"{c['estimated']:,.1f}",
            "{:,.1f} to {:,.1f}".format(*c["interval"]),
            _span(c["precision_interval"]),
            _span(c["recall_interval"]),
        )
        for c in report["classes"]
    ]
    headings = "Id", "Class", "Samples", "Mapped", "Estimated", "95% interval", "Precision", "Recall"
    print_table(headings, rows, text_columns=2)
    accuracy, interval = percent(report["overall_accuracy"]), _span(report["overall_accuracy_interval"])
    click.echo(f"Overall accuracy, weighted by area: {accuracy} (95% interval {interval})")
    print_notes(report["notes"])


def _span(interval: list[float] | None) -> str:
    return "{:.1%} to {:.1%}".format(*interval) if interval else "-"
