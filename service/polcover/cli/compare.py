"""`polcover compare`."""

import json
from typing import Any

import click

from polcover.cli.common import json_option, print_notes, print_table, progress_bar, seed_option
from polcover.cli.labelled import labelled_scenes
from polcover.labels.class_table import ClassTable
from polcover.notes import once
from polcover.outputs.summaries import percent
from polcover.outputs.validation import left_out
from polcover.text import listed

_FIGURES = {
    "held_out": "held-out regions",
    "held_out_scenes": "held-out scenes",
    "held_out_dates": "held-out dates",
    "random_split": "random pixels",
}


@click.command("compare")
@labelled_scenes
@click.option("--recipes", required=True, metavar="A,B", help="Built-in recipes or TOML files.")
@click.option("--leave-out", type=click.Choice(["families", "layers"]), help="Also try each recipe without each one.")
@seed_option
@json_option
def command(
    scenes: list[Any], table: ClassTable | None, recipes: str, leave_out: str | None, seed: int, as_json: bool
) -> None:
    """Rank recipes on the same held-out regions.

    Nothing is published.

    \b
    Example:
      polcover compare scene/T3 --labels fields.gpkg --recipes default,wishart,mine.toml
    """
    from polcover.cli.label_summary import notes_of
    from polcover.training.assessment.comparison import compare
    from polcover.training.recipe import load_recipe

    loaded = [load_recipe(name.strip()) for name in recipes.strip(", ").split(",")]
    print_notes(once(printed := notes_of(scenes)), stderr=True)
    results = compare(scenes, loaded, leave_out, seed, table, progress_bar)
    print_notes(once(note for result in results for note in result["notes"] if note not in printed), stderr=True)
    if as_json:
        click.echo(json.dumps(results, indent=2))
        return
    headings = (
        "Recipe",
        "Held out",
        "95% interval",
        "Spread",
        "Class average",
        "Random pixels",
        "Features",
        "Training, s",
        "Serving, s/Mpx",
    )
    print_table(headings, map(_summary, results))
    for key in ("held_out_scenes", "held_out_dates"):
        if across := [result for result in results if result[key]]:
            click.echo(f"\nAccuracy on {_FIGURES[key]}")
            rows = [(_title(r), *_overall(r[key]), percent(r[key]["average_accuracy"])) for r in across]
            print_table(("Recipe", "Overall", "95% interval", "Class average"), rows)
    if leave_out and (scored := [result for result in results if result["held_out"]]):
        click.echo("\nRecall of each class on held-out regions")
        rows = [(_title(r), *(percent(entry["recall"]) for entry in r["held_out"]["classes"])) for r in scored]
        print_table(("Recipe", *(entry["name"] for entry in scored[0]["held_out"]["classes"])), rows)
    if not results[0]["held_out"]:
        print_notes(["No ground could be held out, so the order is that on random pixels, which is optimistic."])
    print_notes(
        f"The figures for {figure} leave out {listed(names, 20)}, of which nothing could be held out."
        for key, figure in _FIGURES.items()
        for result in results
        if (names := left_out(result[key]))
    )


def _overall(scores: dict[str, Any]) -> tuple[str, ...]:
    interval = scores.get("interval")
    return percent(scores.get("overall_accuracy")), "{:.0%} to {:.0%}".format(*interval) if interval else "-"


def _title(result: dict[str, Any]) -> str:
    return result["recipe"] + (f" without {result['without']}" if result["without"] else "")


def _summary(result: dict[str, Any]) -> tuple[object, ...]:
    held_out, random = result["held_out"] or {}, result["random_split"] or {}
    return (
        _title(result),
        *_overall(held_out),
        *(percent(held_out.get(score)) for score in ("spread", "average_accuracy")),
        percent(random.get("overall_accuracy")),
        result["features"],
        f"{result['training_seconds']:.1f}",
        f"{result['seconds_per_megapixel']:.2f}",
    )
