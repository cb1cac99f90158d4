"""Training scenes that are series of dates."""

from collections.abc import Sequence

from polcover.timeline import Timeline
from polcover.timeline.scenes import fit_timelines, has_radar_series, has_series, layers_beside_series, on_timelines
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe


def on_common_timelines(
    scenes: Sequence[LabelledScene], recipe: Recipe
) -> tuple[Sequence[LabelledScene], Recipe, tuple[Timeline, ...]]:
    """The scenes on the timelines that suit them all, and the recipe for them. Without a series, nothing changes."""
    sources = [labelled.scene for labelled in scenes]
    if recipe.takes_dates_as_layers or not any(map(has_series, sources)):
        return scenes, recipe, ()
    recipe = recipe.for_series() if any(map(has_radar_series, sources)) else recipe
    if not recipe.timeline:
        return scenes, recipe, ()
    timelines = fit_timelines(sources, recipe.timeline.steps)
    others = layers_beside_series(next(filter(has_series, sources)))
    matched = []
    for number, labelled in enumerate(scenes, 1):
        what = f"scene {number}" if len(scenes) > 1 else "the scene"
        matched.append(labelled._replace(scene=on_timelines(labelled.scene, timelines, others, what, len(scenes) == 1)))
    return matched, recipe, timelines
