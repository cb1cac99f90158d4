"""Each paper's claim on the real scenes. Figures are overall accuracy in percent, without the MRF unless said."""

import sys
import time
import tomllib
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage
from threadpoolctl import threadpool_limits

from benchmarks.cases import splits
from benchmarks.common import DATA, SCENES, accuracy, split, table
from polcover.arrays import Array
from polcover.labels.base import Labels
from polcover.options import validated
from polcover.runtime.timing import Stopwatch
from polcover.scene import Scene
from polcover.scenes import open_scene
from polcover.smoothing.settings import Smoothing
from polcover.training.assessment.cross_validation import Assessment
from polcover.training.data.labelled import LabelledScene
from polcover.training.data.training_data import read_training_data
from polcover.training.export import to_onnx
from polcover.training.fitting import fit
from polcover.training.publishing import Trained
from polcover.training.recipe import Recipe, recipe_text

CASES = [(scene, name) for scene, apart in SCENES.items() for name in ("random", apart)]
HEADINGS = ("", *(f"{scene} {name}" for scene, name in CASES))
WATER, URBAN, VEGETATION = 3, 4, 5
# Left of this column, San Francisco is flat and its streets form one grid.
WEST = 560


class Result(NamedTuple):
    accuracy: float
    fit_seconds: float
    classify_seconds: float


@cache
def scene_named(name: str) -> Scene:
    return open_scene(DATA / name / "T3").read()


def settings(recipe: str, **changes: Any) -> dict[str, Any]:
    """A built-in recipe that classifies every pixel, as the papers do."""
    values = {"name": recipe} | tomllib.loads(recipe_text(recipe))
    return values | {"grid": values.get("grid", {}) | {"stride": 1}} | changes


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


def zou_on_other_fields() -> Iterator[tuple[str, ...]]:
    """Flevoland's `fields` split with the seeds 0 to 6, since one seed says little."""
    truth, types = sum(split("flevoland", "random")), settings("zou2010")["features"]
    variants = {name: {"features": {name: types[name]}, "selection": "all"} for name in ("huynen", "coherency")}
    for title, changes in (variants | {"automatic combination": {}, "all nine types": {"selection": "all"}}).items():
        by_seed = (splits.fields(truth, seed) for seed in range(7))
        found = [trial(settings("zou2010", **changes), scene_named("flevoland"), *own).accuracy for own in by_seed]
        yield title, f"{np.mean(found):.1f}"


def squares(mask: Array, side: int, count: int, rng: np.random.Generator) -> Array:
    """`count` random squares that lie wholly within the mask, and do not overlap while there is room."""
    free, chosen = ndimage.minimum_filter(mask, side, mode="constant"), np.zeros(mask.shape, bool)
    for _ in range(count):
        if free.any():
            centre = np.zeros(mask.shape, bool)
            centre.flat[rng.choice(np.flatnonzero(free))] = True
            chosen |= ndimage.maximum_filter(centre, side)
            free &= ~ndimage.maximum_filter(centre, 2 * side - 1)
    return chosen


def huangs_split(seed: int, whole_city: bool) -> tuple[Array, Array]:
    """Five squares of 20 x 20 a class train. 112,500 pixels test, in other squares that lie wholly within a class."""
    truth, rng = np.array(Image.open(DATA / "sanfrancisco" / "labels.png")), np.random.default_rng(seed)
    if not whole_city:
        truth[:, WEST:] *= truth[:, WEST:] != URBAN
    train = sum(label * squares(truth == label, 20, 5, rng) for label in (WATER, URBAN, VEGETATION)).astype(np.uint8)
    test = np.zeros_like(train)
    for label in (VEGETATION, URBAN, WATER):
        # Vegetation has room for fewer than its third of the squares, and the other two make that up.
        wanted = (180 - np.count_nonzero(test) // 625) // (label - WATER + 1)
        test[squares((truth == label) & (train == 0), 25, wanted, rng)] = label
    return train, test


def huang() -> Iterator[tuple[str, ...]]:
    vote = settings("huang2017")["classifier"]
    members = {f"{member.get('kernel', '')} {member['name']}".strip(): member for member in vote["members"]}
    for title, classifier in (members | {"weighted vote": vote}).items():
        yield row(title, results(settings("huang2017", classifier=classifier)))
    yield row("weighted vote, MRF", results(settings("huang2017"), beta=2))


def huangs_protocol() -> Iterator[tuple[str, ...]]:
    variants = {
        "weighted vote": settings("huang2017"),
        "weighted vote, Pauli powers alone": settings("huang2017", features={"pauli": {}}, selection="all"),
    }
    for title, values in variants.items():
        draws = [
            [
                trial(values, scene_named("sanfrancisco"), *huangs_split(seed, whole), seed=seed).accuracy
                for seed in (1, 2, 3)
            ]
            for whole in (True, False)
        ]
        yield title, *(f"{np.mean(own):.1f} ({min(own):.1f} to {max(own):.1f})" for own in draws)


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
    for part in (zou, zou_on_other_fields, huang, huangs_protocol, zhang, li, earsel):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            others = {huangs_protocol: ("", "The whole city", "The western grid"), zou_on_other_fields: ("", "Mean")}
            table(part.__name__, others.get(part, HEADINGS), part())
