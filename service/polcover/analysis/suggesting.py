"""Finding the places to label next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polcover.analysis.checks import LARGEST_SEED, check_range
from polcover.analysis.feature_tables import FeatureTable, PointTable
from polcover.errors import InputError
from polcover.geo.masks import PackedMask
from polcover.inference import suggestions
from polcover.inference.model import Model, load_model
from polcover.inference.tiling import SceneLike, as_scene
from polcover.labels.arguments import LabelArgument, label_source
from polcover.labels.within import read_area
from polcover.outputs.places import columns_of
from polcover.outputs.summaries import Block, Table, note_lines
from polcover.progress import Progress, silent
from polcover.registry.manifest import SceneCheck
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import Readable, grid_of


def suggest(
    scene: SceneLike,
    model: Model | str,
    count: int = 20,
    *,
    within: LabelArgument | None = None,
    seed: int = 0,
    registry: Any = "models",
    matrix: str | None = None,
    units: str | None = None,
    gain_db: float | None = None,
    channels: str | Sequence[str] | None = None,
    dates: str | None = None,
    scale: float | None = None,
) -> FeatureTable:
    """Find the places whose labels would help a model most, as `polcover suggest` does.

    Args:
        scene: Anything that `Model.classify` takes.
        model: A `Model`, or NAME[:VERSION_OR_ALIAS].
        count: How many places.
        within: The area to look in: the path of polygons or of a mask, a GeoDataFrame, or an (H, W) mask.
        seed: Seeds the sample of pixels among which the places are chosen.
        registry: The registry's folder or URL, for a model that is given by name.
        matrix, units, gain_db, channels, dates, scale: How paths and arrays are read, as in `open_scene`.

    Returns:
        A `FeatureTable` of points, best first, with `row`, `column`, `predicted`, `reason` and a blank `class`. Give
        each the class of the 9 x 9 pixels around it, and give the table to `train` beside the first labels.

    Raises:
        PolcoverError: The scene, the area or the model cannot be read, or the scene does not fit the model.

    Example:
        >>> polcover.suggest("scene.tif", model, count=20).save("places.geojson")
    """
    check_range("count", count, 1, suggestions.MOST_PLACES, whole=True)
    check_range("seed", seed, 0, LARGEST_SEED, whole=True)
    if not isinstance(model, Model | str):
        raise InputError(f"model must be a Model or a model's name, not {type(model).__name__}")
    model = load_model(model, registry) if isinstance(model, str) else model
    reading = SceneOptions(matrix, units=units, gain_db=gain_db, channels=channels, dates=dates, scale=scale)
    source, check = model.prepare(as_scene(scene, reading))
    area, notes = None, list[str]()
    if within is not None:
        marked = within.astype(np.uint8) if isinstance(within, np.ndarray) and within.dtype == bool else within
        area, notes = read_area(label_source(marked, "within"), grid_of(source))
    return find_places(model, source, count, area, seed, check._replace(notes=(*check.notes, *notes)))


def find_places(
    model: Model,
    scene: Readable,
    count: int,
    within: PackedMask | None,
    seed: int,
    check: SceneCheck,
    progress: Progress = silent,
) -> FeatureTable:
    """For a scene that the model has prepared. What `check` says of it goes into the result."""
    places, notes = suggestions.suggest(model, scene, count, within, seed, progress), list(check.notes)
    if not model.card.novelty:
        notes.append(f"{model.card.reference} has no measure of novelty, so places are chosen by uncertainty alone.")
    if len(places) < count:
        notes.append(f"There is room for only {len(places)} places that do not overlap.")
    rows = [(place.predicted, place.reason, place.row, place.column) for place in places]
    summary: list[Block] = [Table(("Predicted", "Reason", "Row", "Column"), rows, 2), *note_lines(notes)]
    summary += [f"Warning: {warning}." for warning in check.warnings]
    return PointTable(columns_of(places), scene.georeference, [*notes, *check.warnings], summary)
