"""The `polcover` command."""

import gc
import importlib
import sys

import click

from polcover import __version__
from polcover.advice import on_route
from polcover.errors import PolcoverError, unknown, without_secrets
from polcover.runtime.heap import tune_process

# Each command is the attribute `command` of the module of its name, imported only when it is used.
_COMMANDS = (
    "demo",
    "sample",
    "info",
    "train",
    "classify",
    "parcels",
    "evaluate",
    "stratify",
    "suggest",
    "cluster",
    "features",
    "compare",
    "recipes",
    "models",
    "serve",
    "jobs",
    "compile",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in _COMMANDS:
            raise click.UsageError(unknown("command", cmd_name, _COMMANDS))
        return importlib.import_module(f"polcover.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> None:
        try:
            with on_route("command"):
                super().invoke(ctx)
        except BrokenPipeError:
            raise
        except ModuleNotFoundError as error:
            raise click.ClickException(f"this command needs {error.name}, which this installation lacks") from error
        except (PolcoverError, OSError) as error:
            raise click.ClickException(without_secrets(str(error))) from error
        except click.UsageError as error:  # it may quote an argument
            if (message := without_secrets(error.format_message())) != error.format_message():
                raise click.UsageError(message, error.ctx) from None
            raise


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="polcover")
def polcover() -> None:
    """Land-cover maps from polarimetric SAR.

    \b
    Example:
      polcover train scene.tif --labels fields.gpkg --name crops
      polcover classify scene.tif --model crops --out map.tif
    """


def main() -> None:
    tune_process()
    try:
        polcover(sys.argv[1:], prog_name="polcover")
    finally:
        gc.freeze()
