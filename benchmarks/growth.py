"""How the default recipe grows with a simulated register of 32 crops, beside that of the last release.

python -m benchmarks.growth [accuracy] [5000] [50000]
"""

import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.cases import series
from benchmarks.cases.chips import pooled_scores, write_series
from benchmarks.cases.scores import scores
from benchmarks.common import SERIES_SEEDS, table
from benchmarks.method import Method, without_validation
from benchmarks.released import COMMIT, released
from benchmarks.scale import watched
from benchmarks.trials import SCORES, means
from polcover.inference.model import load_model
from polcover.training.recipe import load_recipe


def accuracy_rows() -> Iterator[tuple[str, ...]]:
    """Validation changes only the confidence here, so it is left out."""
    recipes = "default", str(released().source / "polcover/training/recipes/default.toml")
    for parcels in (500, 5000):
        runs = [
            [pooled_scores(folds, Method(load_recipe(recipe), without_validation)) for recipe in recipes]
            for folds in (series.register(seed, parcels) for seed in SERIES_SEEDS)
        ]
        yield f"{parcels:,}", *(figure for own in zip(*runs, strict=True) for figure in means(own, SCORES[:2]))


def cost_rows(folder: Path, sizes: Sequence[int]) -> Iterator[tuple[str, ...]]:
    for parcels in sizes:
        [([train], [test])] = series.register(SERIES_SEEDS[0], parcels)
        write_series(train, folder / "train.tif")
        write_series(test, folder / "test.tif")
        np.save(folder / "labels.npy", train.labels)
        del train
        options = "--labels", folder / "labels.npy", "--name", "m", "--registry", folder / "models"
        seconds, peak, _ = watched("train", folder / "train.tif", *options)
        found = load_model("m", folder / "models").classify(folder / "test.tif")
        figures = means([scores(found.labels, found.confidence, test.labels, test.truth)], SCORES[:2])
        yield f"{parcels:,}", *figures, f"{seconds:.0f}", f"{peak:,.0f}"


if __name__ == "__main__":
    asked, headings = sys.argv[1:] or ["accuracy", "5000", "50000"], ("Parcels", "Overall", "Class average")
    if "accuracy" in asked:
        table("Registers", (*headings, f"Overall, {COMMIT}", f"Class average, {COMMIT}"), accuracy_rows())
    if sizes := [int(word) for word in asked if word.isdecimal()]:
        with tempfile.TemporaryDirectory() as scratch:
            table("Training on a register", (*headings, "Seconds", "Peak, MB"), cost_rows(Path(scratch), sizes))
