"""A model of radar and optical series that holds a second one, of the radar alone, for the pixels that clouds hid."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Array, Floats, Ints
from polcover.features.plan import FeatureImage
from polcover.timeline import CLEAR, CLOUDY
from polcover.training.classifiers.base import AnyClassifier, Classifier, TrainingSet
from polcover.training.classifiers.trees import Tree
from polcover.training.data.training_data import TrainingData
from polcover.training.fitting import Fitted, fit
from polcover.training.graph import Graph
from polcover.training.recipe import Recipe
from polcover.training.scaling import Scaling

_CLEAR = f"{CLEAR}/values/value"
# With a smaller share of clear samples, the model is one of the radar alone.
_FEWEST_CLEAR = 0.25


class Switch(NamedTuple):
    """Two fitted models, and their columns among the features. The last feature is the clear share of the season.

    Clear pixels get the mean of both, since optical series differ more between years and places than the radar does.
    """

    models: tuple[Fitted, Fitted]
    columns: tuple[Ints, Ints]

    @property
    def classes_(self) -> Ints:
        return self.models[0].estimator.classes_

    def predict_proba(self, x: Floats) -> Array:
        cloudy, clear = (m.estimator.predict_proba(x[:, c]) for m, c in zip(self.models, self.columns, strict=True))
        return np.where(x[:, -1:] <= np.float32(CLOUDY), cloudy, (cloudy + clear) / 2)


class Fallback(Classifier):
    """The classifier of each branch of a `Switch`. Two forests are grafted into one, for the faster kernel."""

    name: str = "fallback"
    cloudy: AnyClassifier
    clear: AnyClassifier

    def estimator(self, training: TrainingSet) -> Any:
        raise TypeError("its branches are fitted apart, by fit_with_fallback")

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        branches = [
            model.classifier.export(model.estimator, graph, graph.op("Gather", x, columns, axis=1))
            for model, columns in zip(*estimator, strict=True)
        ]
        is_cloudy = graph.op("LessOrEqual", graph.op("Gather", x, np.array([-1]), axis=1), CLOUDY)
        return graph.op("Where", is_cloudy, branches[0], graph.op("Mean", *branches))

    def trees_of(self, estimator: Any) -> Sequence[Tree] | None:
        cloudy, clear = (
            [tree._replace(feature=columns[tree.feature.clip(0)]) for tree in m.classifier.trees_of(m.estimator) or ()]
            for m, columns in zip(*estimator, strict=True)
        )
        last = int(np.concatenate(estimator.columns).max()) + 1
        return [*cloudy, *map(partial(_grafted, last), cloudy, clear)] if 0 < len(cloudy) == len(clear) else None


def _grafted(feature: int, low: Tree, high: Tree) -> Tree:
    def moved(tree: Tree, start: int) -> Tree:
        left, right = (np.where(tree.left < 0, -1, side + start) for side in (tree.left, tree.right))
        return tree._replace(left=left, right=right)

    second = 1 + len(low.left)
    root = Tree(np.array([feature]), np.array([np.float32(CLOUDY)]), np.array([1]), np.array([second]), low.value[:1])
    return Tree._make(map(np.concatenate, zip(root, moved(low, 1), moved(high, second), strict=True)))


def fit_with_fallback(
    data: TrainingData, recipe: Recipe, seed: int, rows: Ints | None = None, like: Fitted | None = None
) -> Fitted:
    """As `fit`. The model for cloudy pixels is the very one that training without the plain series would fit."""
    features, radar = data.plan.selected, data.plan.beside_plain_series(data.timelines)
    if _CLEAR not in features or not radar:
        return fit(data, recipe, seed, rows, like)
    likes = like.estimator.models if like and isinstance(like.estimator, Switch) else (like, None)
    cloudy = fit(_with_features(data, radar), recipe, seed, rows, likes[0])
    if _clear_share(data) < _FEWEST_CLEAR:
        return replace(cloudy, selection=cloudy.selection._replace(columns=_places(cloudy.samples.features, features)))
    clear = fit(_with_features(data, [name for name in features if name != _CLEAR]), recipe, seed, rows, likes[1])

    # The features of the clear model come first, so that its level model finds them in their places.
    names = tuple(dict.fromkeys([*clear.samples.features, *cloudy.samples.features, _CLEAR]))
    switch = Switch((cloudy, clear), (_places(cloudy.samples.features, names), _places(clear.samples.features, names)))
    scaling = Scaling(np.zeros(len(names), np.float32), np.ones(len(names), np.float32))
    for model, columns in zip(*switch, strict=True):
        if model.scaling:
            scaling.offset[columns], scaling.scale[columns] = model.scaling
    pool = data.pool if rows is None else data.pool.take(rows)
    samples = pool.first_of_each_class(recipe.sampling.of_each(len(data.classes)))
    return replace(
        clear,
        selection=clear.selection._replace(columns=_places(names, features)),
        classifier=Fallback(cloudy=cloudy.classifier, clear=clear.classifier),
        estimator=switch,
        scaling=scaling if clear.scaling else None,
        samples=samples.columns(_places(names, features)),
    )


def cloud_notes(data: TrainingData) -> list[str]:
    """How much of the labelled ground the plain series show."""
    if _CLEAR not in data.plan.selected:
        return []
    share = _clear_share(data)
    seen = f"On {share:.0%} of the labelled ground, the plain values are clear for over {CLOUDY:.0%} of the season"
    if share < _FEWEST_CLEAR:
        return [f"{seen}. That is too little to learn from, so the model uses the radar alone."]
    return [f"{seen}. Where they are not, the model uses the radar alone."]


def _clear_share(data: TrainingData) -> float:
    is_clear = data.pool.x[:, data.pool.features.index(_CLEAR)] > CLOUDY
    return float(np.average(is_clear, weights=data.pool.weight))


def _places(names: Sequence[str], among: Sequence[str]) -> Any:
    return np.array([among.index(name) for name in names])


def _with_features(data: TrainingData, names: Sequence[str]) -> TrainingData:
    columns = _places(names, data.plan.selected)
    windows = [
        window._replace(image=FeatureImage([window.image.planes[column] for column in columns], window.image.valid))
        for window in data.windows
    ]
    return replace(data, plan=data.plan.select(names), pool=data.pool.columns(columns), windows=windows)
