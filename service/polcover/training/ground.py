"""Reading labelled scenes by window: the pool of samples, and the plots on which maps are validated."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polcover.arrays import Doubles, Floats, Ints, Mask
from polcover.errors import InputError, MismatchError
from polcover.features.envelope import Envelope
from polcover.features.plan import FeatureImage, FeaturePlan, describe
from polcover.formats.class_table import ClassTable
from polcover.formats.labels import Labels
from polcover.formats.source import Readable
from polcover.inference.tiling import DEFAULT_TILE
from polcover.legend import LandClass, default_colours
from polcover.matrices import ORDER
from polcover.progress import Progress, silent
from polcover.scene import Scene
from polcover.smoothing.potts import MOST_CLASSES
from polcover.training.recipe import Recipe, Validation
from polcover.training.regions import number_regions
from polcover.training.samples import Samples
from polcover.training.self_training import Lattice
from polcover.windows import Window, round_up, tiles

# Validation tests on up to this many pixels of a class, however few the recipe trains on.
_POOL_PER_CLASS = 2000
# The windows with most samples stay in memory, up to this many pixels.
_PLOT_PIXELS = 2_500_000
_FITTED_WINDOWS = 3


class LabelledScene(NamedTuple):
    scene: Readable
    labels: Labels


class Plot(NamedTuple):
    """A window with its features, the indices of the samples in it, and their rows and columns there."""

    scene: Scene
    image: FeatureImage
    members: Ints
    pixels: tuple[Ints, Ints]


@dataclass(frozen=True, eq=False)
class Ground:
    """What training knows of its scenes. `plan` is fitted and selects every candidate feature.

    `class_means` is each layer's mean matrix in each class, as (planes, classes). `lattices` cover the plots if the
    recipe self-trains.
    """

    classes: tuple[LandClass, ...]
    unlabelled: int
    plan: FeaturePlan
    pool: Samples
    plots: Sequence[Plot]
    envelope: Envelope | None
    class_means: dict[str, Doubles]
    notes: Sequence[str]
    lattices: Sequence[Lattice]


def survey(
    scenes: Sequence[LabelledScene],
    recipe: Recipe,
    seed: int,
    table: ClassTable | None = None,
    progress: Progress = silent,
    pool_per_class: int = 0,
) -> Ground:
    """Draw the samples and compute their features. The draw depends on the labels and the seed, not on the features."""
    plan = recipe.plan(scenes[0].scene.kinds)
    for number, (scene, _) in enumerate(scenes[1:], 2):
        try:
            plan.check(scene.kinds)
        except MismatchError:
            raise MismatchError(f"scene {number} has {describe(scene.kinds)}, unlike the first") from None
    usable = [_usable(labelled) for labelled in scenes]
    classes, notes = _classes(scenes, usable, table)
    most = max(_POOL_PER_CLASS, recipe.sampling.per_class, pool_per_class)
    y, place, region, weight = _draw(scenes, usable, classes, most, recipe.validation, np.random.default_rng(seed))
    windows = _windows(scenes, place, plan.alignment)
    # Each scene's fullest window comes first, so that every scene has a say in what is fitted.
    firsts = {number: window for number, window, _ in reversed(windows)}
    chosen = dict.fromkeys([*sorted(firsts.items()), *((number, window) for number, window, _ in windows)])
    seen = [scenes[number].scene.read(window) for number, window in list(chosen)[: max(_FITTED_WINDOWS, len(firsts))]]
    plan = plan.fit(seen[:_FITTED_WINDOWS], scenes[0].scene.shape[1])
    shifts = recipe.augmentation.shifts(len(y), seed) if recipe.augmentation else np.zeros((2, len(y), 1), int)
    x = np.empty((*shifts.shape[1:], len(plan.selected)), np.float32)
    plots: list[Plot] = []
    means = {name: np.zeros((ORDER[kind] ** 2, len(classes))) for name, kind in plan.layers.items()}
    for number, window, members in progress(windows, "Computing features"):
        outer = window.grown(round_up(plan.halo + int(abs(shifts).max()), plan.alignment), scenes[number].scene.shape)
        part = scenes[number].scene.read(outer)
        image = plan.compute(part)
        rows, columns = place[members, 1] - outer.top, place[members, 2] - outer.left
        x[members] = _features_at(image, np.array([rows, columns]), shifts[:, members], plan.alignment)
        shares = np.eye(len(classes))[y[members]] / np.bincount(y)
        for name, total in means.items():
            total += (part.layers.get(name) or next(iter(part.layers.values()))).planes[:, rows, columns] @ shares
        if sum(plot.scene.valid.size for plot in plots) + part.valid.size <= _PLOT_PIXELS or not plots:
            plots.append(Plot(part, image, members, (rows, columns)))
    pool = Samples(plan.selected, x[:, 0], y, place, region, weight, x[:, 1:])
    envelope = Envelope.fit(seen, seed)
    lattices = [Lattice.over(plot.image, plan.alignment) for plot in plots if recipe.self_training]
    return Ground(classes, scenes[0].labels.unlabelled, plan, pool, plots, envelope, means, notes, lattices)


def _features_at(image: FeatureImage, pixels: Ints, shifts: Ints, step: int) -> Floats:
    """(N, M, F) for (2, N) pixels moved by (2, N, M) shifts. A shift onto no-data is not made."""
    moved = ((pixels[..., None] + shifts) // step).clip(0, np.reshape(image.valid.shape, (2, 1, 1)) - 1)
    rows, columns = np.where(image.valid[*moved], moved, pixels[..., None] // step)
    return np.stack([plane[rows, columns] for plane in image.planes], axis=-1)


def _usable(labelled: LabelledScene) -> Mask:
    """The labelled pixels that hold data."""
    usable = labelled.labels.ids != labelled.labels.unlabelled
    for window in tiles(labelled.scene.shape, DEFAULT_TILE):
        if usable[window.slices].any():
            usable[window.slices] &= labelled.scene.read(window).valid
    return usable


def _classes(
    scenes: Sequence[LabelledScene], usable: Sequence[Mask], table: ClassTable | None
) -> tuple[tuple[LandClass, ...], list[str]]:
    names: dict[int, str] = {}
    colours: dict[int, str] = {}
    drawn, ids = set(), set()
    for (_, labels), mask in zip(scenes, usable, strict=True):
        names, colours = labels.names | names, labels.colours | colours
        drawn |= set(np.unique(labels.ids[labels.ids != labels.unlabelled]).tolist())
        ids |= set(np.unique(labels.ids[mask]).tolist())
    unlabelled = scenes[0].labels.unlabelled
    if not drawn:
        raise InputError(f"nothing is labelled: every pixel has the unlabelled value {unlabelled}")
    if not ids:
        raise InputError("every labelled pixel is no-data in the scene; check that the labels belong to it")
    if len(ids) == 1:
        raise InputError(
            f"the labels hold a single class on valid pixels, {min(ids)}, and training needs at least two; "
            f"if {unlabelled} is a class, name the unlabelled value with --unlabelled"
        )
    if len(ids) > MOST_CLASSES:
        raise InputError(f"the labels hold {len(ids)} different values, and a model has at most {MOST_CLASSES} classes")
    notes = [note for _, labels in scenes for note in labels.notes]
    notes += [f"Class {lost} is left out: all its pixels are no-data." for lost in sorted(drawn - ids)]
    if table:
        names, colours = names | table.names, colours | table.colours
        if unnamed := sorted(ids - names.keys()):
            notes.append(f"The class table has no name for {', '.join(map(str, unnamed))}.")
        if unlabelled in table.names:
            notes.append(
                f"{table.names[unlabelled]!r} is not trained: its id {unlabelled} means unlabelled (--unlabelled)."
            )
    named = {i: names.get(i, f"class {i}") for i in sorted(ids)}
    colours = dict(zip(named, default_colours(list(named.values())), strict=True)) | colours
    classes = tuple(LandClass(id=i, name=name, colour=colours[i]) for i, name in named.items())
    return classes, notes


def _draw(
    scenes: Sequence[LabelledScene],
    usable: Sequence[Mask],
    classes: Sequence[LandClass],
    most: int,
    validation: Validation,
    rng: np.random.Generator,
) -> tuple[Ints, Ints, Ints, np.ndarray]:
    """The pool's class indices, places, regions and weights."""
    parts, regions_so_far = [], 0
    for index, entry in enumerate(classes):
        pixels = [
            np.flatnonzero(mask & (labels.ids == entry.id)) for (_, labels), mask in zip(scenes, usable, strict=True)
        ]
        total = sum(map(len, pixels))
        chosen = np.zeros(total, bool)
        chosen[rng.choice(total, min(total, most), replace=False)] = True
        for number, flat in enumerate(pixels):
            picked, chosen = chosen[: len(flat)], chosen[len(flat) :]
            if picked.any():
                rows, columns = np.divmod(flat, scenes[number].scene.shape[1])
                region = number_regions(rows, columns, validation.gap, validation.block)[picked]
                constant = np.ones(len(region), int)
                place = np.stack([constant * number, rows[picked], columns[picked]], 1)
                parts.append((constant * index, place, region + regions_so_far, constant * total / min(total, most)))
                regions_so_far += region.max() + 1
    y, place, region, weight = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = rng.permutation(len(y))
    return y[order], place[order], region[order], weight[order]


def _windows(scenes: Sequence[LabelledScene], place: Ints, alignment: int) -> list[tuple[int, Window, Ints]]:
    """Each window that holds samples, with its scene and their indices; the fullest first."""
    found = []
    for number, (scene, _) in enumerate(scenes):
        for window in tiles(scene.shape, DEFAULT_TILE, alignment):
            inside = ((place >= (number, *window[:2])) & (place < (number + 1, *window[2:]))).all(axis=1)
            if inside.any():
                found.append((number, window, np.flatnonzero(inside)))
    return sorted(found, key=lambda entry: -len(entry[2]))
