"""`polcover train`."""

from dataclasses import replace
from typing import Any

import click

from polcover.cli.common import PATH, print_blocks, progress_bar, registry_option, seed_option
from polcover.cli.labelled import labelled_scenes
from polcover.cli.models import print_summary
from polcover.labels.class_table import ClassTable
from polcover.registry.store import Registry
from polcover.remote import Location


@click.command("train")
@labelled_scenes
@click.option("--name", required=True, help="The model's name in the registry.")
@click.option("--recipe", default="default", help="A built-in recipe or a TOML file.")
@click.option(
    "--balance",
    type=float,
    metavar="0..1",
    help="0 favours overall accuracy, and 1 the class average, and so rare classes. By default, the recipe decides.",
)
@click.option(
    "--held-out",
    type=PATH,
    metavar="FILE",
    help="Write each labelled polygon or point with what a model that never saw it says, the most doubtful first. "
    "A GeoPackage, GeoParquet or CSV file.",
)
@seed_option
@registry_option
def command(
    scenes: list[Any],
    table: ClassTable | None,
    name: str,
    recipe: str,
    balance: float | None,
    held_out: Location | None,
    seed: int,
    registry: str,
) -> None:
    """Train on labelled scenes and publish a model version.

    Label two or more separate areas of each class, so that accuracy can be measured on ground that was held out.

    \b
    Example:
      polcover train scene.tif --labels fields.gpkg --attribute crop --name crops
      polcover train 2024/ --labels register.gpkg --attribute crop --name crops --held-out checked.gpkg
    """
    from polcover.cli.label_summary import print_labels
    from polcover.training.assessment.suspect_labels import write_held_out
    from polcover.training.workflow import check_held_out, chosen_recipe, train_and_publish

    loaded, given = chosen_recipe(recipe, balance), click.get_current_context().params
    store, printed = Registry(registry), print_labels(scenes, table, loaded.validation)
    if held_out:
        check_held_out(held_out, scenes, [*given["paths"], *given["labels"], given["classes"]])
    else:  # a large register need not stay in memory
        scenes[:] = [scene._replace(labels=replace(scene.labels, features=())) for scene in scenes]
    trained, manifest = train_and_publish(scenes, table, name, loaded, seed, store, progress_bar)
    click.echo(f"Published {manifest.reference}")
    print_summary(manifest, store, printed)
    if held_out:
        print_blocks(write_held_out(held_out, scenes, trained, progress_bar))
