"""Each paper's claim on the real scenes. Figures are overall accuracy in percent, without the MRF unless said."""

import time
import tomllib
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA, SCENES, accuracy, split, table
from polcover.arrays import Array
from polcover.formats import open_scene
from polcover.formats.labels import Labels
from polcover.options import validated
from polcover.scene import Scene
from polcover.smoothing.settings import Smoothing
from polcover.timing import Stopwatch
from polcover.training.assessment.cross_validation import Assessment
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.training_data import read_training_data
from polcover.training.export import to_onnx
from polcover.training.fitting import fit
from polcover.training.publishing import Trained
from polcover.training.recipe import Recipe, recipe_text

CASES = [(scene, name) for scene, apart in SCENES.items() for name in ("random", apart)]
HEADINGS = ("", *(f"{scene} {name}" for scene, name in CASES))


class Result(NamedTuple):
    accuracy: float
    fit_seconds: float
    classify_seconds: float


@cache
def scene_named(name: str) -> Scene:
    return open_scene(DATA / name / "T3").read()


def settings(recipe: str, **changes: Any) -> dict[str, Any]:
    return {"name": recipe} | tomllib.loads(recipe_text(recipe)) | changes


def trial(values: dict[str, Any], scene: Scene, train: Array, test: Array, beta: float = 0, seed: int = 0) -> Result:
    """Fit as `polcover train` does, less the validation report, and score the served model."""
    recipe, stopwatch = validated(Recipe, values, "benchmark"), Stopwatch()
    data = read_training_data([LabelledScene(scene, Labels(train))], recipe, seed)
    with threadpool_limits(1):
        start = time.perf_counter()
        fitted = fit(data, recipe, seed)
        seconds = time.perf_counter() - start
    model = Trained(recipe, seed, data, fitted, Assessment(None, Smoothing(beta=beta), {}), to_onnx(fitted), 0).model()
    labels = model.classify_tile(scene, stopwatch=stopwatch).labels
    return Result(accuracy(labels, test), seconds, stopwatch.seconds["classify"])


def results(values: dict[str, Any], beta: float = 0) -> list[Result]:
    return [trial(values, scene_named(scene), *split(scene, name), beta) for scene, name in CASES]


def row(title: str, found: list[Result]) -> tuple[str, ...]:
    return title, *(f"{result.accuracy:.1f}" for result in found)


def zou() -> Iterator[tuple[str, ...]]:
    types = settings("zou2010")["features"]
    singles = [results(settings("zou2010", features={name: types[name]}, selection="all")) for name in types]
    yield row("ERCF, best single type (chosen on the test pixels)", [max(case) for case in zip(*singles, strict=True)])
    yield row("ERCF, automatic combination", results(settings("zou2010")))
    yield row("ERCF, automatic combination, MRF", results(settings("zou2010"), beta=4))
    forest, machine = (results(settings("zou2010", selection="heuristic", classifier=name)) for name in ("ercf", "svm"))
    yield row("ERCF, heuristic set", forest)
    yield row("SVM, heuristic set", machine)
    pairs = list(zip(forest, machine, strict=True))
    yield "SVM's time over ERCF's: tuning and fitting", *(f"{b.fit_seconds / a.fit_seconds:.0f}x" for a, b in pairs)
    yield "SVM's time over ERCF's: classifying", *(f"{b.classify_seconds / a.classify_seconds:.1f}x" for a, b in pairs)


def huang() -> Iterator[tuple[str, ...]]:
    scene = scene_named("sanfrancisco")
    three = [np.where(labels >= 3, labels, 0) for labels in split("sanfrancisco", "random")]
    vote = settings("huang2017")["classifier"]
    members = {f"{member.get('kernel', '')} {member['name']}".strip(): member for member in vote["members"]}
    for title, classifier in (members | {"weighted vote": vote}).items():
        values = settings("huang2017", classifier=classifier)
        draws = [trial(values, scene, *three, seed=seed).accuracy for seed in range(3)]
        yield *row(title, results(values)), f"{np.mean(draws):.1f}"
    smoothed = [trial(values, scene, *three, beta=2, seed=seed).accuracy for seed in range(3)]
    yield *row("weighted vote, MRF", results(values, beta=2)), f"{np.mean(smoothed):.1f}"


def zhang() -> Iterator[tuple[str, ...]]:
    yield row("MCSM", results(settings("zhang2010", features={"mcsm": {}}, selection="all")))
    yield row("MCSM and GLCM", results(settings("zhang2010", selection="all")))
    yield row("MCSM and GLCM, backward selection", results(settings("zhang2010")))


def li() -> Iterator[tuple[str, ...]]:
    yield row("Wishart", results(settings("wishart", speckle="boxcar:5", sampling={"per_class": 30})))
    yield row("Network, 16 features", results(settings("li2013", selection="all", classifier="network")))
    yield row("SVM, 16 features", results(settings("li2013", selection="all")))
    yield row("SVM, genetic selection", results(settings("li2013")))


def earsel() -> Iterator[tuple[str, ...]]:
    features = settings("stepwise-logistic")["features"]
    yield row("All features", results(settings("stepwise-logistic")))
    for gone in ("despeckled", "amplitudes"):
        rest = {name: options for name, options in features.items() if name != gone}
        yield row(f"Without {gone}", results(settings("stepwise-logistic", features=rest)))


if __name__ == "__main__":
    table("Zou", HEADINGS, zou())
    table("Huang", (*HEADINGS, "sanfrancisco, 3 classes"), huang())
    table("Zhang", HEADINGS, zhang())
    table("Li", HEADINGS, li())
    table("EARSeL", HEADINGS, earsel())
