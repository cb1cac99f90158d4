"""The options that name labels and labelled scenes."""

import functools
from collections.abc import Callable
from typing import Any

import click

from polcover.cli.common import PATH
from polcover.cli.scenes import scene_options
from polcover.labels.base import LabelOptions
from polcover.labels.class_table import read_class_table
from polcover.remote import Location
from polcover.scenes.options import SceneOptions


def label_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options as one argument, `labelling`."""

    @click.option("--classes", type=PATH, help="CSV with the columns id, name and optionally colour.")
    @click.option(
        "--unlabelled",
        type=click.IntRange(-(2**31), 2**31 - 1),
        help="The value of no label: by default a raster's no-data value, or else its 0.",
    )
    @click.option("--attribute", help="The features' attribute, or the MATLAB variable, that holds the class.")
    @click.option("--label-layer", metavar="NAME", help="The layer of a GeoPackage; or several to merge, as A,B.")
    @functools.wraps(command)
    def gathered(
        classes: Location | None, unlabelled: int | None, attribute: str | None, label_layer: str | None, **rest: Any
    ) -> None:
        table = read_class_table(classes) if classes else None
        command(labelling=LabelOptions(unlabelled, attribute, label_layer, table), **rest)

    return gathered


def labelled_scenes(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command `scenes` and the class `table` in place of the paths."""

    @click.argument("paths", metavar="SCENE...", nargs=-1, required=True)
    @click.option(
        "--labels",
        required=True,
        multiple=True,
        type=PATH,
        help="A raster, polygons or points: one for each scene in order, or any other number, which serve all scenes.",
    )
    @label_options
    @scene_options
    @functools.wraps(command)
    def opened(
        paths: tuple[str, ...],
        labels: tuple[Location, ...],
        labelling: LabelOptions,
        reading: SceneOptions,
        **rest: Any,
    ) -> None:
        from polcover.training.data.opening import open_labelled

        # Only `train` counts the features, and may list them.
        labelling = labelling._replace(with_features="held_out" in rest)
        command(scenes=open_labelled(paths, labels, reading, labelling), table=labelling.table, **rest)

    return opened
