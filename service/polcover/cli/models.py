"""`polcover models`."""

import json
from collections.abc import Collection
from typing import Any

import click

from polcover.cli.common import json_option, print_blocks, print_table, registry_option
from polcover.errors import InputError, RegistryError
from polcover.features.plan import describe
from polcover.inference.model import Model
from polcover.notes import once
from polcover.outputs.summaries import Facts, percent
from polcover.outputs.validation import accuracy_facts, left_out, limits, rare_class_warnings, without
from polcover.registry.manifest import REPORT, Manifest
from polcover.registry.references import DEFAULT_ALIAS, Reference, is_name
from polcover.registry.store import Registry
from polcover.scenes.dates import describe_dates

_MUCH_NOVELTY = 0.25

_alias_option = click.option("--alias", default=DEFAULT_ALIAS, help="The alias to move.")


@click.group("models")
def command() -> None:
    """List, show, promote, copy and delete model versions.

    \b
    Example:
      polcover models list
    """


@command.command("list")
@registry_option
@json_option
def list_models(registry: str, as_json: bool) -> None:
    """List every version.

    \b
    Example:
      polcover models list --registry s3://bucket/models
    """
    store = Registry(registry)
    entries: list[dict[str, Any]] = []
    for name in store.names():
        aliases = store.aliases(name)
        for version in store.versions(name):
            pointing = [alias for alias, target in aliases.items() if target == version]
            entries.append({"name": name, "version": version, "aliases": pointing} | _facts(store, name, version))
    if as_json:
        click.echo(json.dumps(entries, indent=2))
    elif not entries:
        click.echo(f"No models in {store.url}.")
    else:
        rows = [
            (
                e["name"],
                e["version"],
                ", ".join(e["aliases"]),
                e["recipe"],
                e["created"],
                percent(e["held_out_accuracy"]) + without(e["left_out"], 3),
            )
            for e in entries
        ]
        print_table(("Model", "Version", "Aliases", "Recipe", "Created", "Held out"), rows, text_columns=5)


def _facts(store: Registry, name: str, version: int) -> dict[str, Any]:
    try:
        manifest = store.manifest(name, version)
    except RegistryError:
        return {"recipe": "(unreadable)", "created": "", "held_out_accuracy": None, "left_out": []}
    held_out = manifest.scores["held_out"]
    return {
        "recipe": manifest.recipe["name"],
        "created": manifest.created,
        "held_out_accuracy": held_out and held_out["overall_accuracy"],
        "left_out": left_out(held_out),
    }


@command.command()
@click.argument("model")
@registry_option
@json_option
def show(model: str, registry: str, as_json: bool) -> None:
    """Describe NAME[:VERSION_OR_ALIAS]. With --json, print its manifest.

    \b
    Example:
      polcover models show crops:3
    """
    store, reference = Registry(registry), Reference.parse(model)
    manifest = store.manifest(reference.name, store.resolve(reference))
    if as_json:
        click.echo(manifest.model_dump_json(indent=2))
        return
    click.echo(f"{manifest.reference}, created {manifest.created}")
    print_summary(manifest, store)
    print_table(("Id", "Class"), [(entry.id, entry.name) for entry in manifest.classes], text_columns=2)


@command.command()
@click.argument("model")
@click.argument("target", required=False, metavar="[ALIAS]")
@_alias_option
@registry_option
def promote(model: str, target: str | None, alias: str, registry: str) -> None:
    """Point an alias at NAME:VERSION.

    The version is first loaded and checked. Running servers follow within seconds.

    \b
    Example:
      polcover models promote crops:3
    """
    store, reference = Registry(registry), Reference.parse(model)
    if not reference.selector:
        raise InputError(f"say which version to promote, as in {model}:latest or {model}:1")
    version = Model.load(store, reference.name, store.resolve(reference)).manifest.version
    store.promote(reference.name, version, target or alias)
    click.echo(f"{reference.name}:{target or alias} is now version {version}")


@command.command()
@click.argument("name")
@_alias_option
@registry_option
def rollback(name: str, alias: str, registry: str) -> None:
    """Undo the last promotion of NAME[:ALIAS].

    \b
    Example:
      polcover models rollback crops
    """
    reference = Reference.parse(name)
    alias = reference.selector or alias
    click.echo(f"{reference.name}:{alias} is now version {Registry(registry).rollback(reference.name, alias)}")


@command.command()
@click.argument("model", metavar="NAME:VERSION")
@registry_option
def delete(model: str, registry: str) -> None:
    """Delete a version for good. Running servers drop it, and its number is never used again.

    A version that an alias points to is refused.

    \b
    Example:
      polcover models delete crops:2
    """
    name, selector = Reference.parse(model)
    if not selector.isdecimal():
        raise InputError(f"say which version to delete by its number, as in {name}:1")
    Registry(registry).delete(name, int(selector))
    click.echo(f"Deleted {name}:{int(selector)}")


@command.command()
@click.argument("model", metavar="NAME[:VERSION_OR_ALIAS]")
@click.option("--to", "destination", required=True, metavar="URL", help="The registry to publish it in.")
@registry_option
def copy(model: str, destination: str, registry: str) -> None:
    """Publish a version in another registry, as the next version there.

    \b
    Example:
      polcover models copy crops:3 --registry models --to s3://bucket/models
    """
    source, target, reference = Registry(registry), Registry(destination), Reference.parse(model)
    manifest = source.manifest(reference.name, source.resolve(reference))
    files = {file: source.read(manifest, file) for file in manifest.checksums if is_name(file)}
    published = target.publish(manifest.model_copy(update={"version": target.claim(manifest.name)}), files)
    click.echo(f"Published {published.reference} in {destination}")


def _novel_share(share: float) -> str:
    advice = "; `polcover suggest` says where to label next" if share > _MUCH_NOVELTY else ""
    return f"{share:.1%} of the training scenes{advice}"


def print_summary(manifest: Manifest, store: Registry, printed: Collection[str] = ()) -> None:
    """`printed` are the notes that the user has already seen."""
    choices = manifest.training.get("choices")
    lines = accuracy_facts(manifest.scores, bool(manifest.timelines)) | {
        "Novel pixels": _novel_share(manifest.novelty.training_share) if manifest.novelty else None,
        "Input": describe(manifest.features.layers, manifest.timelines),
        "Dates": describe_dates(days) if (days := manifest.training_dates) else "",
        "Channels": ", ".join(dict.fromkeys("+".join(own.channels) for own in manifest.trained_layers if own.channels)),
        "Recipe": f"{manifest.recipe['name']}, seed {manifest.seed}",
        "Chosen": choices and ", ".join(f"{entry['choice']} {entry['chosen']}" for entry in choices),
        "Features": f"{len(manifest.features.selected)} of {manifest.training['candidates']}",
        "Tiling": f"halo {manifest.halo}, alignment {manifest.alignment}",
        "Report": store.location(manifest, REPORT),
    }
    notes = once(note for note in manifest.training["notes"] if note not in printed)
    print_blocks([Facts(lines, 2), *(f"  {sentence}" for sentence in (*limits(manifest.scores), *notes))])
    for warning in rare_class_warnings(manifest.scores, manifest.recipe.get("balance")):
        click.echo(f"Warning: {warning}.")
