"""`polcover recipes`."""

import click

from polcover.cli.common import print_table


@click.command("recipes")
@click.argument("recipe", required=False)
def command(recipe: str | None) -> None:
    """List the built-in recipes, or print one.

    A recipe is printed as TOML, for you to copy and change. Given a file, this checks it.

    \b
    Example:
      polcover recipes default > mine.toml
    """
    from polcover.training.recipe import built_in_names, load_recipe, recipe_text

    if recipe:
        load_recipe(recipe)
        click.echo(recipe_text(recipe), nl=False)
    else:
        print_table(("Recipe", "Method"), [(name, load_recipe(name).description) for name in built_in_names()], 2)
