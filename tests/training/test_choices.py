"""A recipe's choices, on simulated scenes."""

import html
import tomllib

import numpy as np
import pytest

from polcover import simulate
from polcover.errors import InputError
from polcover.registry.store import Registry
from polcover.training.assessment import candidates, choices, cross_validation
from polcover.training.assessment.comparison import compare
from polcover.training.data.patch_size import patch_size
from polcover.training.data.training_data import read_training_data
from polcover.training.publishing import publish
from polcover.training.recipe import Option, load_recipe, recipe_text
from tests.support import labelled, quick_recipe, recipe, run, scene_of, train_on

WINDOWS = {"blurred": {"speckle": "boxcar:41"}, "sharp": {}}


def made(trained):
    return {entry["choice"]: entry["chosen"] for entry in trained.choices}


def squares(side, seed=0, size=192):
    """Squares of the five covers in random order, and their labels."""
    rng = np.random.default_rng(seed)
    cover = np.kron(rng.integers(0, 5, (size // side,) * 2), np.ones((side, side), int))
    return scene_of(simulate.wishart(np.array(list(simulate.COVERS.values())), cover, 4, rng)), cover + 1


def one_spot_a_class(labels, side):
    """Six pixels square, in the middle of each class's first square."""
    spots = np.zeros_like(labels)
    for label in np.unique(labels):
        row, column = np.argwhere(labels == label)[0] + side // 2 - 3
        spots[row : row + 6, column : column + 6] = label
    return spots * (spots == labels)


def test_a_clearly_better_option_replaces_the_cautious_one_and_the_report_says_why(landscape, tmp_path):
    settings = recipe(choices={"<b>window</b>": WINDOWS, "trees": {"few": {}, "same": {"classifier": {"trees": 8}}}})
    trained = train_on(scene_of(landscape[0]), landscape[1], settings)
    assert made(trained) == {"<b>window</b>": "sharp", "trees": "few"}
    assert trained.onnx == train_on(scene_of(landscape[0]), landscape[1]).onnx

    window, trees = publish(trained, "m", Registry(tmp_path)).training["choices"]
    assert f"{100 * (window['scores']['sharp'] - window['scores']['blurred']):.1f} points better" in window["reason"]
    assert "no other was clearly better" in trees["reason"]
    page = (tmp_path / "m" / "1" / "report.html").read_text()
    assert "<b>" not in page
    assert window["reason"] in html.unescape(page)
    assert "<b>window</b> sharp, trees few" in run("models", "show", "m", "--registry", tmp_path)


def test_with_nothing_to_hold_out_the_first_option_that_suits_the_patches_is_taken():
    settings = recipe(choices={"window": {"wide": {"least_patch": 30, "speckle": "boxcar:9"}, "narrow": {}}})
    for side, expected in ((48, "wide"), (8, "narrow")):
        scene, labels = squares(side)
        [entry] = train_on(scene, one_spot_a_class(labels, side), settings).choices
        assert (entry["chosen"], entry["scores"]) == (expected, {"wide": None, "narrow": None})
        assert entry["reason"].startswith("Nothing could be held out")
        assert ("Patches are about" in entry["reason"]) == (expected == "narrow")


def test_an_option_is_tried_only_with_as_many_labels_as_it_is_for():
    options = {"few": {"most_patches": 3, "speckle": "boxcar:9"}, "many": {"fewest_patches": 3}, "any": {}}
    settings = recipe(choices={"window": options})
    scene, labels = squares(24)
    [few], [many] = (train_on(scene, own, settings).choices for own in (one_spot_a_class(labels, 24), labels))
    assert (few["chosen"], list(few["scores"])) == ("few", ["few", "any"])
    assert (many["chosen"], list(many["scores"])) == ("many", ["many", "any"])
    assert many["reason"].endswith("labelled patches a class: 'few'.")


@pytest.mark.parametrize("side", [12, 24, 48])
def test_patch_size_follows_the_side_of_simulated_squares(side):
    scene, labels = squares(side, size=384)
    assert patch_size(read_training_data([labelled(scene, labels)], recipe(), 0).windows) == pytest.approx(
        side, rel=0.3
    )


@pytest.mark.parametrize(
    ("regions", "mended", "expected"),
    [(40, 1, "cautious"), (40, 2, "cautious"), (40, 4, "bold"), (10, 2, "cautious"), (1, 1, "cautious")],
)
def test_a_gain_in_one_or_two_regions_is_not_enough(regions, mended, expected):
    region = np.repeat(np.arange(regions), 10)
    outcomes = {
        label: choices._Outcomes(right.astype(float), np.ones(len(region)), region)
        for label, right in (("cautious", region >= mended), ("bold", region >= 0))
    }
    assert choices._decide(outcomes, "cautious", regions)[0] == expected


def test_a_fold_is_scored_with_the_choice_that_the_other_folds_make(landscape, monkeypatch):
    """Each option is made right in one fold only. Choosing by all folds would score at least half."""
    settings = recipe(choices={"trees": {"a": {}, "b": {"classifier": {"trees": 7}}}})

    def right_in_one_fold(data, result, *_):
        y, first = data.pool.y[result.test], result.test[0] == folds[0].test[0]
        labels = y if first == (result.fitted.classifier.trees == 7) else (y + 1) % len(data.classes)
        return candidates.FoldMap(result.test, result.probabilities, labels)

    scenes = [labelled(scene_of(landscape[0]), landscape[1])]
    folds = candidates.Candidates(settings, lambda variant: read_training_data(scenes, variant, 0), 0).folds
    monkeypatch.setattr(candidates, "map_fold", right_in_one_fold)
    monkeypatch.setattr(cross_validation, "map_fold", right_in_one_fold)
    assert train_on(scenes[0].scene, landscape[1], settings).assessment.scores["held_out"]["by_fold"] == [0, 0]


def test_an_option_merges_into_tables_and_can_replace_or_remove_them():
    base = recipe(augmentation={"copies": 50, "balance": 1}, features={"context": {"texture": True}, "cloude": {}})

    def changed(**changes):
        return base.with_option(Option(**changes))

    assert changed() == base
    assert changed(augmentation={"copies": 70}).augmentation.model_dump(include={"copies", "balance"}) == {
        "copies": 70,
        "balance": 1,
    }
    assert changed(augmentation=False).augmentation is None
    assert changed(classifier={"name": "logistic"}).classifier.name == "logistic"
    assert list(changed(features={"cloude": False}).features) == ["context"]
    assert changed(features={"context": {"texture": False}}).features["context"].texture is False


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("context.cutoffs = [4", "context.cutofs = [4", r"choices\.method\.surroundings: .*did you mean 'cutoffs'"),
        ("least_patch = 17", "level_modl = false", "did you mean 'level_model'"),
        ("least_patch = 17", "validation.gap = 2", "unknown key 'validation'"),
        ("least_patch = 17", "classifier = false", r"choices\.method\.surroundings: classifier"),
        ("[choices.method.narrow]", "[choices.other.narrow]", "at least 2"),
        ("least_patch = 17", "smoothing.beta = [2, 4]", "single beta"),
        ("offset = 3.5", 'family = "crospol"', "level_model.family: .*did you mean 'crosspol'"),
        ('"mcsm/volume"', '"claude"', "did you mean 'cloude'"),
        ('"mcsm/volume"', '"cloude/alfa"', "did you mean 'alpha'"),
        ("doubt =", "dobut =", "calibrate: .*did you mean 'doubt'"),
    ],
)
def test_a_mistake_in_a_copy_of_the_default_is_named(tmp_path, old, new, message):
    assert old in recipe_text("default")
    (tmp_path / "mine.toml").write_text(recipe_text("default").replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        load_recipe(str(tmp_path / "mine.toml"))


def test_the_default_maps_narrow_fields_that_lie_side_by_side(tmp_path):
    scene, truth = squares(8)
    trained = train_on(scene, truth * (np.indices(truth.shape)[1] < 96), load_recipe(quick_recipe("default", tmp_path)))
    assert list(made(trained)) == list(tomllib.loads(recipe_text("default"))["choices"])
    assert trained.choices[0]["cautious"] == "narrow"
    assert made(trained)["method"] in ("narrow", "surroundings")
    accuracy = np.mean((trained.model().classify(scene).labels == truth)[:, 112:])
    low, high = trained.assessment.scores["held_out"]["interval"]
    assert accuracy > 0.9
    assert low - 0.02 < accuracy < high + 0.02


def test_compare_leaves_out_a_family_that_a_choice_names(landscape):
    settings = recipe(choices={"window": {"small": {}, "large": {"features": {"local": {"windows": [41]}}}}})
    results = compare([labelled(scene_of(landscape[0]), landscape[1])], [settings], "families")
    assert {result["without"]: result["features"] for result in results} == {None: 29, "local": 8, "cloude": 21}


def test_a_list_of_betas_is_a_choice_whose_cautious_option_is_the_middle_one(landscape):
    settings = recipe(speckle="none", features={"pauli": {}}, smoothing={"beta": [2, 0, 100]})
    trained = train_on(scene_of(landscape[0]), landscape[1], settings)
    [entry] = trained.choices
    assert (entry["choice"], entry["cautious"], entry["chosen"]) == ("beta", "0", "2")
    assert trained.assessment.smoothing.beta == 2
