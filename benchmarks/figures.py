"""Whether the printed figures are true: a seeded simulation in which the truth is known. It needs no real data."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polcover import simulate
from polcover.arrays import Array, Doubles, Ints
from polcover.geo.georeference import Georeference
from polcover.geo.grids import wkt
from polcover.geo.windows import Window
from polcover.labels.base import Labels
from polcover.options import validated
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.assessment.areas import estimate_areas
from polcover.training.assessment.intervals import accuracy_interval
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe

CLASSES = 3
# Trees that can learn every field by heart, as the default's can.
MEMORISER = {
    "name": "memoriser",
    "speckle": "boxcar:3",
    "features": {"elements": {}},
    "sampling": {"per_class": 400},
    "classifier": {"name": "extra-trees", "trees": 5},
    "smoothing": {"beta": 0},
    "validation": {"blocks_across": 4, "most_lost": 0.3},
}
CHOICES = {
    "leaf": {str(leaf): {"classifier": {"min_leaf": leaf}} for leaf in (1, 8, 40)},
    "window": {str(side): {"speckle": f"boxcar:{side}"} for side in (3, 7, 15)},
}
FIGURES = ("held_out", "held_out_scenes", "held_out_dates")

# Olofsson et al.'s worked example: the mapped hectares, and each mapped class's (column) shares of the true classes.
OLOFSSON = 0.09 * np.array([200_000, 150_000, 3_200_000, 6_450_000])
_SAMPLE = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]]).T
POPULATIONS = {
    "Olofsson et al.": (OLOFSSON, _SAMPLE / _SAMPLE.sum(axis=0)),
    "A nearly flawless map": (np.array([1.0, 9, 30, 60]), 0.005 + 0.98 * np.eye(4)),
    "A poor map": (np.array([5.0, 15, 30, 50]), 0.1 + 0.6 * np.eye(4)),
}


class Land:
    """Fields that each have their own backscatter, and a class that is drawn at random and so cannot be learnt."""

    def __init__(self, rng: np.random.Generator, side: int = 128, field: int = 16, place: int = 0) -> None:
        self.rng, self.fields = rng, simulate.fields((side, side), field, rng)
        count = self.fields.max() + 1
        self.means = np.eye(3) * 10 ** rng.uniform(-2.5, 0.5, (count, 1, 3))
        self.labels = (rng.permutation(count) % CLASSES + 1)[self.fields].astype(np.uint8)
        self.georeference = Georeference(wkt(32631), (10, 0, 500_000 + 20_000 * place, 0, -10, 5_800_000))

    def plots(self) -> Ints:
        """The labels of a square of 5 x 5 pixels in every 20 x 20."""
        return self.labels * (np.indices(self.labels.shape) % 20 < 5).all(axis=0)

    def points(self, count: int) -> Ints:
        return self.labels * (self.rng.permutation(self.labels.size) < count).reshape(self.labels.shape)

    def scene(self, labels: Ints, window: Window | None = None, placed: bool = True) -> LabelledScene:
        """A new date, with speckle of its own."""
        tile = simulate.wishart(self.means, self.fields, 8, self.rng)
        scene = scene_from_arrays({"tile": tile}, SceneOptions("T3")).read()
        scene = replace(scene, georeference=self.georeference if placed else None)
        return LabelledScene(scene.read(window), Labels(labels[window.slices] if window else labels))


def _dates(land: Land, placed: bool = True) -> list[LabelledScene]:
    return [land.scene(land.plots(), placed=placed) for _ in range(3)]


def _tiles(land: Land, width: int) -> list[LabelledScene]:
    return [land.scene(land.plots(), Window(0, left, 128, left + width)) for left in (0, 128 - width)]


LAYOUTS: dict[str, Callable[[np.random.Generator], list[LabelledScene]]] = {
    "One scene": lambda rng: _dates(Land(rng))[:1],
    "One scene, wide fields, all labelled": lambda rng: [(land := Land(rng, 192, 32)).scene(land.labels)],
    "Three dates": lambda rng: _dates(Land(rng)),
    "Three dates, no georeference": lambda rng: _dates(Land(rng), placed=False),
    "Tiles that share 77%": lambda rng: _tiles(Land(rng), 104),
    "Tiles that share 40%": lambda rng: _tiles(Land(rng), 80),
    "300 points": lambda rng: [(land := Land(rng)).scene(land.points(300))],
    "Four chips of 32 x 32": lambda rng: [(land := Land(rng, 32, 8, n)).scene(land.labels) for n in range(4)],
}


def validate(layout: str, seed: int, **changes: Any) -> dict[str, Any]:
    """The scores of a model of random labels."""
    recipe = validated(Recipe, MEMORISER | changes, "the benchmark's recipe")
    return trainer.train(LAYOUTS[layout](np.random.default_rng(seed)), recipe, seed).assessment.scores


def holds_chance(figure: dict[str, Any]) -> bool:
    low, high = figure["interval"] or (0, 1)
    return bool(low <= 1 / CLASSES <= high)


def region_coverage(regions: int, accuracy: float, likeness: float, trials: int) -> tuple[float, float]:
    """How often the interval holds the true `accuracy`, and its mean width.

    The regions' sizes are lognormal. With a small `likeness`, nearly every region is wholly right or wholly wrong.
    """
    rng, intervals = np.random.default_rng(regions), []
    for _ in range(trials):
        sizes = np.ceil(rng.lognormal(4, 1, regions)).astype(int)
        hits = rng.binomial(sizes, rng.beta(accuracy * likeness, (1 - accuracy) * likeness, regions))
        right, clusters = np.repeat([True, False], regions), np.tile(np.arange(regions), 2)
        intervals.append(accuracy_interval(right, np.concatenate([hits, sizes - hits]) * 1.0, clusters))
    low, high = np.array(intervals).T
    return float(np.mean((low <= accuracy) & (accuracy <= high))), float(np.mean(high - low))


def area_coverage(mapped: Doubles, shares: Doubles, points: int, trials: int) -> dict[str, Array]:
    """How often each interval holds the truth, with `points` samples in each mapped class."""
    rng, areas, right = np.random.default_rng(points), shares @ mapped, np.diag(shares) * mapped
    truths = {
        "areas": areas,
        "accuracy": right.sum() / mapped.sum(),
        "precision": right / mapped,
        "recall": right / areas,
    }
    estimates = [estimate_areas(rng.multinomial(points, shares.T).T * 1.0, mapped)._asdict() for _ in range(trials)]
    return {
        name: np.mean([(one[name].low <= truth) & (truth <= one[name].high) for one in estimates], axis=0)
        for name, truth in truths.items()
    }


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As `common.table`, whose module needs the real scenes."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def _chance_row(layout: str, seeds: int) -> list[str]:
    runs, row = [validate(layout, seed) for seed in range(seeds)], [layout]
    for key in FIGURES:
        figures = [run[key] for run in runs if run[key]]
        mean = 100 * np.mean([figure["overall_accuracy"] for figure in figures] or 0)
        row.append(f"{mean:.1f} ({sum(map(holds_chance, figures))} of {len(figures)})" if figures else "-")
    return [*row, f"{100 * np.mean([run['random_split']['overall_accuracy'] for run in runs]):.1f}"]


def _optimism_row(layout: str, seeds: int) -> list[str]:
    fixed, chosen = (
        100 * np.array([validate(layout, seed, **changes)["held_out"]["overall_accuracy"] for seed in range(seeds)])
        for changes in ({}, {"choices": CHOICES})
    )
    gain = chosen - fixed
    error = gain.std(ddof=1) / np.sqrt(seeds)
    return [layout, f"{fixed.mean():.1f}", f"{chosen.mean():.1f}", f"{gain.mean():+.1f} +/- {error:.1f}"]


def _area_row(population: str, points: int) -> list[object]:
    covered = area_coverage(*POPULATIONS[population], points, 2000)
    by_class = ", ".join(f"{100 * share:.1f}" for share in covered.pop("areas"))
    return [population, points, by_class, *(f"{100 * shares.min():.1f}" for shares in covered.values())]


def main() -> None:
    _table(
        "Random labels: mean accuracy in %, where chance is 33.3, and how many intervals hold chance",
        ("Simulated layout", "Held-out regions", "Held-out scenes", "Held-out dates", "Random pixels"),
        (_chance_row(layout, 16) for layout in LAYOUTS),
    )
    _table(
        "What two choices of three options add to the held-out accuracy on random labels, in 60 seeds",
        ("Simulated layout", "Without choices, %", "With choices, %", "Optimism and its standard error, points"),
        [_optimism_row("One scene", 60)],
    )
    kinds = [(accuracy, likeness) for accuracy in (0.6, 0.85, 0.95) for likeness in (0.3, 5)]
    _table(
        "Held-out intervals on uneven regions: coverage in %, and mean width in points",
        ("Regions", *(f"{a:.0%} right, {'like' if likeness > 1 else 'all-or-none'} regions" for a, likeness in kinds)),
        (
            (regions, *("{:.1f} ({:.0f})".format(*np.multiply(100, region_coverage(regions, *k, 2000))) for k in kinds))
            for regions in (6, 10, 20, 40)
        ),
    )
    _table(
        "Intervals of `evaluate --areas`: coverage in %",
        ("Population", "Points a class", "Each class's area", "Overall accuracy", "Worst precision", "Worst recall"),
        (_area_row(name, points) for name in POPULATIONS for points in (50, 100)),
    )


if __name__ == "__main__":
    main()
