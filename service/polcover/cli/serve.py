"""`polcover serve`."""

from typing import Any

import click

from polcover.api.settings import Settings
from polcover.options import Options, validated


def options_of(settings: type[Options]) -> list[click.Parameter]:
    return [
        click.Option(
            [f"--{name.replace('_', '-')}"],
            default=field.default,
            multiple=isinstance(field.default, tuple),
            help=field.description,
            envvar=f"POLCOVER_{name.upper()}",
            show_envvar=True,
        )
        for name, field in settings.model_fields.items()
    ]


@click.command("serve", params=options_of(Settings))
def command(**options: Any) -> None:
    """Serve the registry's models over HTTP.

    The page at / lets you try a model, and /docs describes the API.

    \b
    Example:
      polcover serve --registry models --port 8000
    """
    from polcover.api.server import serve

    serve(validated(Settings, options, "options"))
