"""What models that never saw a labelled polygon or point say of it.

Validation cannot tell, since it tests only a sample of the pixels, and not those near its training ground. So the
features are dealt to folds of their own, and the settled recipe is fitted once more without each fold.
"""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from threadpoolctl import threadpool_limits

from polcover.advice import option
from polcover.arrays import Array, Doubles, Ints
from polcover.errors import InputError
from polcover.geo.windows import Window, round_up, tiles
from polcover.inference.parcel_classes import ParcelClasses, with_attributes
from polcover.inference.parcels import ParcelPixels
from polcover.inference.session import Session
from polcover.labels.joining import concatenated
from polcover.labels.vector_layers import VectorLayer
from polcover.outputs import tables
from polcover.outputs.summaries import Block, note_lines
from polcover.progress import Progress, silent
from polcover.remote import Location
from polcover.runtime.heap import return_free_memory
from polcover.text import listed
from polcover.training.assessment.candidates import fit_fold
from polcover.training.data.folds import Fold
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.training_data import TrainingData
from polcover.training.export import to_session
from polcover.training.publishing import Trained

_FOLDS = 5
# Pixels that are classified at once.
_BATCH = 50_000


class _Part(NamedTuple):
    """The features that label one scene: their `shapes` in pixels, and their `numbers` among those of all scenes."""

    shapes: Array
    numbers: Ints


class _Model(NamedTuple):
    """A fold's model, and the columns of the features that it takes."""

    session: Session
    columns: Ints


def check_possible(scenes: Sequence[LabelledScene]) -> None:
    """Learn before the training that there is nothing to list, or that it cannot go into one file."""
    if not (layers := _layers(scenes)):
        raise InputError(
            f"{option('held_out')} lists polygons or points, but the labels are rasters; turn them into polygons, "
            "as with gdal_polygonize"
        )
    concatenated([layer.take(np.zeros(1, np.int64)) for layer in layers])


def _layers(scenes: Sequence[LabelledScene]) -> list[VectorLayer]:
    return list(dict.fromkeys(part.layer for _, labels in scenes for part in labels.features if len(part.rows)))


def write_held_out(
    path: Location, scenes: Sequence[LabelledScene], trained: Trained, progress: Progress = silent
) -> list[Block]:
    """Write every labelled feature, the most doubtful first, and return a summary."""
    data, (register, ids, parts) = trained.data, _gathered(scenes)
    names, index = [entry.name for entry in data.classes], {entry.id: k for k, entry in enumerate(data.classes)}
    y = np.array([index.get(class_id, -1) for class_id in ids.tolist()])
    fold_of = _deal(data, parts, y, trained.seed)
    seen, notes = _folds_of_samples(data, parts, fold_of), list[str]()
    models, alone = dict[int, _Model](), np.zeros(len(y), bool)
    for fold in progress(np.unique(fold_of).tolist(), "Training without each fold of features"):
        # A class that has no other label must stay in, and so cannot be checked.
        needed = np.setdiff1d(np.arange(len(names)), data.pool.y[~seen[fold]])
        alone |= (fold_of == fold) & np.isin(y, needed)
        models[fold] = _fitted(trained, np.flatnonzero(~seen[fold] | np.isin(data.pool.y, needed)))
    pixels, sums = _classified(data, parts, np.where(alone, -1, fold_of), models, progress)
    if alone.any():
        lone = listed([names[k] for k in np.unique(y[alone])], 20)
        notes.append(f"Not checked, since no other feature could teach a model their class: {lone}.")
    if empty := np.count_nonzero((pixels == 0) & ~alone):
        notes.append(f"Not checked, for having no pixel with data: {empty:,} of {len(y):,} features.")
    with np.errstate(invalid="ignore"):
        result = ParcelClasses(names, pixels, sums / pixels[:, None], notes, np.array([*names, None])[y])
    assert result.declared is not None
    columns = with_attributes(register, {"declared": result.declared} | result.columns(), notes)
    order = np.argsort(columns["declared_share"], kind="stable")
    tables.write_table(path, register.geometries[order], {k: v[order] for k, v in columns.items()}, register.crs)
    wrote = f"Wrote {len(y):,} labelled features to {path}, the most doubtful first"
    return ["", *result.agreement("features"), *note_lines(notes), wrote]


def _gathered(scenes: Sequence[LabelledScene]) -> tuple[VectorLayer, Ints, list[_Part]]:
    """The features that label any scene, as one layer; their class ids; and those of each scene."""
    layers, every = _layers(scenes), [part for _, labels in scenes for part in labels.features]
    rows = {layer: np.unique(np.concatenate([p.rows for p in every if p.layer is layer])) for layer in layers}
    starts = dict(zip(layers, np.cumsum([0, *map(len, rows.values())]), strict=False))
    ids, parts = np.zeros(sum(map(len, rows.values())), np.int64), []
    for _, labels in scenes:
        shapes, numbers = [np.zeros(0, object)], [np.zeros(0, np.int64)]
        for features in (features for features in labels.features if len(features.rows)):
            shapes.append(features.shapes)
            numbers.append(starts[features.layer] + rows[features.layer].searchsorted(features.rows))
            ids[numbers[-1]] = features.ids
        parts.append(_Part(np.concatenate(shapes), np.concatenate(numbers)))
    taken = [layer.take(rows[layer]) for layer in layers]
    if taken[1:]:
        sources = ({"source": np.full(len(one.geometries), f"{one.file.name}: {one.name}", object)} for one in taken)
        taken = [replace(one, extras={**source, **one.extras}) for one, source in zip(taken, sources, strict=True)]
    return concatenated(taken), ids, parts


def _on_ground(data: TrainingData, scene: int, rows: Ints, columns: Ints) -> Ints:
    """One number for each pixel of ground, which is the same in every scene that shows it."""
    rows, columns = data.ground.locate(scene, rows, columns)
    return _key(np.full(len(rows), data.ground.sites[scene]), rows, columns)


def _key(sites: Ints, rows: Ints, columns: Ints) -> Ints:
    return sites.astype(np.int64) << 48 | rows.astype(np.int64).clip(0) << 24 | columns.astype(np.int64).clip(0)


def _deal(data: TrainingData, parts: Sequence[_Part], y: Ints, seed: int) -> Ints:
    """Each class's features go to the folds in turn. Those in one place, as a field in two years, go together."""
    places = np.zeros(len(y), np.int64)
    for scene, (shapes, numbers) in enumerate(parts):
        columns, rows = np.floor(shapely.get_coordinates(shapely.point_on_surface(shapes))).astype(np.int64).T
        places[numbers] = _on_ground(data, scene, rows, columns)
    _, first, place = np.unique(places, return_index=True, return_inverse=True)
    order = np.lexsort((np.random.default_rng(seed).random(len(first)), y[first]))
    return (np.argsort(order) % _FOLDS)[place]


def _covered(data: TrainingData, scene: int, part: _Part) -> Iterator[tuple[Window, Ints, Ints, Ints]]:
    """Each window that features touch, and for each pixel of each feature its number, row and column."""
    if not len(part.shapes):
        return
    shape = data.scenes[scene].shape
    found = ParcelPixels(part.shapes)
    for window in tiles(shape, data.tile, data.plan.alignment):
        if batches := list(found.batches(window)):
            features, pixels = map(np.concatenate, zip(*batches, strict=True))
            if len(features):
                rows, columns = np.divmod(pixels, window.shape[1])
                yield window, part.numbers[features], rows + window.top, columns + window.left


def _folds_of_samples(data: TrainingData, parts: Sequence[_Part], fold_of: Ints) -> Array:
    """(folds, samples): whether a sample lies on the ground of a fold's features, in any scene."""
    samples, seen = _key(*data.pool.position.T), np.zeros((_FOLDS, len(data.pool)), bool)
    for scene, part in enumerate(parts):
        for _, numbers, rows, columns in _covered(data, scene, part):
            ground = _on_ground(data, scene, rows, columns)
            for fold in range(_FOLDS):
                seen[fold] |= np.isin(samples, ground[fold_of[numbers] == fold])
        # A line labels every pixel that it crosses, but is judged by one.
        here = np.flatnonzero(data.pool.place[:, 0] == scene)
        lines = np.flatnonzero(shapely.get_dimensions(part.shapes) < 2)
        centres = shapely.points(data.pool.place[here, :0:-1] + 0.5) if len(lines) else np.zeros(0, object)
        sample, line = shapely.STRtree(part.shapes[lines]).query(centres, "dwithin", 0.71)
        seen[fold_of[part.numbers[lines[line]]], here[sample]] = True
    return seen


def _fitted(trained: Trained, rows: Ints) -> _Model:
    """Only the exported model is kept, which is a fraction of the fitted one."""
    return_free_memory()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module=r"sklearn\.")
        fitted = fit_fold(trained.data, trained.recipe, Fold(rows, rows[:1]), trained.seed).fitted
    return _Model(to_session(fitted, trained.assessment.calibration), fitted.columns)


def _classified(
    data: TrainingData, parts: Sequence[_Part], fold_of: Ints, models: dict[int, _Model], progress: Progress
) -> tuple[Ints, Doubles]:
    """Each feature's pixels with data in all scenes, and the sums of their probabilities."""
    counts, sums, plan = np.zeros(len(fold_of), np.int64), np.zeros((len(fold_of), len(data.classes))), data.plan
    for scene in progress(range(len(parts)), "Classifying the labelled features"):
        source = data.scenes[scene]
        for window, numbers, rows, columns in _covered(data, scene, parts[scene]):
            outer = window.grown(round_up(plan.halo, plan.alignment), source.shape)
            tile, pixels = source.read(outer), np.stack([rows - outer.top, columns - outer.left])
            planes, valid = plan.compute(tile).planes, tile.valid[*pixels]
            for fold, (session, inputs) in models.items():
                chosen = np.flatnonzero(valid & (fold_of[numbers] == fold))
                for batch in (chosen[start : start + _BATCH] for start in range(0, len(chosen), _BATCH)):
                    cells = pixels[:, batch] // plan.alignment
                    np.add.at(sums, numbers[batch], session.run(np.stack([planes[k][*cells] for k in inputs], axis=1)))
                    np.add.at(counts, numbers[batch], 1)
            del tile, planes
    return counts, sums
