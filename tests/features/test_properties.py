"""What must hold for every family, on awkward pixels."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from polcover.features import FAMILIES
from polcover.features.plan import FeaturePlan
from polcover.geo.windows import Window
from polcover.matrices import ORDER
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from tests.support import scene_of, speckle

SHAPE = (110, 120)
SETTINGS = {"context": {"texture": True, "decompositions": ("cloude", "freeman/volume", "dualpol")}}
# The tests of series cover these two.
ON_ONE_MATRIX = [name for name in FAMILIES if name not in ("season", "values")]
CASES = [(name, kind) for name in ON_ONE_MATRIX for kind in FAMILIES[name].kinds]


def awkward(rng, order):
    """Patches of speckle, single looks, non-PSD matrices and equal eigenvalues, with powers from 1e-10 to 1e10."""
    seed = rng.integers(1000)
    ordinary, single = speckle(SHAPE, seed, order=order), speckle(SHAPE, seed, looks=1, order=order)
    span = np.trace(single, axis1=2, axis2=3).real[..., None, None]
    indefinite = single - 0.15 / order * span * np.eye(order)
    rotation = np.linalg.eigh(ordinary)[1]
    repeated = rng.choice([0.0, 1.0, 2.0], (*SHAPE, 1, order)) + (np.arange(order) == 0)
    equal = (rotation * repeated) @ rotation.conj().swapaxes(2, 3)
    choices = np.stack([ordinary, single, indefinite, equal, repeated * np.eye(order)])

    def patches(values):
        return np.kron(values, np.ones((5, 5), values.dtype))

    tile = choices[patches(rng.integers(0, 5, (22, 24))), *np.indices(SHAPE)]
    return (tile * 10.0 ** patches(rng.integers(-10, 11, (22, 24)))[..., None, None]).astype(np.complex64)


@cache
def fitted(name, kind, decibels):
    plan = FeaturePlan.for_layers({"main": kind}, {name: FAMILIES[name](**SETTINGS.get(name, {}))}, decibels=decibels)
    return plan.fit([scene_of(speckle((48, 48), order=ORDER[kind]), kind)], 64)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("name", "kind"), CASES)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**16), decibels=st.booleans(), size=st.tuples(*[st.just(1) | st.integers(1, 30)] * 2))
def test_finite_independent_of_the_tile_and_blind_to_no_data(name, kind, seed, decibels, size):
    rng, plan = np.random.default_rng(seed), fitted(name, kind, decibels)
    tile, mask = awkward(rng, ORDER[kind]), rng.random(SHAPE) > 0.03
    mask[20:50, 60:75] = False
    scene = scene_from_arrays({"tile": tile, "mask": mask}, SceneOptions(kind)).read()
    whole = np.array(plan.compute(scene).planes)
    assert (scene.valid == mask).all()
    assert whole.dtype == np.float32
    assert np.isfinite(whole).all()

    top, left = rng.integers(0, SHAPE[0] - size[0]), rng.integers(0, SHAPE[1] - size[1])
    window = Window(top, left, top + size[0], left + size[1])
    outer = window.grown(plan.halo, SHAPE)
    tiled = np.array(plan.compute(scene.read(outer)).planes)[:, *window.within(outer).slices]
    np.testing.assert_array_equal(tiled, whole[:, *window.slices])

    # Neither what the holes held, nor a frame of no-data around the scene, changes a valid pixel.
    tile[~mask] = np.nan
    framed = plan.compute(scene_of(np.pad(tile, ((3, 3), (3, 3), (0, 0), (0, 0))), kind))
    np.testing.assert_array_equal(np.array(framed.planes)[:, 3:-3, 3:-3][:, mask], whole[:, mask])


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_a_hole_in_flat_ground_leaves_it_flat(name, kind):
    tile = np.tile(speckle((1, 1), order=ORDER[kind]), (40, 40, 1, 1))
    tile[15:22, 10:30] = np.nan
    image = fitted(name, kind, True).compute(scene_of(tile, kind))
    assert np.ptp(np.array(image.planes)[:, image.valid], axis=1).max() < 0.02


@pytest.mark.parametrize("name", ON_ONE_MATRIX)
def test_a_plan_survives_json_and_any_one_feature_can_be_computed_alone(name):
    kind = FAMILIES[name].kinds[0]
    plan, scene = fitted(name, kind, True), scene_of(speckle((9, 11), order=ORDER[kind]), kind)
    stored = FeaturePlan.model_validate_json(plan.model_dump_json())
    for feature, plane in zip(plan.selected, plan.compute(scene).planes, strict=True):
        np.testing.assert_array_equal(stored.select([feature]).compute(scene).planes[0], plane)
