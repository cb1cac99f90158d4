"""The options that say how a scene is opened."""

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any

import click

from polcover.remote import Location
from polcover.scenes import multilooked, open_stored, scene_files
from polcover.scenes.options import UNITS, SceneOptions
from polcover.scenes.source import Readable


def _pair(_: click.Context, __: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([1-9]\d*)(?:\s*[x,]\s*([1-9]\d*))?", text.strip().lower())):
        raise click.BadParameter("give ROWSxCOLUMNS, such as 4x2")
    return int(match[1]), int(match[2] or match[1])


def open_for_outputs(scene: str, reading: SceneOptions, outputs: Iterable[Location]) -> Readable:
    """Open a scene, and refuse outputs that would replace one of its files."""
    stored = open_stored(scene, reading)
    scene_files.check_outputs(scene, stored, outputs)
    return multilooked(stored, reading.looks)


def _once(context: click.Context, parameter: click.Parameter, values: tuple[Any, ...]) -> Any:
    """click would let a second value replace the first."""
    if len(set(values)) > 1:
        season = ", and a season of any year is written as 03-01/10-31" if parameter.name == "dates" else ""
        raise click.BadParameter(f"it is given as both {values[0]} and {values[-1]}; one holds for all scenes{season}")
    value = next(iter(values), None)
    return _pair(context, parameter, value) if parameter.metavar == "ROWSxCOLUMNS" else value


def scene_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options as one argument, `reading`."""
    option = functools.partial(click.option, multiple=True, callback=_once)

    @option("--matrix", metavar="KIND", help="The kind of matrix, such as T3 or C3, if the file does not say.")
    @option("--looks", metavar="ROWSxCOLUMNS", help="Multilook the scene as it is read.")
    @option("--size", metavar="ROWSxCOLUMNS", help="The size of a headerless AIRSAR file.")
    @option("--units", type=click.Choice(UNITS, False), help="The units of intensities, if the file does not say.")
    @option("--gain-db", type=float, help="A gain in dB to add, such as -83 for PALSAR mosaics.")
    @option("--channels", metavar="VV,VH", help="The bands in their order, where the file does not name them.")
    @option("--frequency", type=click.Choice(["A", "B"], False), metavar="A|B", help="A NISAR product's frequency.")
    @option("--dates", metavar="FROM/TO", help="The period to read: 2023-03-01/2023-10-31, or 03-01/10-31 of any year.")
    @option("--scale", type=float, help="A factor for the stored values, such as 0.1 for tenths of a decibel.")
    @functools.wraps(command)
    def gathered(**options: Any) -> None:
        reading = SceneOptions(*(options.pop(name) for name in SceneOptions._fields))
        command(reading=reading, **options)

    return gathered
