"""Recipes, and recipes short of one family or layer, on one split."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from polcover.errors import InputError, MismatchError
from polcover.features.names import FamilyKey
from polcover.features.plan import FeaturePlan
from polcover.geo.georeference import Georeference
from polcover.geo.windows import Shape, Window
from polcover.labels.class_table import ClassTable
from polcover.matrices import VALUES
from polcover.progress import Progress, silent
from polcover.scene import Metadata, Scene
from polcover.scenes.source import Readable, SceneSource
from polcover.timeline.scenes import before_multilook, has_series
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.series import on_common_timelines
from polcover.training.recipe import Recipe
from polcover.training.trainer import train


class _Entry(NamedTuple):
    recipe: Recipe
    scenes: Sequence[LabelledScene]
    without: str | None = None


@dataclass(frozen=True)
class _WithoutLayer:
    """A scene that keeps the valid pixels of the whole, so that the samples stay the same."""

    whole: Readable
    layer: str

    @property
    def shape(self) -> Shape:
        return self.whole.shape

    @property
    def georeference(self) -> Georeference | None:
        return self.whole.georeference

    @property
    def metadata(self) -> Metadata:
        return self.whole.metadata

    @property
    def kinds(self) -> dict[str, str]:
        return {name: kind for name, kind in self.whole.kinds.items() if name != self.layer}

    def read(self, window: Window | None = None) -> Scene:
        scene = self.whole.read(window)
        return scene.with_layers({name: scene.layers[name] for name in self.kinds})


def compare(
    scenes: Sequence[LabelledScene],
    recipes: Sequence[Recipe],
    leave_out: str | None = None,
    seed: int = 0,
    table: ClassTable | None = None,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Results, the most accurate first. All get the same samples and the first recipe's validation settings."""
    if leave_out == "layers" and len(_layer_groups(scenes[0].scene)) < 2:
        raise InputError("leaving out layers needs a scene of several, such as L=path,P=path")
    recipes = [recipe.model_copy(update={"validation": recipes[0].validation}) for recipe in recipes]
    for recipe in recipes:
        _plan(recipe, scenes)
    pool = max(recipe.sampling.per_class for recipe in recipes)
    results, shorter = [], list[_Entry]()
    for recipe in progress(recipes, "Comparing"):
        result, settled = _measure(_Entry(recipe, scenes), pool, seed, table)
        results.append(result)
        shorter += _variants(settled, scenes, leave_out)
    if shorter:
        results += [_measure(entry, pool, seed, table)[0] for entry in progress(shorter, "Leaving out")]
    return sorted(
        results, key=lambda r: -(r["held_out"] or r["random_split"] or {"overall_accuracy": 0})["overall_accuracy"]
    )


def _variants(recipe: Recipe, scenes: Sequence[LabelledScene], leave_out: str | None) -> Iterator[_Entry]:
    """The recipe, with its choices as they were made, short of each family or layer."""
    in_use = {FamilyKey.parse(key).family for key in _plan(recipe, scenes).families}
    features = {key: family for key, family in recipe.features.items() if FamilyKey.parse(key).family in in_use}
    if leave_out == "families" and len(features) > 1:
        for key in features:
            rest = {other: family for other, family in features.items() if other != key}
            selection = recipe.selection.without(FamilyKey.parse(key).family)
            yield _Entry(recipe.model_copy(update={"features": rest, "selection": selection}), scenes, key)
    elif leave_out == "layers":
        for layer in _layer_groups(scenes[0].scene):
            fewer = [LabelledScene(_without(scene, layer), labels) for scene, labels in scenes]
            suited = {key: family for key, family in features.items() if _suits(recipe, key, fewer)}
            if suited and set(fewer[0].scene.kinds.values()) != {VALUES}:
                yield _Entry(recipe.model_copy(update={"features": suited}), fewer, layer)


def _layer_groups(scene: Readable) -> list[str]:
    """The layers, of which a series counts as one."""
    dates = scene.metadata.dates
    return list(dict.fromkeys((name in dates and dates[name].series) or name for name in scene.kinds))


def _without(scene: Readable, group: str) -> Readable:
    def fewer(source: Readable) -> Readable:
        assert isinstance(source, SceneSource)
        return replace(source, layers={k: layer for k, layer in source.layers.items() if (layer.series or k) != group})

    return before_multilook(scene, fewer) if has_series(scene) else _WithoutLayer(scene, group)


def _plan(recipe: Recipe, scenes: Sequence[LabelledScene]) -> FeaturePlan:
    scenes, recipe, timelines = on_common_timelines(scenes, recipe)
    return recipe.plan(scenes[0].scene.kinds, timelines)


def _suits(recipe: Recipe, key: str, scenes: Sequence[LabelledScene]) -> bool:
    try:
        return bool(_plan(recipe.model_copy(update={"features": {key: recipe.features[key]}}), scenes))
    except MismatchError:
        return False


def _measure(entry: _Entry, pool: int, seed: int, table: ClassTable | None) -> tuple[dict[str, Any], Recipe]:
    """The result, and the recipe as validation settled it."""
    start = time.perf_counter()
    trained = train(entry.scenes, entry.recipe, seed, table, pool_per_class=pool)
    training = time.perf_counter() - start
    model, scene = trained.model(), trained.data.windows[0].read()
    fresh = scene.with_layers({name: layer.with_planes(layer.planes) for name, layer in scene.layers.items()})
    start = time.perf_counter()
    model.classify_tile(fresh)
    serving = time.perf_counter() - start
    result = {
        "recipe": entry.recipe.name,
        "without": entry.without,
        "features": len(model.manifest.features.selected),
        "training_seconds": training,
        "seconds_per_megapixel": serving / scene.valid.size * 1e6,
        "notes": list(trained.data.notes),
    }
    return result | trained.assessment.scores, trained.recipe
