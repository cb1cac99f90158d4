"""`polcover suggest`."""

import click

from polcover.cli.common import (
    PATH,
    print_blocks,
    print_notes,
    print_warnings,
    progress_bar,
    registry_option,
    seed_option,
)
from polcover.cli.scenes import open_for_outputs, scene_options
from polcover.cli.within import area_of, within_option
from polcover.inference.model import load_model
from polcover.inference.suggestions import MOST_PLACES
from polcover.outputs.places import SQUARE
from polcover.registry.manifest import SceneCheck
from polcover.remote import Location
from polcover.scenes.options import SceneOptions


@click.command("suggest")
@click.argument("scene")
@click.option("--model", "reference", required=True, metavar="NAME[:VERSION_OR_ALIAS]", help="The model to improve.")
@click.option("--count", default=20, type=click.IntRange(1, MOST_PLACES), help="How many places.")
@click.option("--out", required=True, type=PATH, help="A GeoJSON or CSV file of points.")
@within_option
@seed_option
@registry_option
@scene_options
def command(
    scene: str,
    reading: SceneOptions,
    reference: str,
    count: int,
    out: Location,
    within: Location | None,
    seed: int,
    registry: str,
) -> None:
    """Find the places whose labels would help a model most.

    Fill in each point's class, in QGIS for example, and give the file to `train` beside the first labels.

    \b
    Example:
      polcover suggest scene.tif --model crops --count 20 --out places.geojson
      polcover train scene.tif --labels fields.gpkg --labels places.geojson --name crops
    """
    from polcover.analysis.suggesting import find_places
    from polcover.labels.suggested import check_output

    check_output(out)
    source = open_for_outputs(scene, reading, [out])
    model = load_model(reference, registry)
    source, check = model.prepare(source)
    print_notes(check.notes)
    print_warnings(check.warnings)
    places = find_places(model, source, count, area_of(within, source, [out]), seed, SceneCheck(), progress_bar)
    places.save(out)
    print_blocks(places.summary())
    click.echo(f"Wrote {len(places)} places to {out}. Give each the class of the {SQUARE} x {SQUARE} pixels around it.")
