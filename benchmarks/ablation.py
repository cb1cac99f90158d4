"""What each step of the default recipes earns, and whether their choice beats one option or the mean of all.

python -m benchmarks.ablation [one-date] [series] [choice]
"""

import sys
import tomllib
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from benchmarks import trials
from benchmarks.cases import series, with_data
from benchmarks.cases.chips import Chip, Classifier, Fold, pooled_scores
from benchmarks.common import table
from benchmarks.method import Method, cautious, without_validation
from polcover.arrays import Array
from polcover.training.recipe import Option, Recipe, load_recipe

# None of these seeds is reported elsewhere.
SEED = 301
TRIALS = trials.TRIALS | series.TRIALS | {"register": lambda seed: series.register(seed, 2000)}
# Each step, and the change to a recipe that takes it out. Those under `_NEEDS` are only in some options.
ONE_DATE = {
    "Texture": "features.context.texture = false",
    "Decompositions": "features.context.decompositions = []",
    "Noise on the copies": "augmentation.jitter = [0]",
    "Balance": "augmentation.balance = 0",
    "The level model": "level_model = false",
    "The MRF": "smoothing.beta = 0",
    "Self-training": "self_training = false",
    "Its averaging within edges": "self_training.edges = false",
    "Mixed copies": "augmentation.mix = 0",
}
_NEEDS = {"Self-training", "Its averaging within edges", "Mixed copies"}
SERIES = {
    "Averaging within fields": "features.season.cutoffs = []",
    "Noise on the copies": "augmentation.jitter = [0]",
    "Balance": "augmentation.balance = 0",
    "Earlier and later seasons": "augmentation.days = 0",
    "Dropped dates": "augmentation.dropped = 0",
    "Seasons that end early": "augmentation.cut = 0",
    "Gains": "augmentation.gain = 0",
    "More features for each split": "classifier.max_features = false",
    "The MRF": "smoothing.beta = 0",
    "Its edges": "smoothing.edges = false",
}


@cache
def folds_of(trial: str) -> list[Fold]:
    return TRIALS[trial](*trials.seeds_of(trial, [SEED]))


def scored(trial: str, method: Callable[[list[Chip]], Classifier]) -> Array:
    found = pooled_scores(folds_of(trial), method)
    return np.array([found["overall"], found["class average"]])


def step_rows(recipe: Recipe, steps: Mapping[str, str], names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Steps are taken out of the cautious option, without validation. A step counts only where it is used."""
    gains: dict[str, dict[str, Array]] = {step: {} for step in steps}
    for name in names:
        settled = cautious(folds_of(name)[0][0], recipe)
        whole = scored(name, Method(settled, without_validation))
        for step in (step for step in steps if settled.self_training or step not in _NEEDS):
            without = settled.with_option(Option(**tomllib.loads(steps[step])))
            gains[step][name] = whole - scored(name, Method(without, without_validation))
        print(name, {step: own[name].round(1).tolist() for step, own in gains.items() if name in own}, file=sys.stderr)
    for step, own in gains.items():
        most = max(own, key=lambda name: own[name].sum())
        yield step, str(len(own)), *(f"{gain:+.1f}" for gain in np.mean([*own.values()], axis=0)), most


def averaged(methods: Sequence[Method]) -> Callable[[list[Chip]], Classifier]:
    """The mean of the models' probabilities. Each model's own smoothed label doubles that class's share."""

    def train(chips: list[Chip]) -> Classifier:
        def classify(chip: Chip) -> tuple[Array, Array]:
            maps = [method.model(chips).classify(method.scene(chip)) for method in methods]
            ids = np.array(maps[0].classes)
            votes = sum(own.probabilities * (1 + (own.labels == ids[:, None, None])) for own in maps)
            return ids[votes.argmax(axis=0)], np.ones(chip.truth.shape)

        return classify

    return train


def choice_rows(recipe: Recipe, names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    [options], found = recipe.choices.values(), []
    for name in names:
        always = [Method(recipe.without_choices().with_option(own), without_validation) for own in options.values()]
        methods = Method(recipe), Method(recipe, without_validation), *always, averaged(always)
        found.append([scored(name, method) for method in methods])
        print(name, np.round(found[-1], 1).tolist(), file=sys.stderr)
    titles = "Chosen by validation", "The cautious option", *(f"Always `{label}`" for label in options), "Their mean"
    losses = (np.max(found, axis=1, keepdims=True) - found).max(axis=0)
    for title, mean, loss in zip(titles, np.mean(found, axis=0), losses, strict=True):
        yield title, *(f"{value:.1f}" for value in (*mean, loss[0]))


if __name__ == "__main__":
    parts, default = sys.argv[1:] or ["one-date", "series", "choice"], load_recipe("default")
    single, headings = with_data(trials.TRIALS), ("Trials", "Overall", "Class average", "Earns most on")
    if "one-date" in parts:
        table("Steps on one date", ("On one date", *headings), step_rows(default, ONE_DATE, single))
    if "series" in parts:
        seasons = with_data([*series.TRIALS, "register"])
        table("Steps on series", ("On series", *headings), step_rows(default.for_series(), SERIES, seasons))
    if "choice" in parts:
        table(
            "The choice", ("Method", "Overall", "Class average", "Most behind the best"), choice_rows(default, single)
        )
