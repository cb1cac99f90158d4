"""The default recipe on labels and sensors as users have them, beside a plain forest and `wishart`.

python -m benchmarks.trials [TRIAL ...] [--seeds 1 2 3] [--recipe default]
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks import parcels
from benchmarks.cases import scores, single_dates, splits, with_data
from benchmarks.cases.chips import Chip, Classifier, Fold, pooled_scores
from benchmarks.common import DATA, table
from benchmarks.forests import plain_forest
from polcover import simulate
from polcover.arrays import Array
from polcover.labels.base import Labels
from polcover.labels.reading import read_labels
from polcover.matrices import to_planes
from polcover.registry.manifest import Manifest
from polcover.scene import Scene, build_scene
from polcover.scenes import open_scene
from polcover.scenes.source import grid_of
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe, load_recipe

_TURN_DEGREES = 40


def unseen_fields(seed: int) -> list[Fold]:
    """Flevoland's `fields` split."""
    [([chip], _)] = single_dates.TRIALS["flevoland-3"](seed)
    return [tuple([chip._replace(labels=part)] for part in splits.fields(chip.truth, seed))]


def turned(seed: int) -> list[Fold]:
    """`flevoland-3` on a grid that is turned, by nearest neighbours, so that the fields' edges are oblique."""

    def turn(image: Array) -> Array:
        return ndimage.rotate(image, _TURN_DEGREES, axes=(-1, -2), order=0, cval=np.nan if image.ndim == 3 else 0)

    [fold] = single_dates.TRIALS["flevoland-3"](seed)
    layers = {name: turn(planes) for name, planes in fold[0][0].layers.items()}
    return [tuple([Chip(layers, turn(chip.labels), turn(chip.truth))] for [chip] in fold)]


def alike(seed: int) -> list[Fold]:
    """Simulated fields of six classes, with three squares a class. A rare one is a common one made 1.5 dB brighter."""
    rng, covers = np.random.default_rng(seed), np.array(list(simulate.COVERS.values()))
    numbers = simulate.fields((384, 384), 48, rng)
    cover = np.array([0, 1, 2, 2, 2, 2, 3, 4, 4, 5])[rng.permutation(numbers.max() + 1) % 10]
    means = np.array([*covers, covers[2] * 10**0.15])[cover] * 10 ** rng.normal(0, 0.03, (len(cover), 1, 1))
    layers, truth = {"L": to_planes(simulate.wishart(means, numbers, 4, rng))}, (cover[numbers] + 1).astype(np.uint8)
    truth[0, 0] = 0  # the split takes the smallest value to be unlabelled
    return [tuple([Chip(layers, part, truth)] for part in splits.drawn(truth, seed))]


TRIALS = single_dates.TRIALS | parcels.TRIALS | {"fields": unseen_fields, "turned": turned, "alike": alike}
# These have no random part but the colour of a checkerboard, and run once.
FIXED = ("floods-across", "floods-within", "terramesh")
SCORES = ("overall", "class average", "border", "calibration error", "sure", "right when sure")


class Run(NamedTuple):
    """A trial's scores on one seed, the manifest of each of its folds' models, and their mean time to train."""

    scores: dict[str, float]
    manifests: Sequence[Manifest]
    seconds: float


def scene_of(chip: Chip) -> Scene:
    return build_scene({name: ("T3" if len(p) == 9 else "C2", p.copy()) for name, p in chip.layers.items()})


def run(folds: Sequence[Fold], recipe: Recipe) -> Run:
    manifests, seconds = [], []

    def method(chips: Sequence[Chip]) -> Classifier:
        start = time.perf_counter()
        model = trainer.train([LabelledScene(scene_of(chip), Labels(chip.labels)) for chip in chips], recipe).model()
        seconds.append(time.perf_counter() - start)
        manifests.append(model.manifest)

        def classify(chip: Chip) -> tuple[Array, Array]:
            prediction = model.classify(scene_of(chip))
            return prediction.labels, prediction.confidence

        return classify

    return Run(pooled_scores(folds, method), manifests, float(np.mean(seconds)))


def shore(recipe: Recipe | None) -> dict[str, float]:
    """`scores.shore` for a recipe, or with None for the plain forest."""
    folder = DATA / "alos1-geocoded"
    scene = open_scene(folder / "T3").read()
    labels = read_labels(folder / "shapefiles", grid_of(scene))
    if recipe:
        found = trainer.train([LabelledScene(scene, labels)], recipe).model().classify(scene).labels
    else:
        chip = Chip({"L": np.where(scene.valid, scene.layers["main"].planes, np.nan)}, labels.ids, labels.ids)
        found, _ = plain_forest([chip])(chip)
    [water] = [number for number, name in labels.names.items() if name == "water"]
    return scores.shore(found == water)


def own_estimate(manifest: Manifest) -> str:
    """The accuracy that training told its user to expect, with its interval."""
    parts = []
    for key, word in (("held_out", ""), ("held_out_scenes", "scenes ")):
        if found := manifest.scores[key]:
            interval = " ({:.0f}-{:.0f})".format(*np.multiply(found["interval"], 100)) if found["interval"] else ""
            parts.append(f"{word}{100 * found['overall_accuracy']:.1f}{interval}")
    return ", ".join(parts) or "none"


def tally(manifests: Sequence[Manifest]) -> str:
    """How often validation left the cautious option, and for which."""
    records = [record for manifest in manifests for record in manifest.training["choices"]]
    counts = Counter(f"{r['choice']} {r['chosen']}" for r in records if r["chosen"] != r["cautious"])
    return ", ".join(f"{option} ({count} of {len(manifests)})" for option, count in counts.items()) or "none"


def main(names: Sequence[str], seeds: Sequence[int], recipe: Recipe) -> None:
    runs: dict[str, dict[int, Run]] = {}
    wishart = load_recipe("wishart")

    def rows() -> Iterator[tuple[str, ...]]:
        for name in (name for name in with_data(names) if name != "shore"):
            folds = {seed: TRIALS[name](seed) for seed in ((0,) if name in FIXED else seeds)}
            runs[name] = {seed: run(own, recipe) for seed, own in folds.items()}
            figures = [
                *([found.scores[score] for found in runs[name].values()] for score in SCORES),
                [pooled_scores(own, plain_forest)["overall"] for own in folds.values()],
                [run(own, wishart).scores["overall"] for own in folds.values()],
            ]
            seconds = max(found.seconds for found in runs[name].values())
            yield name, *(f"{np.mean(values):.1f}" for values in figures), f"{min(figures[0]):.1f}", f"{seconds:.0f}"

    headings = (*(score.capitalize() for score in SCORES), "Plain forest", "`wishart`", "Worst seed", "Training, s")
    table(f"Trials of `{recipe.name}`, %", ("Trial", *headings), rows())
    table(
        "The models' own held-out figures and 95% intervals, beside the true score",
        ("Trial", "Seed", "True", "Held out, for each model", "Options that beat the cautious one"),
        (
            (name, seed, f"{found['overall']:.1f}", "; ".join(map(own_estimate, manifests)), tally(manifests))
            for name, by_seed in runs.items()
            for seed, (found, manifests, _) in by_seed.items()
        ),
    )
    if "shore" in names:
        methods = {f"`{recipe.name}`": recipe, "Plain forest": None, "`wishart`": wishart}
        found = ((title, *(f"{value:.1f}" for value in shore(method).values())) for title, method in methods.items())
        table("The shore of alos1-geocoded, %", ("Method", "Sea near land found", "Land called water"), found)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TRIAL", help=f"any of {', '.join(TRIALS)} and shore")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--recipe", default="default")
    arguments = parser.parse_args()
    if strange := set(arguments.names) - {*TRIALS, "shore"}:
        parser.error(f"there is no trial {min(strange)}")
    main(arguments.names or [*TRIALS, "shore"], arguments.seeds, load_recipe(arguments.recipe))
