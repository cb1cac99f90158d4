"""Decompositions and selectors, each put into the default recipe with its cautious options.

The seeds are not those of the reported trials, since these figures decide what the default holds.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import cautious_default, table
from benchmarks.trials import TRIALS, run
from polcover.training.recipe import Option

NAMES = ("flevoland-3", "flevoland-1", "sanfrancisco-1")
SEEDS = range(11, 15)
CONTENDERS = {
    "No decomposition": Option(features={"context": {"decompositions": []}}),
    **{
        f"`{name}`": Option(features={"context": {"decompositions": [name]}})
        for name in ("mcsm", "cloude", "freeman", "yamaguchi", "krogager", "huynen")
    },
    "The default's, then `stepwise`": Option(selection="stepwise"),
    "The default's, then `genetic`": Option(selection={"name": "genetic", "population": 12, "generations": 5}),
}


def rows() -> Iterator[tuple[str, ...]]:
    for title, option in CONTENDERS.items():
        recipe = cautious_default().with_option(option)
        # Validation has no say here, so it gets the fewest folds.
        recipe = recipe.model_copy(update={"validation": recipe.validation.model_copy(update={"folds": 2})})
        means = [np.mean([run(TRIALS[name](seed), recipe).scores["overall"] for seed in SEEDS]) for name in NAMES]
        yield title, *(f"{value:.1f}" for value in (*means, np.mean(means)))


if __name__ == "__main__":
    table("Overall accuracy, %", ("With", *NAMES, "Mean"), rows())
