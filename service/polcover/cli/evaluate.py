"""`polcover evaluate`."""

import json

import click

from polcover.cli.common import PATH, json_option, print_blocks
from polcover.cli.labelled import label_options
from polcover.labels.base import LabelOptions
from polcover.remote import Location


@click.command("evaluate")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--labels", required=True, type=PATH, help="The true labels.")
@click.option("--areas", is_flag=True, help="Estimate each class's area. The labels must be random, as from stratify.")
@click.option("--against", type=PATH, metavar="OTHER", help="Another map. Says which is better on these labels.")
@label_options
@json_option
def command(
    map_path: Location, labels: Location, areas: bool, against: Location | None, labelling: LabelOptions, as_json: bool
) -> None:
    """Score a map against labels that it was not trained on.

    Points from `stratify` are weighted by the strata that they were drawn in, so they also serve for a later map.

    \b
    Example:
      polcover evaluate map.tif --labels test.gpkg
      polcover evaluate map.tif --labels random-points.csv --areas
      polcover evaluate new.tif --labels test.gpkg --against old.tif
    """
    from polcover.analysis.evaluation import evaluate_map

    result = evaluate_map(map_path, labels, labelling, areas, against)
    print_blocks([json.dumps(dict(result), indent=2)] if as_json else result.summary())
