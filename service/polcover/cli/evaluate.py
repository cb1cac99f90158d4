"""`polcover evaluate`."""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import click
import numpy as np

from polcover.cli.common import PATH, json_option, print_notes, print_table
from polcover.cli.labelled import label_options
from polcover.errors import InputError
from polcover.geo.georeference import Grid
from polcover.labels.base import Context, LabelOptions, Labels
from polcover.labels.class_table import ClassTable
from polcover.labels.legends import reconciled, stated_names
from polcover.outputs.maps import looks_of
from polcover.outputs.summaries import percent
from polcover.remote import Location
from polcover.smoothing.potts import MOST_CLASSES
from polcover.text import listed
from polcover.training.assessment import scores

_UNEVEN = (
    "These points were not drawn evenly, so the figures are not those of the whole map. "
    "For points from `polcover stratify`, add --areas."
)


@click.command("evaluate")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--labels", required=True, type=PATH, help="The true labels.")
@click.option("--areas", is_flag=True, help="Estimate each class's area. The labels must be random, as from stratify.")
@label_options
@json_option
def command(map_path: Location, labels: Location, areas: bool, labelling: LabelOptions, as_json: bool) -> None:
    """Score a map against labels that it was not trained on.

    \b
    Example:
      polcover evaluate map.tif --labels test.gpkg
      polcover evaluate map.tif --labels random-points.csv --areas
    """
    from polcover.cli.areas import print_areas, with_areas
    from polcover.cli.label_summary import count_labels
    from polcover.labels.map_windows import read_map
    from polcover.labels.reading import read_labels

    predicted = read_map(map_path, labelling)
    grid = Grid(predicted.blocks.shape, predicted.georeference, looks_of(map_path))
    has_zero = predicted.unlabelled != 0 and 0 in {*predicted.names, *predicted.classes}
    truth = read_labels(
        labels, grid, labelling, Context("labels", ClassTable(predicted.names, predicted.colours), has_zero)
    )
    predicted = replace(predicted, follows=not stated_names(predicted), notes=())
    predicted, truth = reconciled([predicted, truth], labelling)
    names = truth.names | predicted.names | (labelling.table.names if labelling.table else {})
    result = score_map(predicted, truth, names)
    counts = count_labels([truth])
    for entry in result["classes"]:
        entry["regions"] = counts.get(entry["id"], (0, 0))[1]
    result |= {"labels": truth.source, "notes": [*predicted.notes, *truth.notes, *_unmapped_classes(predicted, truth)]}
    if areas:
        result = with_areas(result, predicted, truth, names)
    elif truth.follows:
        result["notes"].append(_UNEVEN)
    if as_json:
        click.echo(json.dumps(result, indent=2))
        return
    _print(result)
    if areas:
        print_areas(result["areas"])


def _unmapped_classes(predicted: Labels, truth: Labels) -> Iterator[str]:
    """Notes on classes that the labels and the map may not mean alike."""
    for class_id in sorted(truth.classes - predicted.names.keys()) if predicted.names else ():
        name = truth.names.get(class_id, f"class {class_id}")
        mapped = listed([*predicted.names.values()], 20)
        yield f"The map has no class {name!r}, so its pixels count as wrong. It has {mapped}."
    if truth.zero_assumed and len(truth.classes) == 1:
        yield "The labels' 0 is taken as unlabelled. If it is a class, give another value as --unlabelled."
    if untested := sorted(predicted.classes - truth.classes):
        names = listed([predicted.names.get(class_id, f"class {class_id}") for class_id in untested], 20)
        yield f"The labels hold no pixel of {names}, which the average accuracy therefore leaves out."


def score_map(predicted: Labels, truth: Labels, names: dict[int, str]) -> dict[str, Any]:
    """Labelled pixels that the map leaves as no-data are counted apart, and not scored."""
    pairs = [np.empty((2, 0), np.uint8)]
    for window, part in truth.blocks.parts.items():
        if (mapped := predicted.blocks.parts.get(window)) is not None:
            scored = (part != truth.unlabelled) & (mapped != predicted.unlabelled)
            pairs.append(np.stack([part[scored], mapped[scored]]))
    ids, index = np.unique(np.concatenate(pairs, axis=1), return_inverse=True)
    if not len(ids):
        raise InputError("no pixel has both a label and a class in the map; check that they belong together")
    if len(ids) > 2 * MOST_CLASSES:
        raise InputError(f"the two files hold {len(ids)} different values, too many to be class ids")
    counts = scores.confusion(index[0], index[1], len(ids))
    result = scores.accuracies(counts, ids.tolist(), [names.get(i, f"class {i}") for i in ids.tolist()])
    return result | {"no_data_pixels": truth.blocks.count(truth.unlabelled) - result["pixels"]}


def _print(result: dict[str, Any]) -> None:
    kappa = "-" if result["kappa"] is None else f"{result['kappa']:.4f}"
    click.echo(f"Labels from {result['labels']}")
    print_notes(result["notes"])
    if "areas" in result:
        click.echo("\nEvery accuracy is weighted by area. Precision is the user's accuracy, and recall the producer's.")
    click.echo(f"\nOverall accuracy  {percent(result['overall_accuracy'])} of {result['pixels']:,} pixels")
    click.echo(f"Average accuracy  {percent(result['average_accuracy'])}\nKappa             {kappa}")
    if result["no_data_pixels"]:
        click.echo(f"Not scored        {result['no_data_pixels']:,} labelled pixels that are no-data in the map")
    click.echo()
    classes = result["classes"]
    rows = [
        (c["id"], c["name"], c["pixels"], c["regions"], percent(c["precision"]), percent(c["recall"])) for c in classes
    ]
    print_table(("Id", "Class", "Pixels", "Regions", "Precision", "Recall"), rows, text_columns=2)
    click.echo("\nConfusion matrix: a row is a true class, a column a mapped one")
    counts = [(entry["id"], *row) for entry, row in zip(classes, result["confusion_matrix"], strict=True)]
    print_table(("", *(str(entry["id"]) for entry in classes)), counts)
