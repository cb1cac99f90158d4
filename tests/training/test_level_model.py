import numpy as np
import pytest
from scipy import stats

from polcover.training.level_model import LevelModel
from tests.support import recipe, scene_of, train_on


def test_it_multiplies_by_gaussians_widened_by_the_offset():
    rng = np.random.default_rng(0)
    y, means = np.repeat([0, 1, 2], [30_000, 10_000, 20_000]), np.array([[-25, -20], [-15, -16], [-12, -18]])
    within = np.array([[2, 1], [1, 3]])
    x = np.column_stack([rng.normal(size=len(y)), means[y] + rng.multivariate_normal([0, 0], within, len(y))])
    points, first = np.float32([[9, -19, -18], [-9, -13, -17]]), np.array([[0.2, 0.3, 0.5], [0.6, 0.4, 0]])
    densities = np.transpose([stats.multivariate_normal(m, within + 4 * np.eye(2)).pdf(points[:, 1:]) for m in means])
    expected = (first + 1e-3) * densities
    found = LevelModel(offset=2).fit(x.astype("f4"), y, [1, 2]).apply(first, points)
    assert found == pytest.approx(expected / expected.sum(axis=1, keepdims=True), abs=0.01)


def test_simulated_ground_far_darker_than_any_class_is_not_forest(landscape):
    """Calm water near the noise floor has the ratios of forest."""
    tile, labels = landscape
    calm = np.broadcast_to(tile[labels == 20].mean(axis=0) / 1000, (16, 16, 3, 3))
    features = {"cloude": {"only": ["entropy", "alpha"]}, "parameters": {}, "crosspol": {}}

    def forest(**settings):
        trained = train_on(scene_of(tile), labels, recipe(features=features, **settings))
        return trained.model().classify(calm, matrix="T3").probabilities[1, 8, 8]

    assert forest() > 0.2
    assert forest(level_model={}) < 0.001
