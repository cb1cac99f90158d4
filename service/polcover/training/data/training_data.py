"""Reading labelled scenes by window into all that training needs of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from polcover.arrays import Doubles, Floats, Ints
from polcover.errors import MismatchError
from polcover.features.absent_terms import check_absent_terms
from polcover.features.plan import FeaturePlan, describe
from polcover.geo.windows import DEFAULT_TILE, Shape
from polcover.labels.class_table import ClassTable
from polcover.legend import LandClass
from polcover.matrices import VALUES
from polcover.progress import Progress, silent
from polcover.registry.trained_input import TrainedLayer
from polcover.scene import Metadata
from polcover.scenes.source import Readable
from polcover.timeline import Timeline
from polcover.timeline.scenes import varied
from polcover.training.data.augmentation import Augmentation
from polcover.training.data.ground import Ground
from polcover.training.data.labelled import LabelledScene, find_classes
from polcover.training.data.same_ground import find_ground
from polcover.training.data.samples import Samples
from polcover.training.data.sampling import DrawnPixels, draw_pixels
from polcover.training.data.scene_channels import common_channels, mixture_notes, trained_layers
from polcover.training.data.windows import SampledWindow, TrainingWindow, representative_parts, sampled_windows
from polcover.training.recipe import Recipe

# Validation tests on up to this many pixels of a class, however few the recipe trains on.
_POOL_PER_CLASS = 2000
# The windows with most samples stay in memory, up to this many pixels and values of features.
_KEPT_PIXELS, _KEPT_VALUES = 2_500_000, 150_000_000
_FITTED_WINDOWS = 3


@dataclass(frozen=True, eq=False)
class TrainingData:
    """What training knows of its scenes. `plan` is fitted and selects every candidate feature.

    `windows` are those with most samples, on which maps are validated. `class_means` is each layer's mean matrix in
    each class, as (planes, classes).
    """

    classes: tuple[LandClass, ...]
    unlabelled: int
    plan: FeaturePlan
    pool: Samples
    windows: Sequence[TrainingWindow]
    class_means: dict[str, Doubles]
    notes: Sequence[str]
    layers: tuple[TrainedLayer, ...]
    looks: Shape
    scenes: Sequence[Readable]
    ground: Ground
    timelines: Sequence[Timeline]
    tile: int


def read_training_data(
    scenes: Sequence[LabelledScene],
    recipe: Recipe,
    seed: int,
    table: ClassTable | None = None,
    progress: Progress = silent,
    pool_per_class: int = 0,
    timelines: Sequence[Timeline] = (),
) -> TrainingData:
    """Draw the samples and compute their features. The draw depends on the labels and the seed, not on the features."""
    sources = [labelled.scene for labelled in scenes]
    plan = _common_plan(sources, recipe, timelines)
    channels = common_channels(sources)
    scene_notes = [note for source in sources for note in source.metadata.notes]
    scene_notes += [f"{warning[0].upper()}{warning[1:]}." for source in sources for warning in source.metadata.warnings]
    scene_notes += check_absent_terms(plan, Metadata(channels)) + mixture_notes(sources)

    usable = [labelled.usable_pixels() for labelled in scenes]
    classes, notes = find_classes(scenes, usable, table)
    per_class = max(_POOL_PER_CLASS, recipe.sampling.of_each(len(classes)), pool_per_class)
    ground, ground_notes = find_ground(scenes, recipe.validation.gap)
    drawn = draw_pixels(usable, [entry.id for entry in classes], per_class, ground, recipe.validation.block_side, seed)

    tile = plan.largest_tile if timelines else DEFAULT_TILE
    sampled = sampled_windows(sources, drawn.place, tile, plan.alignment)
    plan = plan.fit(representative_parts(sources, sampled, _FITTED_WINDOWS), sources[0].shape[1])

    count = len(drawn.y)
    shifts = recipe.augmentation.shifts(count, seed) if recipe.augmentation else np.zeros((2, count, 1), int)
    pool, windows, means = _compute_features(sources, plan, drawn, shifts, sampled, progress)
    if timelines and recipe.augmentation and recipe.augmentation.seasons:
        views = _other_seasons(sources, plan, pool, sampled, recipe.augmentation, seed)
        pool = replace(pool, nearby=np.concatenate([pool.nearby, views], axis=1))
    unlabelled, looks = scenes[0].labels.unlabelled, sources[0].metadata.looks
    layers, notes = (
        trained_layers(channels, plan.layers, means),
        list(dict.fromkeys(scene_notes + notes + ground_notes)),
    )
    return TrainingData(
        classes, unlabelled, plan, pool, windows, means, notes, layers, looks, sources, ground, timelines, tile
    )


def _common_plan(scenes: Sequence[Readable], recipe: Recipe, timelines: Sequence[Timeline]) -> FeaturePlan:
    if set(scenes[0].kinds.values()) == {VALUES}:
        raise MismatchError("the scene has only plain values; join them to radar data, as in s1=stack.tif,dem=dem.tif")
    plan = recipe.plan(scenes[0].kinds, timelines)
    for number, scene in enumerate(scenes[1:], 2):
        try:
            plan.check(scene.kinds)
        except MismatchError:
            raise MismatchError(f"scene {number} has {describe(scene.kinds)}, unlike the first") from None
    return plan


def _compute_features(
    scenes: Sequence[Readable],
    plan: FeaturePlan,
    drawn: DrawnPixels,
    shifts: Ints,
    sampled: Sequence[SampledWindow],
    progress: Progress,
) -> tuple[Samples, list[TrainingWindow], dict[str, Doubles]]:
    """One pass over the windows gives the samples, the windows that are kept, and the classes' mean matrices."""
    x = np.empty((*shifts.shape[1:], len(plan.selected)), np.float32)
    kept: list[TrainingWindow] = []
    means: dict[str, Doubles] = {}
    counts = np.bincount(drawn.y)
    most_pixels = min(_KEPT_PIXELS, _KEPT_VALUES * plan.alignment**2 // len(plan.selected))
    for unread in progress(sampled, "Computing features"):
        window, part = unread.read(scenes[unread.number], plan, drawn.place, int(abs(shifts).max()))
        x[window.members] = window.features_at(shifts[:, window.members], plan.alignment)
        shares = np.eye(len(counts))[drawn.y[window.members]] / counts
        for name in plan.layers:
            layer = part.layers.get(name) or next(iter(part.layers.values()))
            means[name] = means.get(name, 0) + layer.planes[:, *window.pixels] @ shares
        if not kept or sum(other.valid.size for other in [*kept, window]) <= most_pixels:
            kept.append(window)
    return Samples(plan.selected, x[:, 0], *drawn, x[:, 1:]), kept, means


def _other_seasons(
    scenes: Sequence[Readable],
    plan: FeaturePlan,
    pool: Samples,
    sampled: Sequence[SampledWindow],
    augmentation: Augmentation,
    seed: int,
) -> Floats:
    """(N, M, F): the samples' features in seasons that came earlier or later, lack some dates, or end early."""
    rng, views = np.random.default_rng(seed), np.repeat(pool.x[:, None], len(augmentation.seasons), axis=1)
    for view, season in enumerate(augmentation.seasons):
        others = [varied(scene, season, rng) for scene in scenes]
        for unread in sampled:
            window, _ = unread.narrowed(pool.place, plan.alignment).read(others[unread.number], plan, pool.place, 0)
            present = window.valid[*window.pixels]
            unmoved = np.zeros((2, len(present), 1), int)
            views[window.members[present], view] = window.features_at(unmoved, plan.alignment)[present, 0]
    return views
