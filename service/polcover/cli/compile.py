"""`polcover compile`."""

import click

from polcover.inference.warming import warm_everything


@click.command("compile")
def command() -> None:
    """Compile and cache every serving kernel now, instead of at first use."""
    warm_everything()
    click.echo("The kernels are compiled.")
