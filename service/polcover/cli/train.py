"""`polcover train`."""

from typing import Any

import click

from polcover.cli.common import progress_bar, registry_option, seed_option
from polcover.cli.labelled import labelled_scenes
from polcover.cli.models import print_summary
from polcover.labels.class_table import ClassTable
from polcover.registry.store import Registry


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
@seed_option
@registry_option
def command(
    scenes: list[Any], table: ClassTable | None, name: str, recipe: str, balance: float | None, seed: int, registry: str
) -> None:
    """Train on labelled scenes and publish a model version.

    Label two or more separate areas of each class, so that accuracy can be measured on ground that was held out.

    \b
    Example:
      polcover train scene.tif --labels fields.gpkg --attribute crop --name crops
    """
    from polcover.cli.label_summary import print_labels
    from polcover.training.workflow import chosen_recipe, train_and_publish

    loaded = chosen_recipe(recipe, balance)
    store, printed = Registry(registry), print_labels(scenes, table)
    manifest = train_and_publish(scenes, table, name, loaded, seed, store, progress_bar)
    click.echo(f"Published {manifest.reference}")
    print_summary(manifest, store, printed)
