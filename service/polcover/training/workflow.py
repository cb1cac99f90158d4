"""From a user's scenes and labels to a published model. `polcover train` and `polcover.train` both end here."""

import itertools
import os
import shlex
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from polcover.advice import option
from polcover.errors import InputError, PolcoverError, RegistryError
from polcover.files import check_uploads
from polcover.geo.windows import Shape
from polcover.inference.model import Model
from polcover.labels.arguments import LabelArgument, PathLike, is_path, label_source, location, table_of
from polcover.labels.base import LabelOptions
from polcover.labels.class_table import ClassTable
from polcover.options import validated
from polcover.outputs import tables
from polcover.progress import Progress, silent
from polcover.registry.manifest import Manifest
from polcover.registry.references import checked_name
from polcover.registry.store import Registry
from polcover.remote import Location
from polcover.scenes.in_memory import north_up
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.assessment import suspect_labels
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.opening import SceneArgument, open_labelled
from polcover.training.publishing import Trained, publish
from polcover.training.recipe import Recipe, load_recipe

_UNPUBLISHED = "polcover-unpublished"
# Seconds between tries to publish to a bucket.
_PAUSES = (1, 5)


def train_and_publish(
    scenes: Sequence[LabelledScene],
    table: ClassTable | None,
    name: str,
    recipe: Recipe,
    seed: int,
    registry: Registry,
    progress: Progress = silent,
) -> tuple[Trained, Manifest]:
    """A bad name or registry shows before the work."""
    registry.versions(checked_name(name))
    registry.storage.require_writable()
    trained = trainer.train(scenes, recipe, seed, table, progress)
    return trained, _published(trained, name, registry)


def check_held_out(path: Location, scenes: Sequence[LabelledScene], inputs: Iterable[object]) -> None:
    """Learn before the work that the list of labelled features cannot be written. `inputs` are the user's files."""
    tables.check_format(path)
    files = [*inputs, *(part.layer.file for _, labels in scenes for part in labels.features)]
    if path.resolve() in {location(file, "").resolve() for file in files if is_path(file)}:
        raise InputError(f"{path} is one of the inputs, and would be lost; choose another {option('held_out')}")
    suspect_labels.check_possible(scenes)
    check_uploads(path)
    if isinstance(path, Path):
        folder = next(folder for folder in path.absolute().parents if folder.exists())
        if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
            raise InputError(f"cannot write {path}: it is a folder, or lies in none that can be written to")


def _published(trained: Trained, name: str, registry: Registry) -> Manifest:
    """A model that cannot be published is kept locally."""
    for pause in () if registry.storage.is_local else _PAUSES:
        with suppress(PolcoverError):
            return publish(trained, name, registry)
        time.sleep(pause)
    try:
        return publish(trained, name, registry)
    except PolcoverError as error:
        kept, manifest = _keep_locally(trained, name)
        raise RegistryError(
            f"{error}. The trained model is kept in {kept.url}; publish it with: polcover models copy "
            f"{manifest.reference} --registry {shlex.quote(kept.url)} --to {shlex.quote(registry.url)}"
        ) from error


def _keep_locally(trained: Trained, name: str) -> tuple[Registry, Manifest]:
    with suppress(PolcoverError):
        here = Registry(Path(_UNPUBLISHED).absolute())
        return here, publish(trained, name, here)
    temporary = Registry(Path(tempfile.gettempdir(), _UNPUBLISHED))
    return temporary, publish(trained, name, temporary)


def train(
    scene: SceneArgument | Sequence[SceneArgument],
    labels: LabelArgument | Sequence[LabelArgument],
    name: str,
    *,
    recipe: str | os.PathLike[str] | Mapping[str, Any] = "default",
    balance: float | None = None,
    held_out: PathLike | None = None,
    registry: str | os.PathLike[str] = "models",
    seed: int = 0,
    classes: PathLike | Mapping[int, str] | None = None,
    unlabelled: int | None = None,
    attribute: str | None = None,
    label_layer: str | None = None,
    matrix: str | None = None,
    looks: Shape | None = None,
    size: Shape | None = None,
    units: str | None = None,
    gain_db: float | None = None,
    channels: str | Sequence[str] | None = None,
    frequency: str | None = None,
    dates: str | None = None,
    scale: float | None = None,
) -> Model:
    """Train on labelled scenes, publish the model's next version, and return it, as `polcover train` does.

    Args:
        scene: A path, an array, a dict of arrays by layer or channel, or the result of `open_scene`; or a list of them.
        labels: The path of a label file, a GeoDataFrame, a DataFrame of points or an (H, W) array of class ids; or a
            list of them. As many as there are scenes go with those in order. Otherwise each serves every scene.
        name: The model's name in the registry.
        recipe: A built-in recipe's name, the path of a TOML file, or a dict with what such a file holds.
        balance: From 0, which favours overall accuracy, to 1, which favours the class average and so rare classes. By
            default the recipe decides.
        held_out: A .gpkg, .parquet or .csv file to write each labelled polygon or point to, with what a model that
            never saw it says. The most doubtful come first.
        registry: The registry's folder or URL.
        seed: Seeds every random choice.
        classes: The path of a class table, or class names by id.
        unlabelled: The labels' value for no label. By default it is their no-data value, or else 0.
        attribute: The attribute of polygons or points that holds the class.
        label_layer: The layer of a GeoPackage.
        matrix, looks, size, units, gain_db, channels, frequency, dates, scale: How scenes are read, as in `open_scene`.

    Returns:
        The published `Model`. Its `scores` say how it did on held-out ground, its `warnings` name the classes that
        held-out maps hardly find, and its `notes` say what was guessed or left out in reading the scenes and labels.

    Raises:
        PolcoverError: A scene, the labels, the recipe or the registry cannot be used. The message names the cause.

    Example:
        >>> model = polcover.train("scene.tif", "fields.gpkg", name="crops", attribute="crop")
        >>> prediction = model.classify(polcover.open_scene("other-scene.tif"))
    """
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}")
    store, table, loaded = Registry(registry), table_of(classes), chosen_recipe(recipe, balance)
    reading = SceneOptions(matrix, looks, size, units, gain_db, channels, frequency, dates, scale)
    options = LabelOptions(unlabelled, attribute, label_layer, table, with_features=held_out is not None)
    # A cube that is stored from the south is turned as it is read, so arrays of its labels are turned with it.
    owners = zip(_listed(labels), itertools.cycle(_listed(scene) or [None]))
    sources = {id(source): label_source(north_up(source, owner)) for source, owner in owners}
    scenes = open_labelled(_listed(scene), [sources[id(source)] for source in _listed(labels)], reading, options)
    if target := None if held_out is None else location(held_out, "held_out"):
        check_held_out(target, scenes, [*_listed(scene), *_listed(labels), classes])
    trained, manifest = train_and_publish(scenes, table, name, loaded, int(seed), store)
    if target:
        suspect_labels.write_held_out(target, scenes, trained)
    return Model.load(store, manifest.name, manifest.version)


def chosen_recipe(recipe: object, balance: object = None) -> Recipe:
    """The recipe that a name, a path or a dict gives, with the user's balance if there is one."""
    if balance is None:
        return _recipe(recipe)
    if isinstance(balance, bool) or not isinstance(balance, Real) or not 0 <= float(balance) <= 1:
        raise InputError(
            f"{option('balance')} must be a number from 0, which favours overall accuracy, to 1, which favours the "
            f"class average; not {balance!r}"
        )
    return _recipe(recipe).with_balance(float(balance))


def _recipe(recipe: object) -> Recipe:
    if isinstance(recipe, Mapping):
        return validated(Recipe, {"name": "custom", **recipe}, "recipe")
    if not isinstance(recipe, str | os.PathLike):
        raise InputError(f"recipe must be a name, a path or a dict, not {type(recipe).__name__}")
    return load_recipe(os.fspath(recipe))


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
