import numpy as np
import pytest
import statsmodels.api as sm

from polcover.training.classifiers.base import TrainingSet
from polcover.training.classifiers.discriminant import Discriminant
from polcover.training.classifiers.logistic import Logistic, fit_logit, with_intercept
from polcover.training.classifiers.svm import Svm
from polcover.training.data.folds import Fold
from polcover.training.selection import SELECTORS
from polcover.training.selection.stepwise import Stepwise, score_statistics
from polcover.training.selection.zou import selection_metric


@pytest.fixture(scope="module")
def planted():
    """Four classes. Column 2 tells them apart in pairs, column 7 within the pairs, and the other eight are noise."""
    rng = np.random.default_rng(0)
    y = rng.integers(0, 4, 480)
    x = rng.normal(size=(480, 10))
    x[:, 2] += 3.5 * (y // 2)
    x[:, 7] += 3.5 * (y % 2)
    names = tuple(f"{family}/{n}" for family in ("coherency", "amplitudes", "pauli", "freeman", "cloude") for n in "ab")
    folds = [Fold(np.flatnonzero(np.arange(480) % 3 != f), np.arange(f, 480, 3)) for f in range(3)]
    return TrainingSet(((x - x.mean(0)) / x.std(0)).astype(np.float32), y, names, folds, 0)


@pytest.mark.parametrize(
    ("name", "classifier", "most"),
    [
        ("automatic", Svm(), 4),
        ("backward", Svm(c=10, gamma=0.1), 5),
        ("genetic", Discriminant(), 6),
        ("stepwise", Logistic(), 5),
    ],
)
def test_planted_features_are_found(planted, name, classifier, most):
    selection = SELECTORS[name]().select(planted, classifier)
    assert {2, 7} <= set(selection.columns)
    assert len(selection.columns) <= most
    assert selection.curve


def test_best_one_and_heuristic(planted):
    assert set(range(10)) - set(SELECTORS["best-one"](family="freeman").select(planted, Svm()).columns) == {6}
    assert SELECTORS["heuristic"](families=("freeman", "amplitudes")).select(planted, Svm()).columns == [2, 3, 6, 7]


def test_zous_table_2_gives_the_knn_row_of_table_4():
    first = [[73.3, 59.7, 65.3, 68.1], [64, 60.9, 64.4, 53.5], [69.8, 59.4, 63.3, 52], [81.5, 46.8, 70.3, 69.4]]
    second = [
        [73.2, 58.1, 65, 64.4],
        [78.9, 55.8, 67.1, 67.2],
        [86.3, 63, 69, 71.9],
        [71.3, 61.9, 66.6, 67.1],
        [87.5, 60.6, 66.29, 72.9],
    ]
    metric = np.concatenate([selection_metric(np.array(category) / 100) for category in (first, second)])
    assert metric.round(2).tolist() == [1.39, 1.6, 1.03, 1.27, 0.67, 0.69, 0.75, 0.69, 0.75]


def test_wald_and_score_statistics_agree_with_statsmodels():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1500, 6))
    target = rng.random(1500) < 1 / (1 + np.exp(-(x @ [0, 0.5, 0, 2, -1, 0] - 1)))
    found = Stepwise().wald_statistics(x, target, 0)
    assert list(found)[:3] == [3, 4, 1]
    expected = sm.Logit(target, sm.add_constant(x[:, list(found)])).fit(disp=0).tvalues[1:] ** 2
    np.testing.assert_allclose(list(found.values()), expected, rtol=1e-5)

    design = with_intercept(x[:, [3]])
    reduced = sm.GLM(target.astype(float), design, sm.families.Binomial()).fit()
    scores = score_statistics(x, target, design, *fit_logit(design, target, 0), 0)
    np.testing.assert_allclose(scores[4], reduced.score_test(exog_extra=x[:, [4]])[0], rtol=1e-5)


def test_stepwise_removes_a_feature_that_others_replace():
    rng = np.random.default_rng(2)
    a, b, noise = rng.normal(size=(3, 2000))
    target = rng.random(2000) < 1 / (1 + np.exp(-2 * (a + b)))
    assert set(Stepwise().wald_statistics(np.column_stack([a + b + 0.7 * noise, a, b]), target, 0)) == {1, 2}
