"""From a user's scenes and labels to a published model. `polcover train` and `polcover.train` both end here."""

import itertools
import os
import shlex
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from polcover.advice import option
from polcover.arrays import Array
from polcover.errors import InputError, PolcoverError, RegistryError
from polcover.geo.windows import Shape
from polcover.inference.model import Model
from polcover.labels.base import LabelOptions
from polcover.labels.class_table import ClassTable, Entry, class_table, read_class_table
from polcover.labels.reading import LabelSource
from polcover.options import validated
from polcover.outputs.validation import rare_class_warnings
from polcover.progress import Progress, silent
from polcover.registry.manifest import Manifest
from polcover.registry.references import checked_name
from polcover.registry.store import Registry
from polcover.remote import located
from polcover.scenes.in_memory import north_up
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.opening import SceneArgument, open_labelled
from polcover.training.publishing import Trained, publish
from polcover.training.recipe import Recipe, load_recipe

PathLike = str | os.PathLike[str]


class DataFrame(Protocol):
    """That of pandas or of GeoPandas, neither of which is imported."""

    def itertuples(self) -> Any: ...


LabelArgument = PathLike | Array | DataFrame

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
) -> Manifest:
    """A bad name or registry shows before the work. A model that cannot be published is kept locally."""
    registry.versions(checked_name(name))
    registry.storage.require_writable()
    trained = trainer.train(scenes, recipe, seed, table, progress)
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
    recipe: PathLike | Mapping[str, Any] = "default",
    balance: float | None = None,
    registry: PathLike = "models",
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
        registry: The registry's folder or URL.
        seed: Seeds every random choice.
        classes: The path of a class table, or class names by id.
        unlabelled: The labels' value for no label. By default it is their no-data value, or else 0.
        attribute: The attribute of polygons or points that holds the class.
        label_layer: The layer of a GeoPackage.
        matrix, looks, size, units, gain_db, channels, frequency, dates, scale: How scenes are read, as in `open_scene`.

    Returns:
        The published `Model`. Its `scores` say how it did on held-out ground, and its `notes` what was guessed or left
        out in reading the scenes and labels. A `UserWarning` names any class that held-out maps hardly find.

    Raises:
        PolcoverError: A scene, the labels, the recipe or the registry cannot be used. The message names the cause.

    Example:
        >>> model = polcover.train("scene.tif", "fields.gpkg", name="crops", attribute="crop")
        >>> prediction = model.classify(polcover.open_scene("other-scene.tif"))
    """
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}")
    store, table, loaded = Registry(registry), _class_table(classes), chosen_recipe(recipe, balance)
    reading = SceneOptions(matrix, looks, size, units, gain_db, channels, frequency, dates, scale)
    options = LabelOptions(unlabelled, attribute, label_layer, table)
    # A cube that is stored from the south is turned as it is read, so arrays of its labels are turned with it.
    owners = zip(_listed(labels), itertools.cycle(_listed(scene) or [None]))
    sources = {id(source): _label_source(north_up(source, owner)) for source, owner in owners}
    scenes = open_labelled(_listed(scene), [sources[id(source)] for source in _listed(labels)], reading, options)
    manifest = train_and_publish(scenes, table, name, loaded, int(seed), store)
    for warning in rare_class_warnings(manifest.scores, balance):
        warnings.warn(f"{manifest.reference}: {warning}.", stacklevel=2)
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


def _label_source(labels: object) -> LabelSource:
    if isinstance(labels, str | os.PathLike):
        return located(labels)
    if hasattr(labels, "itertuples"):
        from polcover.labels.frames import from_frame

        return from_frame(labels)
    if not isinstance(labels, np.ndarray) or labels.ndim != 2:
        found = f"an array of shape {labels.shape}" if isinstance(labels, np.ndarray) else type(labels).__name__
        raise InputError(f"labels must be a path, a data frame or an (H, W) NumPy array of class ids, not {found}")
    return labels


def _class_table(classes: PathLike | Mapping[int, str] | None) -> ClassTable | None:
    if classes is None or isinstance(classes, str | os.PathLike):
        return None if classes is None else read_class_table(located(classes))
    if not isinstance(classes, Mapping) or not all(isinstance(key, int | np.integer) for key in classes):
        raise InputError("classes must be the path of a class table, or names by id, as in {1: 'water', 2: 'forest'}")
    return class_table((Entry(int(key), str(name)) for key, name in classes.items()), "classes") if classes else None
