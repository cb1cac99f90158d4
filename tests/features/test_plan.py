import numpy as np

from polcover.features import FAMILIES, local
from polcover.features.plan import FeaturePlan
from tests.support import scene_of, speckle


def plan_of(*names, **settings):
    return FeaturePlan.for_layers({"main": "T3"}, {name: FAMILIES[name]() for name in names}, **settings)


def test_only_what_was_selected_is_computed(monkeypatch):
    scene, plan = scene_of(speckle((9, 9))), plan_of("cloude", "local")
    whole = dict(zip(plan.selected, plan.compute(scene).planes, strict=True))
    averaged, box_mean = [], local.box_mean
    monkeypatch.setattr(
        local, "box_mean", lambda p, valid, size: averaged.append((len(p), size)) or box_mean(p, valid, size)
    )
    monkeypatch.setattr(FAMILIES["cloude"], "compute", None)
    [plane] = plan.select(["local/mean15_T22"]).compute(scene).planes
    assert averaged == [(1, 15)]
    assert (plane == whole["local/mean15_T22"]).all()


def test_decibels_spread_powers_and_normalise_signed_ones():
    scene = scene_of(np.array([[[[10, 2j, 0], [-2j, 5, 0], [0, 0, 5]]]]))
    plan = plan_of("elements", "krogager", decibels=True).select(
        ["elements/T11", "elements/T12_imag", "krogager/sphere"]
    )
    np.testing.assert_allclose(np.ravel(plan.compute(scene).planes), [10, 0.1, 10 * np.log10(5)], rtol=1e-5)
