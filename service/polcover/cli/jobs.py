"""`polcover jobs`."""

from typing import Any

import click

from polcover.cli.serve import options_of
from polcover.jobs.settings import JobSettings
from polcover.options import validated


@click.command("jobs", params=options_of(JobSettings))
def command(**options: Any) -> None:
    """Map whole scenes for callers, as OGC API - Processes.

    \b
    Example:
      polcover jobs --registry models --store jobs --allow scenes --allow s3://bucket/scenes
    """
    from polcover.jobs.app import serve

    serve(validated(JobSettings, options, "options"))
