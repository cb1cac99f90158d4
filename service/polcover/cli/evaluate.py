"""`polcover evaluate`."""

import json
from pathlib import Path
from typing import Any

import click
import numpy as np

from polcover.cli.common import PATH, json_option, percent, print_table, unlabelled_option
from polcover.errors import InputError
from polcover.formats.class_table import read_class_table
from polcover.formats.labels import Labels, read_labels
from polcover.smoothing.potts import MOST_CLASSES
from polcover.training import evaluation


@click.command("evaluate")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--labels", required=True, type=PATH, help="The true labels.")
@click.option("--classes", type=PATH, help="CSV of class names, if the map has none.")
@unlabelled_option
@json_option
def command(map_path: Path, labels: Path, classes: Path | None, unlabelled: int, as_json: bool) -> None:
    """Score a map against labels."""
    predicted = read_labels(map_path, None, unlabelled)
    height, width = predicted.ids.shape
    truth = read_labels(labels, (height, width), unlabelled)
    result = score_map(predicted, truth, read_class_table(classes).names if classes else {})
    if as_json:
        click.echo(json.dumps(result, indent=2))
    else:
        _print(result)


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
    counts = evaluation.confusion(index[0], index[1], len(ids))
    result = evaluation.scores(counts, ids.tolist(), [names.get(i, f"class {i}") for i in ids.tolist()])
    return result | {"no_data_pixels": int(labelled.sum() - scored.sum())}


def _print(result: dict[str, Any]) -> None:
    kappa = "-" if result["kappa"] is None else f"{result['kappa']:.4f}"
    click.echo(f"Overall accuracy  {percent(result['overall_accuracy'])} of {result['pixels']:,} pixels")
    click.echo(f"Average accuracy  {percent(result['average_accuracy'])}\nKappa             {kappa}")
    if result["no_data_pixels"]:
        click.echo(f"Not scored        {result['no_data_pixels']:,} labelled pixels that are no-data in the map")
    click.echo()
    classes = result["classes"]
    rows = [(c["id"], c["name"], c["pixels"], percent(c["precision"]), percent(c["recall"])) for c in classes]
    print_table(("Id", "Class", "Pixels", "Precision", "Recall"), rows, text_columns=2)
    click.echo("\nConfusion matrix: a row is a true class, a column a mapped one")
    counts = [(entry["id"], *row) for entry, row in zip(classes, result["confusion_matrix"], strict=True)]
    print_table(("", *(str(entry["id"]) for entry in classes)), counts)
