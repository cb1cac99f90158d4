import io
import json
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from polcover import simulate
from polcover.errors import InputError
from polcover.labels.class_table import ClassTable
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from polcover.training.recipe import built_in_names, load_recipe, recipe_text
from tests.support import ONE_DATE_RECIPES, npy, quick_recipe, refusal, run, scene_of, train_on

HOSTILE = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_built_in_recipes():
    assert built_in_names() == [
        "default",
        "default-series",
        "huang2017",
        "li2013",
        "stepwise-logistic",
        "wishart",
        "zhang2010",
        "zou2010",
    ]


@pytest.mark.parametrize(("name", "count"), [("zou2010", 43), ("li2013", 16), ("zhang2010", 17)])
def test_a_recipe_has_its_papers_number_of_features(name, count):
    assert len(load_recipe(name).plan({"main": "T3"}).selected) == count


@pytest.mark.parametrize("name", ONE_DATE_RECIPES)
def test_a_recipe_trains_reports_and_answers_over_http(name, landscape, tmp_path, make_client):
    settings = load_recipe(quick_recipe(name, tmp_path))
    settings = settings.model_copy(update={"validation": settings.validation.model_copy(update={"folds": 2, "gap": 4})})
    trained = train_on(scene_of(landscape[0]), landscape[1], settings, table=ClassTable({10: HOSTILE}, {}))
    manifest = publish(trained, "m", Registry(tmp_path))

    tile, truth = simulate.landscape((90, 90), seed=5)
    url = f"/v1/models/m/classify?matrix=T3&outputs={','.join(manifest.outputs)}"
    response = make_client(registry=str(tmp_path)).post(url, data=npy(tile), content_type="application/x-npy")
    answer = np.load(io.BytesIO(response.data))
    assert np.mean(answer["labels"] == 10 * truth) > 0.8
    if name == "stepwise-logistic":
        np.testing.assert_allclose(
            answer["detections"] / answer["detections"].sum(0), answer["probabilities"], atol=1e-4
        )

    page = Page((tmp_path / "m" / "1" / "report.html").read_text())
    assert [attrs["src"][:11] for _, attrs in page.tags if "src" in attrs or "href" in attrs] == ["data:image/"] * 4
    assert HOSTILE in page.text
    assert "script" not in [tag for tag, _ in page.tags]
    assert page.text.index(f"{100 * manifest.scores['held_out']['overall_accuracy']:.1f}%") < page.text.index(
        "on random pixels"
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("per_class", "per_clas", "sampling: unknown key 'per_clas'; did you mean 'per_class'"),
        ("[sampling]", "[samplng]", "did you mean 'sampling'"),
        ("s_min", "smin", "did you mean 's_min'"),
        ('name = "ercf"', 'name = "erfc"', "did you mean 'ercf'"),
        ("features.pauli", "features.paul", "did you mean 'pauli'"),
        ('only = ["c11"', 'onyl = ["c11"', "covariance: unknown key 'onyl'; did you mean 'only'"),
        ('"entropy"', '"entrop"', "did you mean 'entropy'"),
        ("trees = 20", "trees = 0", "classifier.trees"),
        ("trees = 20", "trees = ", "not valid TOML"),
        ("patch = 12", "patch = 9", "even number"),
    ],
)
def test_a_mistake_in_a_recipe_is_named(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(recipe_text("zou2010").replace(old, new))
    with pytest.raises(InputError, match=message):
        load_recipe(str(tmp_path / "mine.toml")).plan({"main": "T3"})


def test_wishart_needs_the_plain_matrix(tmp_path):
    (tmp_path / "mine.toml").write_text(recipe_text("wishart").replace("decibels = false", ""))
    assert "decibels = false" in refusal("recipes", tmp_path / "mine.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_copied_recipe_opens_however_it_is_saved(tmp_path, encoding):
    (tmp_path / "li2013.toml").write_bytes(
        ("# été\n" + run("recipes", "li2013")).replace("\n", "\r\n").encode(encoding)
    )
    assert load_recipe(str(tmp_path / "li2013.toml")) == load_recipe("li2013")


def test_compare_ranks_recipes_and_shows_what_each_family_and_layer_is_worth(landscape, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("scene.npz", **{"L/T3": landscape[0], "noise/I": np.random.default_rng(0).gamma(4, size=(96, 120))})
    Image.fromarray(landscape[1]).save("labels.png")
    (tmp_path / "mine.toml").write_text(
        'speckle = "boxcar:5"\nclassifier = "discriminant"\nvalidation = {gap = 4}\n'
        '[features.pauli]\n[features."noise/glcm"]'
    )
    command = ("compare", "scene.npz", "--labels", "labels.png", "--recipes")
    results = json.loads(run(*command, "mine.toml,wishart", "--leave-out", "layers", "--json"))
    accuracies = [result["held_out"]["overall_accuracy"] for result in results]
    assert accuracies == sorted(accuracies, reverse=True)
    assert [result["without"] == "L" for result in results] == [False] * 4 + [True] * 2
    assert len({result["held_out"]["pixels"] for result in results}) == 1
    assert run(*command, "mine.toml", "--leave-out", "families").splitlines()[4].startswith("mine without pauli")
