"""`polcover compile`."""

import click

from polcover.inference.warming import warm_everything


@click.command("compile")
def command() -> None:
    """Compile the kernels now, instead of at first use.

    \b
    Example:
      polcover compile
    """
    warm_everything()
    click.echo("The kernels are compiled.")
