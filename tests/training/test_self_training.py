import numpy as np
from scipy import ndimage
from sklearn.neighbors import KNeighborsClassifier

from polcover import simulate
from polcover.features.plan import FeatureImage
from polcover.training.self_training import SelfTraining, UnlabelledPoints
from tests.support import cautious_recipe, recipe, scene_of, train_on


class Given:
    """A point's one feature is its probability of class 1."""

    def predict_proba(self, x):
        return np.hstack([1 - x, x])


def sure_points(points, **settings):
    return SelfTraining(**settings).sure_points(Given(), points)


def test_self_training_takes_the_valid_points_four_pixels_apart():
    plane = np.arange(20, dtype="f4").reshape(4, 5)
    assert UnlabelledPoints.over(FeatureImage([plane], plane != 2), 2).x.ravel().tolist() == [0, 4, 10, 12, 14]


def test_a_doubtful_point_takes_the_label_of_its_field_and_a_border_gets_none():
    row = np.float32([1, 0.4, 1, 1, 0, 0, 0])  # the means are 0.7, 0.8, 0.8, 2/3, 1/3, 0 and 0
    x, y = sure_points(UnlabelledPoints(row[:, None], np.ones((1, 7), bool)), margin=0.35)
    assert (x.ravel().tolist(), y.tolist()) == (row[[0, 1, 2, 5, 6]].tolist(), [1, 1, 1, 0, 0])


def test_the_boundary_moves_to_the_gap_between_simulated_fields():
    """Class 1 is labelled at 10, but its other field lies around 6, and a fifth of that is nearer to class 0."""
    rng = np.random.default_rng(0)
    fields = np.hstack([rng.normal(mean, 1.2, (40, 20)) for mean in (0, 6)]).astype("f4")
    points = UnlabelledPoints(fields.reshape(-1, 1), np.ones(fields.shape, bool))
    y = np.repeat([0, 1], 200)
    x = rng.normal(10 * y, 0.1)[:, None].astype("f4")

    def recall(estimator):
        return estimator.predict(fields[:, 20:].reshape(-1, 1)).mean()

    def fit(*examples):
        return KNeighborsClassifier().fit(*examples)

    assert recall(fit(x, y)) < 0.85
    assert recall(SelfTraining(share=1).refit(fit, x, y, [points], None, 0)) > 0.97


def test_with_no_sure_point_the_model_is_that_of_the_labels_alone(landscape):
    def onnx(**settings):
        return train_on(scene_of(landscape[0]), landscape[1], recipe(classifier={"name": "logistic"}, **settings)).onnx

    assert onnx(self_training={"margin": 1}) == onnx() != onnx(self_training={})


def test_labels_spread_far_within_a_field_and_not_across_its_edge():
    row = np.float32([0.9] * 4 + [0.4] * 4 + [0.3] * 8)  # the first field's second half is doubtful
    levels = np.float32([[[-10] * 8 + [-15] * 8]])
    points = UnlabelledPoints(row[:, None], np.ones((1, 16), bool), levels)
    assert sure_points(points, margin=0.1)[1].tolist() == [1] * 8 + [0] * 8
    assert sure_points(points._replace(levels=None), margin=0.1)[1].sum() == 5


def test_a_faint_edge_holds_where_the_classes_are_even():
    row, levels = np.float32([0.1] * 14 + [0.7] * 4 + [0.1] * 14), np.float32([-10] * 14 + [-9] * 4 + [-10] * 14)
    points = UnlabelledPoints(row[:, None], np.ones((1, 32), bool), levels[None, None] + np.float32([0.1, -0.1] * 16))
    assert sure_points(points, margin=0.1)[1].sum() == 0
    assert sure_points(points, margin=0.1, edge_spreads=2.5)[1].tolist() == (row > 0.5).tolist()


def test_the_default_keeps_a_rare_simulated_class_that_is_one_and_a_half_decibels_from_a_common_one(tmp_path):
    rng, covers = np.random.default_rng(0), np.array(list(simulate.COVERS.values()))
    numbers = simulate.fields((288, 288), 40, rng)
    cover = np.array([0, 1, 2, 2, 2, 2, 2, 3])[np.arange(numbers.max() + 1) % 8]
    means = np.array([*covers[:3], covers[2] * 10**0.15])[cover] * 10 ** rng.normal(0, 0.02, (len(cover), 1, 1))
    tile, truth = simulate.wishart(means, numbers, 4, rng), (cover[numbers] + 1).astype(np.uint8)
    labels = np.zeros_like(truth)
    for label in range(1, 5):
        for y, x in rng.choice(np.argwhere(ndimage.binary_erosion(truth == label, np.ones((15, 15)))), 3):
            labels[y - 4 : y + 5, x - 4 : x + 5] = label
    found = (
        train_on(scene_of(tile), labels, cautious_recipe("default", tmp_path)).model().classify(scene_of(tile)).labels
    )
    assert min(np.mean(found[truth == label] == label) for label in (3, 4)) > 0.85
