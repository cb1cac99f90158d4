"""Samples and copies follow the labels within their bounds, and a series has a recipe of its own."""

import numpy as np
import pytest

from polcover.errors import InputError
from polcover.training.data.augmentation import Augmentation
from polcover.training.recipe import load_recipe, recipe_text
from tests.support import recipe, scene_of, train_on


@pytest.mark.parametrize(("samples", "expected"), [(40, 100), (300, 300), (2000, 500)])
def test_there_are_as_many_copies_as_samples_between_the_bounds(samples, expected):
    x, y = np.random.default_rng(0).random((samples, 3), np.float32), np.arange(samples) % 2
    copies, labels = Augmentation(copies=100, most_copies=500).apply(x, y, np.ones(2), 0)
    assert (len(copies), np.bincount(labels).tolist()) == (expected, [expected // 2] * 2)


def test_the_stated_share_of_copies_comes_from_seasons_that_end_early():
    x, y = np.zeros((100, 1), np.float32), np.arange(100) % 2
    augmentation = Augmentation(copies=20_000, jitter=(0.0,), days=5, cut=0.2)
    views = [np.full_like(x, number).__getitem__ for number in range(1, len(augmentation.seasons) + 1)]
    copies, _ = augmentation.apply(x, y, np.ones(2), 0, views, is_series=True)
    np.testing.assert_allclose(np.bincount(copies[:, 0].astype(int)) / 20_000, [0.8 / 5] * 5 + [0.2 / 3] * 3, atol=0.01)


def test_many_classes_share_the_most_samples(landscape):
    trained = train_on(scene_of(landscape[0]), landscape[1], recipe(sampling={"per_class": 150, "most": 200}))
    counts = np.bincount(trained.fitted.samples.y)
    assert counts.tolist() == [200 // len(counts)] * len(counts)


def test_a_series_is_handed_to_its_own_recipe_with_the_users_balance():
    default, series = load_recipe("default"), load_recipe("default-series")
    assert default.for_series() == series
    assert default.with_balance(0.2).for_series() == series.with_balance(0.2)


def test_a_recipe_names_the_one_for_series_beside_it_and_a_mistake_in_that_is_named(tmp_path):
    (mine := tmp_path / "mine.toml").write_text(recipe_text("default").replace('"default-series"', '"season.toml"'))
    (tmp_path / "season.toml").write_text(recipe_text("default-series").replace("trees = 64", "trees = 7"))
    assert load_recipe(str(mine)).for_series().classifier.trees == 7
    (tmp_path / "season.toml").write_text(recipe_text("default-series").replace("trees = 64", "tres = 7"))
    with pytest.raises(InputError, match=r"series: .*season\.toml.*did you mean 'trees'"):
        load_recipe(str(mine))
