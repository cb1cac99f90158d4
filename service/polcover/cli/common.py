"""Options and output that several commands share."""

import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from polcover.outputs.summaries import Block, Table, as_text, note_lines
from polcover.outputs.summaries import percent as percent
from polcover.remote import Location, located

# rich is imported only by a command that draws something.
if TYPE_CHECKING:
    from rich.console import Console

_Item = TypeVar("_Item")


class _PathOrUrl(click.ParamType):  # type: ignore[type-arg]  # only newer releases of click take one
    name = "path"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Location:
        return located(value) if isinstance(value, str) else value


PATH = _PathOrUrl()

registry_option = click.option(
    "--registry", default="models", envvar="POLCOVER_REGISTRY", metavar="URL", help="Folder or URL of the registry."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
seed_option = click.option("--seed", default=0, type=click.IntRange(0, 2**32 - 1), help="Seeds every random choice.")


def console(stderr: bool = False) -> "Console":
    """Markup is off, so that users' names are printed as they are. Piped output is not wrapped."""
    from rich.console import Console

    plain = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not plain.is_terminal:
        plain.width = 10_000
    return plain


def progress_bar(items: Sequence[_Item], description: str, /) -> Iterable[_Item]:
    """A bar on a terminal, and one line in a log."""
    if not sys.stderr.isatty():
        click.echo(f"{description}...", err=True)
        return items
    from rich.progress import track

    return track(items, description, console=console(stderr=True), transient=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    from rich import box
    from rich.table import Table as RichTable

    table = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for index, heading in enumerate(headings):
        table.add_column(heading, justify="left" if index < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    console().print(table)


def print_notes(notes: Iterable[str], stderr: bool = False) -> None:
    for line in note_lines(notes):
        click.echo(line, err=stderr)


def print_blocks(blocks: Iterable[Block]) -> None:
    for block in blocks:
        if isinstance(block, Table):
            print_table(*block)
        else:
            click.echo(as_text([block]))


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}.", err=True)
