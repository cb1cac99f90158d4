"""Intervals and calibration."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from polcover import simulate
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment.calibration import Calibration, CalibrationPrior
from polcover.training.assessment.intervals import accuracy_interval, standard_error
from tests.support import recipe, scene_of, train_on


def test_the_standard_error_is_statsmodels_clustered_one():
    rng = np.random.default_rng(0)
    clusters, weights = rng.integers(0, 12, 300) * 3, rng.uniform(1, 5, 300)
    values = rng.normal(size=36)[clusters] + rng.normal(size=300)
    fitted = sm.WLS(values, np.ones(300), weights).fit(cov_type="cluster", cov_kwds={"groups": clusters})
    assert standard_error(values, weights, clusters) == pytest.approx(fitted.bse[0])


def test_independent_pixels_give_the_exact_binomial_interval():
    right = np.arange(2000) < 1700
    expected = stats.binomtest(1700, 2000).proportion_ci()
    assert accuracy_interval(right, np.ones(2000), np.arange(2000)) == pytest.approx(list(expected), abs=1e-4)


def test_a_few_flawless_fields_do_not_promise_perfection_and_one_gives_no_interval():
    right, weights = np.ones(600, bool), np.ones(600)
    assert accuracy_interval(right, weights, np.arange(600) % 6)[0] < 0.6
    assert accuracy_interval(right, weights, np.zeros(600, int)) is None


def test_doubt_is_spread_evenly():
    found = Calibration(0.01, 0.1).apply(np.array([[0.7, 0.1, 0.1, 0.1]]), np.ones(4))
    assert found[0] == pytest.approx([0.925, 0.025, 0.025, 0.025])


def test_a_class_is_doubted_as_often_as_stray_ground_makes_up_its_pixels():
    rng = np.random.default_rng(0)
    is_stray = rng.random(400_000) < 0.06
    mapped = np.where(is_stray, rng.integers(3, size=400_000), rng.choice(3, 400_000, p=[0.6, 0.28, 0.12]))
    rarity = CalibrationPrior(rarity=3).rarity_of(np.bincount(mapped))
    assert 0.06 * rarity == pytest.approx([is_stray[mapped == label].mean() for label in range(3)], rel=0.03)


def test_rarity_is_bounded_and_the_rarest_class_can_still_be_mapped():
    areas = np.array([97, 3, 0, 0])
    assert CalibrationPrior().rarity_of(areas) == pytest.approx(1)
    assert CalibrationPrior(rarity=3).rarity_of(areas) == pytest.approx([1 / 3, 3, 3, 3])
    assert Calibration(0.01, 0.5).apply(np.eye(4), np.full(4, 10.0))[3] == pytest.approx([0.125] * 3 + [0.625])


def test_a_model_doubts_the_class_that_covers_little_though_it_is_labelled_as_much():
    cover = np.zeros((96, 96), int)
    cover[:, 84:] = 1
    matrices = simulate.wishart(np.array([np.eye(3), 100 * np.eye(3)]), cover, 4, np.random.default_rng(0))
    labels = np.zeros_like(cover)
    labels[40:48, 10:18], labels[40:48, 87:95] = 1, 2
    prior = {"temperature": 0.2, "doubt": 0.08, "doubt_regions": 2, "rarity": 5}
    confidence = (
        train_on(scene_of(matrices), labels, recipe(calibrate=prior)).model().classify(scene_of(matrices)).confidence
    )
    # Two regions halve the doubt. The classes cover 7/4 and 1/4 of the mean area, and get half of their doubt back.
    assert np.median(confidence[cover == 0]) == pytest.approx(1 - 0.04 * 4 / 7 / 2, abs=0.002)
    assert np.median(confidence[cover == 1]) == pytest.approx(1 - 0.04 * 4 / 2, abs=0.015)


def test_the_prior_gives_way_as_regions_are_held_out():
    rng, prior = np.random.default_rng(0), CalibrationPrior(temperature=0.8, doubt=0.06, regions=20, doubt_regions=10)
    probabilities, even, weights = rng.dirichlet([0.5] * 3, 50_000), np.ones(3), np.ones(50_000)
    right = rng.random(50_000) < Calibration(1.5).apply(probabilities, even).max(axis=1)
    none, some, many = (
        prior.fit(prior.untested(regions), probabilities, even, right, weights, regions) for regions in (0, 20, 10**6)
    )
    assert none == (0.8, 0.06)
    assert some == pytest.approx(((0.8 * 1.5) ** 0.5, 0.02), rel=0.05)
    assert many == pytest.approx((1.5, 0), abs=0.05)
    flawless = prior.fit(prior.untested(10**6), probabilities, even, np.ones(50_000, bool), weights, 10**6)
    assert flawless.temperature == pytest.approx(0.8 / 1.5, abs=0.01)


def test_the_mrf_sees_every_class_with_the_least_doubt():
    found, rarity = np.random.default_rng(0).dirichlet([0.3] * 4, 30), np.array([0.5, 3, 1, 2])
    uneven, even = (Calibration(0.6, 0.1).apply(found, own).T.reshape(4, 5, 6) for own in (rarity, np.full(4, 0.5)))
    seen = Smoothing(doubts=0.1 * rarity).evenly_doubted(uneven.astype(np.float32))
    np.testing.assert_allclose(seen, even, atol=1e-6)
