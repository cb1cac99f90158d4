"""`polcover evaluate`."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from polcover.cli.common import PATH, json_option, percent, print_notes, print_table
from polcover.cli.labelled import label_options
from polcover.errors import InputError
from polcover.formats.labels import Labels, Target, read_labels
from polcover.formats.labels.class_table import ClassTable
from polcover.formats.outputs.maps import looks_of
from polcover.formats.text import listed
from polcover.smoothing.potts import MOST_CLASSES
from polcover.training.assessment import scores


@click.command("evaluate")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--labels", required=True, type=PATH, help="The true labels.")
@click.option("--areas", is_flag=True, help="Estimate each class's area. The labels must be a random sample.")
@label_options
@json_option
def command(map_path: Path, labels: Path, areas: bool, target: Target, table: ClassTable | None, as_json: bool) -> None:
    """Score a map against labels that it was not trained on.

    \b
    Example:
      polcover evaluate map.tif --labels test.gpkg
      polcover evaluate map.tif --labels random-points.csv --areas
    """
    from polcover.cli.areas import area_report, print_areas
    from polcover.cli.label_summary import count_labels

    predicted = read_labels(map_path, target._replace(is_map=True, layer=None))
    height, width = predicted.ids.shape
    known = ClassTable(predicted.names | target.known.names, predicted.colours | target.known.colours)
    on_map = target._replace(shape=(height, width), georeference=predicted.georeference, looks=looks_of(map_path))
    has_zero = predicted.unlabelled != 0 and 0 in {*predicted.names, *predicted.classes}
    truth = read_labels(labels, on_map._replace(known=known, zero_is_class=has_zero))
    truth = _matched_by_name(truth, predicted)
    result = score_map(predicted, truth, table.names if table else {})
    counts = count_labels([truth])
    for entry in result["classes"]:
        entry["regions"] = counts.get(entry["id"], (0, 0))[1]
    result |= {"labels": truth.source, "notes": [*truth.notes, *_unmapped_classes(predicted, truth, known)]}
    if areas:
        result["areas"] = area_report(predicted, truth, result, truth.names | known.names)
    if as_json:
        click.echo(json.dumps(result, indent=2))
        return
    _print(result)
    if areas:
        print_areas(result["areas"])


def _matched_by_name(truth: Labels, predicted: Labels) -> Labels:
    """Where both files name their classes but number them differently, the labels take the map's ids."""
    in_map = {name.casefold(): class_id for class_id, name in predicted.names.items()}
    shared = {i: in_map[name.casefold()] for i, name in truth.names.items() if name.casefold() in in_map}
    if all(own == mapped for own, mapped in shared.items()):
        return truth
    free = (i for i in itertools.count(1) if i not in {*predicted.names, *predicted.classes, truth.unlabelled})
    new_ids = {own: shared[own] if own in shared else next(free) for own in sorted(truth.classes)}
    ids = np.full(truth.ids.shape, -1, np.int32)
    for own, new in new_ids.items():
        ids[truth.ids == own] = new
    names = {new_ids[own]: name for own, name in truth.names.items() if own in new_ids}
    note = "The labels number their classes differently from the map, so they are matched by name."
    return replace(truth, image=ids, unlabelled=-1, names=names).noting(note)


def _unmapped_classes(predicted: Labels, truth: Labels, known: ClassTable) -> Iterator[str]:
    """Notes on classes that the labels and the map may not mean alike."""
    if truth.names and not known.names:
        numbered = ", ".join(f"{class_id} {name}" for class_id, name in sorted(truth.names.items()))
        yield f"The map names no classes, so the labels' are taken as {numbered}. To set their ids, give --classes."
    for class_id in sorted(truth.classes - predicted.names.keys()) if predicted.names else ():
        name = truth.names.get(class_id, f"class {class_id}")
        mapped = listed([*predicted.names.values()], 20)
        yield f"The map has no class {name!r}, so its pixels count as wrong. It has {mapped}."
    if truth.zero_assumed and len(truth.classes) == 1:
        yield "The labels' 0 is taken as unlabelled. If it is a class, give another value as --unlabelled."


def score_map(predicted: Labels, truth: Labels, names: dict[int, str]) -> dict[str, Any]:
    """Labelled pixels that the map leaves as no-data are counted apart, and not scored."""
    labelled = truth.ids != truth.unlabelled
    scored = labelled & (predicted.ids != predicted.unlabelled)
    if not scored.any():
        raise InputError("no pixel has both a label and a class in the map; check that they belong together")
    ids, index = np.unique(np.stack([truth.ids[scored], predicted.ids[scored]]), return_inverse=True)
    if len(ids) > 2 * MOST_CLASSES:
        raise InputError(f"the two files hold {len(ids)} different values, too many to be class ids")
    names = truth.names | predicted.names | names
    counts = scores.confusion(index[0], index[1], len(ids))
    result = scores.accuracies(counts, ids.tolist(), [names.get(i, f"class {i}") for i in ids.tolist()])
    return result | {"no_data_pixels": int(labelled.sum() - scored.sum())}


def _print(result: dict[str, Any]) -> None:
    kappa = "-" if result["kappa"] is None else f"{result['kappa']:.4f}"
    click.echo(f"Labels from {result['labels']}")
    print_notes(result["notes"])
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
