"""`polcover train`."""

from pathlib import Path

import click

from polcover.cli.common import PATH, matrix_option, progress_bar, registry_option, seed_option, unlabelled_option
from polcover.cli.models import print_summary
from polcover.formats import open_scene
from polcover.formats.class_table import read_class_table
from polcover.formats.labels import read_labels
from polcover.registry.references import checked_name
from polcover.registry.store import Registry


@click.command("train")
@click.argument("scene")
@click.option("--labels", required=True, type=PATH, help="Class ids on the scene's grid.")
@click.option("--name", required=True, help="The model's name in the registry.")
@click.option("--classes", type=PATH, help="CSV with the columns id, name and optionally colour.")
@click.option("--recipe", default="default", help="A built-in recipe or a TOML file.")
@seed_option
@registry_option
@matrix_option
@unlabelled_option
def command(
    scene: str,
    labels: Path,
    name: str,
    classes: Path | None,
    recipe: str,
    seed: int,
    registry: str,
    matrix: str | None,
    unlabelled: int,
) -> None:
    """Train on a labelled scene and publish a model version."""
    from polcover.training import trainer
    from polcover.training.ground import LabelledScene
    from polcover.training.recipe import load_recipe

    store = Registry(registry)
    store.versions(checked_name(name))  # learn of a bad name or registry before the work, not after
    settings, table = load_recipe(recipe), read_class_table(classes) if classes else None
    source = open_scene(scene, matrix)
    scenes = [LabelledScene(source, read_labels(labels, source.shape, unlabelled))]
    manifest = trainer.publish(trainer.train(scenes, settings, seed, table, progress_bar), name, store)
    click.echo(f"Published {manifest.reference}")
    print_summary(manifest, store)
