"""The default recipe on real Sentinel-1 series, from files as users have them, beside two forests.

python -m benchmarks.series [TRIAL ...] [--seeds 1 2 3] [--recipe default]
"""

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.cases import series, with_data
from benchmarks.cases.chips import Chip, Classifier, pooled_scores, write_series
from benchmarks.common import table
from benchmarks.forests import even_steps_forest, plain_series_forest
from benchmarks.trials import SCORES
from polcover.arrays import Array
from polcover.inference.model import Model
from polcover.labels.base import Labels
from polcover.scenes import open_scene
from polcover.scenes.source import Readable
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe, load_recipe

# These have no random part, and run once.
FIXED = ("belgium", "myanmar")
PEERS = {"Plain forest": plain_series_forest, "Forest on even steps": even_steps_forest}


class Method:
    """Trains on chips that it has written as dated GeoTIFFs. `france-gaps` reuses the models of `france`."""

    def __init__(self, recipe: Recipe, folder: Path, seed: int = 0) -> None:
        self._recipe, self._folder, self._seed, self._numbers = recipe, folder, seed, count()
        self._models: dict[bytes, Model] = {}
        self.seconds = 0.0

    def __call__(self, chips: Sequence[Chip]) -> Classifier:
        if (key := b"".join(chip.labels.tobytes() for chip in chips)) not in self._models:
            start = time.perf_counter()
            scenes = [LabelledScene(self._opened(chip), Labels(chip.labels)) for chip in chips]
            self._models[key] = trainer.train(scenes, self._recipe, self._seed).model()
            self.seconds = max(self.seconds, time.perf_counter() - start)

        def classify(chip: Chip) -> tuple[Array, Array]:
            prediction = self._models[key].classify(self._opened(chip))
            return prediction.labels, prediction.confidence

        return classify

    def _opened(self, chip: Chip) -> Readable:
        path = self._folder / f"chip{(number := next(self._numbers))}.tif"
        write_series(chip, path, left=200_000 + 10_000 * (number % 60))
        return open_scene(path)


def rows(names: Sequence[str], seeds: Sequence[int], method: Method) -> Iterator[tuple[str, ...]]:
    for name in with_data(names):
        folds = [series.TRIALS[name](seed) for seed in (seeds[:1] if name in FIXED else seeds)]
        runs, *peers = ([pooled_scores(fold, how) for fold in folds] for how in (method, *PEERS.values()))
        figures = [*([run[score] for run in runs] for score in SCORES), *([r["overall"] for r in p] for p in peers)]
        yield name, *(f"{np.mean(values):.1f}" for values in figures)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TRIAL", help=f"any of {', '.join(series.TRIALS)}")
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3])
    parser.add_argument("--recipe", default="default")
    arguments = parser.parse_args()
    if strange := set(arguments.names) - set(series.TRIALS):
        parser.error(f"there is no trial {min(strange)}")
    with tempfile.TemporaryDirectory() as scratch:
        method = Method(load_recipe(arguments.recipe), Path(scratch))
        headings = ("Trial", *(score.capitalize() for score in SCORES), *PEERS)
        table("Trials on series, %", headings, rows(arguments.names or [*series.TRIALS], arguments.seeds, method))
        print(f"\nThe longest training took {method.seconds:.0f} s.")
