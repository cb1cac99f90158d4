"""The default recipe on one date, with labels and sensors as users have them, beside a plain forest.

python -m benchmarks.trials [TRIAL ...] [--seeds 1 2 3] [--recipe default]
"""

import argparse
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from benchmarks import parcels
from benchmarks.cases import scores, single_dates, splits, with_data
from benchmarks.cases.chips import Chip, Fold, pooled_scores
from benchmarks.common import DATA, SEEDS, table
from benchmarks.forests import plain_forest
from benchmarks.method import Method
from polcover import simulate
from polcover.arrays import Array
from polcover.labels.reading import read_labels
from polcover.matrices import to_planes
from polcover.scenes import open_scene
from polcover.scenes.source import grid_of
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe, load_recipe

_TURN_DEGREES = 40


def with_split(scene: str, split: Callable[[Array, int], splits.Split], seed: int) -> list[Fold]:
    [([chip], _)] = single_dates.drawn(scene, 1, seed)
    return [tuple([chip._replace(labels=part)] for part in split(chip.truth, seed))]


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


TRIALS = {
    **single_dates.TRIALS,
    "turned": turned,
    "alike": alike,
    "fields": partial(with_split, "flevoland", splits.fields),
    **{f"{scene}-random": partial(with_split, scene, splits.random) for scene in ("flevoland", "sanfrancisco")},
    **parcels.TRIALS,
}
# These have no random part but the colour of a checkerboard, and run once, on seed 0.
FIXED = ("floods-across", "floods-within", "terramesh", "belgium", "myanmar")
SCORES = ("overall", "class average", "border", "calibration error", "sure", "right when sure")


def seeds_of(trial: str, seeds: Sequence[int]) -> Sequence[int]:
    return (0,) if trial in FIXED else seeds


def means(runs: Sequence[dict[str, float]], names: Sequence[str] = SCORES) -> list[str]:
    return [f"{np.mean([run[name] for run in runs]):.1f}" for name in names]


def rows(names: Sequence[str], seeds: Sequence[int], recipe: Recipe) -> Iterator[tuple[str, ...]]:
    for name in with_data(names):
        runs, peers, held = [], [], []
        for folds in map(TRIALS[name], seeds_of(name, seeds)):
            runs.append(pooled_scores(folds, method := Method(recipe)))
            peers.append(pooled_scores(folds, plain_forest))
            [own, *others] = (model.scores["held_out"] for model in method.models.values())
            if own and own["interval"] and not others:
                held.append(own["interval"][0] <= runs[-1]["overall"] / 100 <= own["interval"][1])
        (overall, *figures), each = means(runs), [run["overall"] for run in runs]
        spread = f"{min(each):.0f} to {max(each):.0f}" if len(each) > 1 else ""
        yield name, overall, spread, *figures, f"{sum(held)} of {len(held)}" if held else "", *means(peers, SCORES[:1])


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


def arguments(description: str, trials: Collection[str], seeds: list[int]) -> tuple[list[str], list[int], Recipe]:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("names", nargs="*", metavar="TRIAL", help=f"any of {', '.join(trials)}")
    parser.add_argument("--seeds", nargs="+", type=int, default=seeds)
    parser.add_argument("--recipe", default="default")
    given = parser.parse_args()
    if strange := set(given.names) - set(trials):
        parser.error(f"there is no trial {min(strange)}")
    return given.names or list(trials), given.seeds, load_recipe(given.recipe)


if __name__ == "__main__":
    names, seeds, recipe = arguments(__doc__, [*TRIALS, "shore"], SEEDS)
    headings = ("Trial", "Overall", "Range", *map(str.capitalize, SCORES[1:]), "In its own interval", "Plain forest")
    table("One date", headings, rows([name for name in names if name != "shore"], seeds, recipe))
    if "shore" in names:
        methods = {"polcover": recipe, "Plain forest": None}
        found = ((title, *(f"{value:.1f}" for value in shore(method).values())) for title, method in methods.items())
        table("The shore", ("On ALOS", "Sea within 8 pixels of land that is found", "Land called water"), found)
