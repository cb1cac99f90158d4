"""The options that name labels and labelled scenes."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from polcover.cli.common import PATH
from polcover.cli.scenes import scene_options
from polcover.errors import InputError
from polcover.formats import SceneOptions, open_scene
from polcover.formats.labels.class_table import ClassTable, read_class_table


def label_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the `target` that labels are read with, and the class `table`."""

    @click.option("--classes", type=PATH, help="CSV with the columns id, name and optionally colour.")
    @click.option("--unlabelled", default=0, type=click.IntRange(-(2**31), 2**31 - 1), help="The value of no label.")
    @click.option("--attribute", help="The polygons' attribute, or the MATLAB variable, that holds the class.")
    @functools.wraps(command)
    def gathered(classes: Path | None, unlabelled: int, attribute: str | None, **rest: Any) -> None:
        from polcover.formats.labels import Target

        table = read_class_table(classes) if classes else None
        target = Target(
            unlabelled=unlabelled, attribute=attribute, known=table or ClassTable({}, {}), closed=bool(table)
        )
        command(target=target, table=table, **rest)

    return gathered


def labelled_scenes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `scenes` and the class `table` in place of the paths."""

    @click.argument("paths", metavar="SCENE...", nargs=-1, required=True)
    @click.option(
        "--labels", required=True, multiple=True, type=PATH, help="A raster or polygons; once for each scene."
    )
    @label_options
    @scene_options
    @functools.wraps(command)
    def opened(
        paths: tuple[str, ...], labels: tuple[Path, ...], target: Any, reading: SceneOptions, **rest: Any
    ) -> None:
        from polcover.formats.labels import read_labels
        from polcover.training.data.labelled import LabelledScene

        if len(labels) != len(paths):
            raise InputError(f"there are {len(paths)} scenes and {len(labels)} --labels; give one for each, in order")
        scenes = []
        for path, label_path in zip(paths, labels, strict=True):
            source = open_scene(path, *reading)
            found = read_labels(label_path, target._replace(shape=source.shape, georeference=source.georeference))
            scenes.append(LabelledScene(source, found))
            # A name or a colour means the same class in every scene.
            target = target._replace(
                known=ClassTable(found.names | target.known.names, found.colours | target.known.colours)
            )
        command(scenes=scenes, **rest)

    return opened
