"""Advice in the words of the caller's route: a flag on the command line, and an argument or a parameter elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

Route = Literal["command", "python", "http"]

current_route: ContextVar[Route] = ContextVar("route", default="python")


@contextmanager
def on_route(route: Route) -> Iterator[None]:
    token = current_route.set(route)
    try:
        yield
    finally:
        current_route.reset(token)


def option(name: str, value: object = "") -> str:
    """`--gain-db -83` for a command, and else `gain_db=-83`."""
    if current_route.get() == "command":
        return f"--{name.replace('_', '-')} {value}".rstrip()
    return f"{name}={value}" if value != "" else f"`{name}`"


def list_advice() -> str:
    """What to do about bands whose names leave a doubt."""
    if current_route.get() == "command":
        return "say what each band is in a list of bands, which `polcover info SCENE --bands bands.csv` writes"
    place = "among the form's files" if current_route.get() == "http" else "as the scene"
    return f"give a list of bands {place}: a CSV file with the columns path, band, layer, name and time"
