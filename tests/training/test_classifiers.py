from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis, QuadraticDiscriminantAnalysis
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import normalized_mutual_info_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from polcover import simulate
from polcover.inference.session import Session
from polcover.matrices import plane_names, to_planes
from polcover.training.assessment.calibration import Calibration
from polcover.training.classifiers import (
    CLASSIFIERS,
    adaboost,
    discriminant,
    ercf,
    forests,
    logistic,
    neighbours,
    networks,
    svm,
    vote,
    wishart,
)
from polcover.training.data.samples import Samples
from polcover.training.export import to_onnx
from polcover.training.fitting import fit
from tests.support import recipe

MEMBERS = [
    {"name": "knn", "k": 4},
    "discriminant",
    {"name": "elm", "hidden": 10},
    {"name": "svm", "c": 1, "gamma": 0.1},
]
SETTINGS = [
    *({"name": name} for name in CLASSIFIERS if name != "vote"),
    {"name": "svm", "kernel": "sigmoid"},
    {"name": "svm", "c": 1e4, "gamma": 0.01},
    *({"name": "discriminant", "form": form} for form in ("quadratic", "diagonal-linear", "diagonal-quadratic")),
    {"name": "network", "hidden": [16, 8], "activation": "tanh"},
    {"name": "vote", "members": MEMBERS},
    {"name": "vote", "members": ["network", "extra-trees"], "voting": "soft", "weights": [1, 2]},
]


def matrix_samples(classes, count=300, seed=0):
    rng = np.random.default_rng(seed)
    y = rng.permutation(count) % classes
    x = to_planes(simulate.wishart(np.array(list(simulate.COVERS.values()))[::-1], y, 6, rng)).T
    place = np.column_stack([np.zeros(count, int), rng.integers(0, 2000, (count, 2))])
    return Samples(
        tuple(f"elements/{name}" for name in plane_names("T3")),
        x,
        y,
        place,
        place,
        np.arange(count),
        np.ones(count),
        x[:, None][:, :0],
    )


def blobs(classes=4, count=400):
    rng = np.random.default_rng(0)
    y = np.arange(count) % classes
    return rng.normal(size=(classes, 5))[y] + rng.normal(size=(count, 5)) * rng.uniform(0.5, 1.5, (classes, 5))[y], y


@pytest.mark.parametrize("classes", [2, 5])
@pytest.mark.parametrize("settings", SETTINGS, ids=lambda s: "-".join(v for v in s.values() if isinstance(v, str)))
def test_onnx_gives_the_fitted_probabilities(settings, classes):
    samples, unseen = matrix_samples(classes), matrix_samples(classes, 2000, seed=1)
    samples.x[:10] = samples.x[10:20]  # the same pixel twice, sometimes with another label
    fitted = fit(
        SimpleNamespace(pool=samples, classes=range(classes), ground=SimpleNamespace(gap=16)),
        recipe(classifier=settings, features={"elements": {}}, decibels=False),
        0,
    )
    x = np.concatenate([unseen.x, samples.x, unseen.x[:50] * 30, np.zeros((1, 9), np.float32)])
    fitted = replace(fitted, rarity=np.linspace(0.5, 3, classes))
    for calibration in (None, Calibration(0.7), Calibration(1.2, 0.05)):
        session, expected = Session(to_onnx(fitted, calibration)), fitted.predict(x)
        if calibration:
            expected["probabilities"] = calibration.apply(expected["probabilities"], fitted.rarity)
        assert session.outputs == tuple(expected)
        for name in expected:
            np.testing.assert_allclose(session.run(x, name), expected[name], atol=1e-4, rtol=0)
    assert np.mean(session.run(unseen.x).argmax(1) == unseen.y) > 0.5 + 0.25 / classes
    np.testing.assert_allclose(session.run(unseen.x[:50] * np.float32(1e12)).sum(1), 1, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        ercf.ClusteringForest(3),
        svm.SupportVectorMachine(),
        neighbours.NeighbourVote(5, 2),
        discriminant.GaussianDiscriminant(),
        networks.ExtremeLearningMachine(),
        adaboost.BoostedVote(5),
        logistic.OneAgainstRest(),
        vote.WeightedVote((GaussianNB(), LogisticRegression()), (2, 1)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_own_estimators_keep_scikit_learns_contract(estimator):
    assert not [check for check in check_estimator(estimator, on_fail=None) if check["status"] == "failed"]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (discriminant.GaussianDiscriminant("linear", 1e-10), LinearDiscriminantAnalysis("lsqr")),
        (discriminant.GaussianDiscriminant("quadratic", 1e-10), QuadraticDiscriminantAnalysis(solver="eigen")),
        (discriminant.GaussianDiscriminant("diagonal-quadratic", 1e-10), GaussianNB()),
        (neighbours.NeighbourVote(5), KNeighborsClassifier(5)),
        (forests.TreeEnsemble(5, 2, False, 3), RandomForestClassifier(5, min_samples_leaf=2, random_state=3)),
        (forests.TreeEnsemble(5, 2, True, 3), ExtraTreesClassifier(5, min_samples_leaf=2, random_state=3)),
    ],
)
def test_probabilities_agree_with_scikit_learn(ours, theirs):
    x, y = blobs()
    np.testing.assert_allclose(*(e.fit(x[:300], y[:300]).predict_proba(x[300:]) for e in (ours, theirs)), atol=1e-6)


def test_svm_and_adaboost_pick_scikit_learns_classes():
    x, y = blobs()
    assert (
        np.mean(svm.SupportVectorMachine(gamma=0.1).fit(x, y).predict(x) == SVC(gamma=0.1).fit(x, y).predict(x)) > 0.98
    )
    boosted = adaboost.BoostedVote(20, 2).fit(x, y)
    assert (boosted.predict(x) == boosted.booster_.predict(x)).all()


def test_fuzzy_knn_by_hand():
    # The samples at 0 and 1 are each one neighbour of class 0 and one of class 1; that at 3 has two of class 0.
    fitted = neighbours.NeighbourVote(2, 2).fit([[0], [1], [3]], [0, 0, 1])
    first_class = (0.755 / 1.5**2 + 0.49 / 0.5**2) / (1 / 1.5**2 + 1 / 0.5**2)
    assert fitted.predict_proba([[2.5]])[0] == pytest.approx([first_class, 1 - first_class], abs=1e-5)


def test_detections_are_each_classs_own_logistic_regression():
    x, y = blobs()
    expected = [LogisticRegression(C=10, tol=1e-10).fit(x, y == label).predict_proba(x)[:, 1] for label in range(4)]
    np.testing.assert_allclose(logistic.OneAgainstRest(ridge=0.1).fit(x, y).detect(x).T, expected, atol=1e-5)


def test_wishart_is_the_textbook_distance_and_finds_the_looks():
    rng = np.random.default_rng(0)
    y = np.arange(3000) % 5
    tile = simulate.wishart(np.array(list(simulate.COVERS.values())), y, 6, rng).astype(complex)
    fitted = wishart.WishartLikelihood().fit(to_planes(tile, float).T, y)
    means = np.array([tile[y == label].mean(0) for label in range(5)])
    distance = np.linalg.slogdet(means)[1] + np.einsum("kij,nji->nk", np.linalg.inv(means), tile).real
    assert fitted.looks_ == pytest.approx(6, rel=0.1)
    np.testing.assert_allclose(
        fitted.predict_proba(to_planes(tile, float).T), softmax(-fitted.looks_ * distance, 1), atol=1e-6
    )


def test_ercf_scores_splits_by_normalised_mutual_information():
    rng = np.random.default_rng(0)
    y = rng.integers(0, 4, 200)
    left = rng.random(200) < 0.2 + 0.15 * y
    found = ercf.split_score(np.bincount(y).astype(float), np.bincount(y[left]).astype(float))
    assert found == pytest.approx(normalized_mutual_info_score(y, left))


def test_ercf_stops_at_the_first_good_enough_split():
    rng = np.random.default_rng(0)
    y = np.arange(200) % 2
    x = np.column_stack([y, rng.random((200, 3)), np.ones(200)])

    def informative_roots(**settings):
        forest = ercf.ClusteringForest(200, **settings).fit(x, y)
        assert (forest.predict(x) == y).all()
        return np.mean([tree.feature[0] == 0 for tree in forest.trees_])

    assert informative_roots(s_min=0.2, t_max=50) == 1
    assert informative_roots(s_min=0, t_max=50) == pytest.approx(1 / 4, abs=0.1)
    assert informative_roots(s_min=1, t_max=2) == pytest.approx(7 / 16, abs=0.1)
    assert len(ercf.ClusteringForest(1, n_min=201).fit(x, y).trees_[0].left) == 1


def test_differential_evolution_lets_one_good_member_outvote_two_bad_ones():
    rng = np.random.default_rng(0)
    truth = rng.integers(0, 3, 300)
    wrong = rng.integers(0, 3, 300)
    weights = vote.Vote(members=MEMBERS[:3]).evolve(np.eye(3)[[wrong, truth, wrong]], truth, 0)
    assert weights[1] > weights[0] + weights[2]
