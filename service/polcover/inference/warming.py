"""Running kernels once, so that no request has to wait for the compiler."""

from collections.abc import Mapping

import numpy as np

from polcover import matrices
from polcover.arrays import Floats
from polcover.features import FAMILIES
from polcover.features.novelty import ClassPrototypes, Novelty
from polcover.features.plan import FeaturePlan
from polcover.inference.forest import Forest
from polcover.inference.forest_kernel import LANES
from polcover.inference.model import Model
from polcover.scene import Layer, Scene
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.simulate import plain_tile
from polcover.smoothing.outlines import outlined
from polcover.smoothing.potts import smooth, smooth_cells
from polcover.smoothing.settings import Smoothing
from polcover.speckle import FILTERS
from polcover.speckle.cells import Cells
from polcover.timeline.scenes import on_own_timelines

_SHAPE = (32, 32)
# The graph cut divides an image of this size among threads, with kernels of its own.
_DIVIDED_SHAPE = (200, 250)
# One for each way that the MRF is solved.
_BETAS = (0.0, 1.0, 8.0)


def _scene(layers: Mapping[str, str]) -> Scene:
    """Read from complex matrices, and quad-pol from C3, since those ways in have kernels of their own.

    Each layer is read apart from its name, which could hold a date or a channel.
    """

    def layer(kind: str) -> Layer:
        tile = np.ones(_SHAPE) if kind == matrices.VALUES else plain_tile(matrices.ORDER[kind], _SHAPE)
        source = scene_from_arrays({"plain/tile": tile}, SceneOptions(), {"plain": "C3" if kind == "T3" else kind})
        return source.read().layers["plain"]

    return Scene({name: layer(kind) for name, kind in layers.items()})


def warm(model: Model) -> None:
    """The kernels that this model's requests can reach."""
    scene = _scene(model.manifest.features.layers)
    model.classify_tile(scene, smoothing=_BETAS[-1])
    _warm_smoothing()
    if model.card.timelines:
        _warm_series()


def warm_everything() -> None:
    """The kernels of any model."""
    _warm_series()
    for name, family in FAMILIES.items():
        if name in ("season", "values"):
            continue
        scene = _scene({"main": family.kinds[0]})
        plan = FeaturePlan.for_layers(scene.kinds, {name: family()}, grid=Cells(step=2)).fit([scene], _SHAPE[1])
        image = plan.compute(scene)
    FAMILIES["cloude"]().compute(scene.layers["main"], ["anisotropy"])
    ties = Smoothing(edges=plan.selected).ties(plan.selected, image, 2, scene.valid)
    for speckle in FILTERS.values():
        speckle().apply(scene.layers["main"])
    one = np.ones(1, np.float32)
    stump = np.zeros((0, 4), np.uint32), np.zeros(1, np.uint32), np.ones((1, LANES), np.float32)
    Forest(*stump, one, one, one, np.zeros(0, np.uint8), np.zeros(0, np.uint32)).votes(one[None])
    prototypes = ClassPrototypes(points=[[0]], levels=[0], scale=1, level_scale=1)
    Novelty(features=["a"], centre=[0], axes=[[1]], level=[1], classes=[prototypes] * 2).map({"a": one}, one > 0)
    _warm_smoothing(ties)


def _warm_series() -> None:
    dates = {f"2020010{day}_VV": plain_tile(1, _SHAPE)[..., 0, 0].real for day in (1, 2)}
    series, timelines = on_own_timelines(scene_from_arrays(dates, SceneOptions()), 2)
    FeaturePlan.for_layers(series.kinds, {"season": FAMILIES["season"]()}, timelines).compute(series.read())


def _warm_smoothing(ties: Floats | None = None) -> None:
    """Some of the graph cut's kernels run only when a label changes, so the probabilities are noise."""
    probabilities = np.random.default_rng(0).random((3, *_SHAPE), np.float32)
    for beta in _BETAS:
        smooth(probabilities, np.ones(_SHAPE, bool), beta, ties)
    outlined(smooth_cells(probabilities, np.ones(_SHAPE, bool), 1, ties), np.ones(_SHAPE, bool), 1, probabilities)
    smooth(np.resize(probabilities, (3, *_DIVIDED_SHAPE)), np.ones(_DIVIDED_SHAPE, bool), _BETAS[1])
