"""The options that name labelled scenes, for `train` and `compare`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from polcover.cli.common import PATH, matrix_option, unlabelled_option
from polcover.errors import InputError
from polcover.formats import open_scene
from polcover.formats.class_table import read_class_table
from polcover.formats.labels import read_labels


def labelled_scenes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `scenes` and the class `table` in place of the paths."""

    @click.argument("paths", metavar="SCENE...", nargs=-1, required=True)
    @click.option("--labels", required=True, multiple=True, type=PATH, help="Class ids; once for each scene.")
    @click.option("--classes", type=PATH, help="CSV with the columns id, name and optionally colour.")
    @unlabelled_option
    @matrix_option
    @functools.wraps(command)
    def opened(
        paths: tuple[str, ...],
        labels: tuple[Path, ...],
        classes: Path | None,
        unlabelled: int,
        matrix: str | None,
        **rest: Any,
    ) -> None:
        from polcover.training.ground import LabelledScene

        if len(labels) != len(paths):
            raise InputError(f"there are {len(paths)} scenes and {len(labels)} --labels; give one for each, in order")
        table = read_class_table(classes) if classes else None
        sources = [open_scene(path, matrix) for path in paths]
        scenes = [
            LabelledScene(s, read_labels(path, s.shape, unlabelled)) for s, path in zip(sources, labels, strict=True)
        ]
        command(scenes=scenes, table=table, **rest)

    return opened
