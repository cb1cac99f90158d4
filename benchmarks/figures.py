"""Whether the printed figures are true: a seeded simulation in which the truth is known."""

import csv
import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import rasterio.features

import polcover
from polcover import simulate
from polcover.arrays import Array, Doubles, Ints
from polcover.geo.georeference import Georeference
from polcover.geo.grids import wkt
from polcover.geo.windows import Window
from polcover.inference.prediction import Prediction
from polcover.labels.base import Labels
from polcover.legend import LandClass
from polcover.options import validated
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.assessment.areas import AreaEstimate, Strata, estimate_areas
from polcover.training.assessment.intervals import accuracy_interval
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe

CLASSES = 3
CROPS = {1: "wheat", 2: "barley", 3: "oats", 4: "grass"}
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
LINEAR = MEMORISER | {
    "name": "linear",
    "decibels": True,
    "classifier": {"name": "discriminant"},
    "smoothing": {"beta": 2},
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


def coverage(intervals: Iterable[Sequence[float]], truth: float) -> float:
    low, high = np.array(list(intervals)).T
    return float(np.mean((low <= truth) & (truth <= high)))


def coverage_and_width(found: Sequence[tuple[float, Sequence[float]]], truth: float) -> tuple[float, float]:
    """Of figures with their intervals. The width that is needed is 1.96 of their standard deviations either way."""
    figures, intervals = zip(*found, strict=True)
    return coverage(intervals, truth), float(np.mean(np.diff(intervals)) / (3.92 * np.std(figures, ddof=1)))


def region_coverage(
    regions: int, accuracy: float, likeness: float, trials: int, unevenness: float = 1, seed: int = 0
) -> tuple[float, float]:
    """How often the interval holds the true `accuracy`, and how much wider than needed it is.

    The regions' sizes are lognormal. With a small `likeness`, nearly every region is wholly right or wholly wrong.
    """
    rng, found = np.random.default_rng(regions + seed), []
    for _ in range(trials):
        sizes = np.ceil(rng.lognormal(4, unevenness, regions)).astype(int)
        hits = rng.binomial(sizes, rng.beta(accuracy * likeness, (1 - accuracy) * likeness, regions))
        right, clusters = np.repeat([True, False], regions), np.tile(np.arange(regions), 2)
        interval = accuracy_interval(right, np.concatenate([hits, sizes - hits]) * 1.0, clusters)
        found.append((hits.sum() / sizes.sum(), interval))
    return coverage_and_width(found, accuracy)


def farmland(rng: np.random.Generator, across: int, field: int = 24) -> LabelledScene:
    """So many adjoining fields a side, all labelled, of five crops that differ in gain from field to field."""
    fields = simulate.fields((across * field, across * field), field, rng)
    crops = rng.integers(5, size=fields.max() + 1)
    levels = np.array([(0, 0), (3, 0), (0, 3), (3, 3), (6, 1.5)])[crops] + rng.normal(0, 0.6, (len(crops), 2))
    power = 10 ** ((levels - (11, 18)) / 10)[fields] * rng.gamma(16, 1 / 16, (*fields.shape, 2))
    scene = scene_from_arrays({"VV": power[..., 0], "VH": power[..., 1]}, SceneOptions()).read()
    return LabelledScene(scene, Labels((crops[fields] + 1).astype(np.uint8)))


def field_coverage(trials: int, seed: int) -> tuple[float, float, float]:
    """For training on about 100 adjoining fields: coverage, width, and the true accuracy, which is that on new land."""
    recipe, found, on_new_land = validated(Recipe, LINEAR, "the benchmark's recipe"), [], []
    rng = np.random.default_rng(seed)
    scene, labels = farmland(rng, 10)
    for _ in range(trials):
        trained = trainer.train([LabelledScene(scene, labels)], recipe)
        found.append([trained.assessment.scores["held_out"][key] for key in ("overall_accuracy", "interval")])
        scene, labels = farmland(rng, 10)
        on_new_land.append(np.mean(trained.model().classify_tile(scene).labels == labels.ids))
    return *coverage_and_width(found, truth := float(np.mean(on_new_land))), truth


def by_mapped_class(confusion: Array, mapped: Doubles) -> AreaEstimate:
    """The estimates from points by true class (row) and mapped class (column), where the latter are the strata."""
    truth, stratum = np.indices(confusion.shape).reshape(2, -1)
    strata = Strata(mapped, confusion.sum(axis=0), np.arange(len(mapped)))
    return estimate_areas(strata, stratum, truth, stratum, confusion.ravel() * 1.0, len(mapped))


def area_coverage(mapped: Doubles, shares: Doubles, points: int, trials: int, seed: int = 0) -> dict[str, Array]:
    """How often each interval holds the truth, with `points` samples in each mapped class."""
    rng, areas, right = np.random.default_rng(points + seed), shares @ mapped, np.diag(shares) * mapped
    truths = {
        "areas": areas,
        "accuracy": right.sum() / mapped.sum(),
        "precision": right / mapped,
        "recall": right / areas,
    }
    estimates = [by_mapped_class(rng.multinomial(points, shares.T).T, mapped)._asdict() for _ in range(trials)]
    return {
        name: np.mean([(one[name].low <= truth) & (truth <= one[name].high) for one in estimates], axis=0)
        for name, truth in truths.items()
    }


def as_map(ids: Ints) -> Prediction:
    legend = tuple(LandClass(id=k, name=name, colour="#000000") for k, name in CROPS.items())
    return Prediction(ids.astype(np.uint8), np.zeros((0, 0, 0), np.float32), legend, 0, "map:1")


def _held(report: dict[str, Any], truth: Ints, mapped: Ints) -> dict[str, bool]:
    """Whether each interval of `evaluate --areas` holds what a count of all pixels gives."""
    true = {"accuracy": (np.mean(truth == mapped), report["overall_accuracy_interval"])}
    for entry in report["classes"]:
        k, right = entry["id"], truth == mapped
        true[f"area {k}"] = np.sum(truth == k), entry["interval"]
        for key, ids in (("precision", mapped), ("recall", truth)):
            if entry[f"{key}_interval"]:
                true[f"{key} {k}"] = right[ids == k].mean(), entry[f"{key}_interval"]
    return {key: low <= value <= high for key, (value, (low, high)) in true.items()}


def _differences_held(report: dict[str, Any], truth: Ints, maps: Sequence[Ints]) -> dict[str, bool]:
    """The same for `evaluate --against`."""
    first, second = (ids == truth for ids in maps)
    true = {"overall": (first.mean() - second.mean(), report["overall_accuracy"])}
    for entry in report["classes"]:
        k = entry["id"]
        true[f"recall {k}"] = first[truth == k].mean() - second[truth == k].mean(), entry["recall"]
        if entry["precision"]:
            true[f"precision {k}"] = first[maps[0] == k].mean() - second[maps[1] == k].mean(), entry["precision"]
    intervals = {key: (value, found["interval"]) for key, (value, found) in true.items() if found and found["interval"]}
    return {key: low <= value <= high for key, (value, (low, high)) in intervals.items()}


def _worst(trials: Sequence[dict[str, bool]]) -> float:
    """The lowest coverage of any one interval."""
    return min(float(np.mean([one[key] for one in trials if key in one])) for key in set().union(*trials))


def sample_coverage(trials: int, seed: int) -> dict[str, float]:
    """Through `stratify` and `evaluate`. The first map has two rare, poor classes, and the later one other errors."""
    rng = np.random.default_rng(seed)
    share, error, change = rng.random((3, 150, 150))
    first = np.select([share < 0.46, share < 0.48, share < 0.5], [1, 2, 3], 4)
    truth = np.where(np.isin(first, (2, 3)) & (error < 0.6), 4, np.where(error < 0.04, 5 - first, first))
    later = np.select([change < 0.5, change > 0.97], [truth, rng.integers(1, 5, first.shape)], first)
    cereals, table = np.array([0, 1, 1, 1, 4]), {1: "cereal", 2: "cereal", 3: "cereal", 4: "grass"}
    held: dict[str, list[dict[str, bool]]] = {"later": [], "merged": [], "difference": []}
    for _ in range(trials):
        points = polcover.stratify(as_map(first), 500, seed=int(rng.integers(2**32)))
        points["class"] = truth[points["row"], points["column"]]
        found = polcover.evaluate(as_map(later), points, areas=True, against=as_map(first))
        held["later"].append(_held(found["areas"], truth, later))
        held["difference"].append(_differences_held(found["against"], truth, [later, first]))
        found = polcover.evaluate(as_map(first), points, areas=True, classes=table)
        held["merged"].append(_held(found["areas"], cereals[truth], cereals[first]))
    return {key: _worst(found) for key, found in held.items()}


def paired_field_coverage(fields: int, trials: int, seed: int) -> float:
    """Through `evaluate --against`, on strips of uneven length that each map gets wholly right or wrong."""
    rng, size = np.random.default_rng(seed), 100_000
    truth = rng.choice([1, 2, 3, 4], size, p=[0.45, 0.3, 0.15, 0.1])
    hard, other = rng.random(size) < 0.06, rng.integers(1, 5, size)
    maps = [np.where(hard | (rng.random(size) < rate), other, truth) for rate in (0.04, 0.12)]
    held = []
    for _ in range(trials):
        chosen, inside = rng.choice(size, fields), np.zeros((2 * fields, 64), bool)
        inside[::2] = np.arange(64) < rng.lognormal(2.3, 0.7, (fields, 1))
        labels, first, second = (ids[chosen].repeat(2)[:, None] * inside for ids in (truth, *maps))
        found = polcover.evaluate(as_map(first), labels, against=as_map(second))
        held.append(_differences_held(found["against"], truth, maps))
    return _worst(held)


def false_labels(seed: int, folder: Path) -> tuple[float, float]:
    """The share of false labels among the most doubtful 15%: of `train --held-out`, and of `parcels --declared`.

    A tenth of about 400 adjoining parcels have another crop's name. The recipe is the default.
    """
    rng, days = np.random.default_rng(seed), [date(2023, 3, 6) + timedelta(12 * step) for step in range(19)]
    fields = simulate.fields((160, 200), 10, rng)
    crops = rng.permutation(fields.max() + 1) % len(simulate.CROPS)
    levels = simulate.season(fields, crops, [day.timetuple().tm_yday for day in days], rng)
    layers = {
        f"{day:%Y%m%d}_{name}": plane
        for day, pair in zip(days, levels, strict=True)
        for name, plane in zip(("VV", "VH"), pair, strict=True)
    }
    scene = polcover.open_scene(layers, units="db")
    outlines, numbers = zip(*rasterio.features.shapes(fields.astype(np.int32), connectivity=8), strict=True)
    is_false = rng.permutation(len(numbers)) < len(numbers) / 10
    declared = (crops[np.array(numbers, int)] + is_false * rng.integers(1, 5, len(numbers))) % len(simulate.CROPS)
    features = [
        {"type": "Feature", "geometry": outline, "properties": {"crop": [*simulate.CROPS][crop], "wrong": int(wrong)}}
        for outline, crop, wrong in zip(outlines, declared, is_false, strict=True)
    ]
    register, listed = folder / "register.geojson", folder / "checked.csv"
    register.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    model = polcover.train(scene, register, "crops", registry=folder, attribute="crop", seed=seed, held_out=listed)
    with listed.open(encoding="utf-8") as file:
        held_out = [row["wrong"] == "1" for row in csv.DictReader(file)]
    seen = polcover.parcels(model.classify(scene), register, declared="crop")["declared_share"].argsort(kind="stable")
    top = round(0.15 * len(is_false))
    return sum(held_out[:top]) / is_false.sum(), is_false[seen[:top]].sum() / is_false.sum()


def _coverage_rows(seed: int) -> Iterator[Sequence[str]]:
    def row(case: str, covered: float, width: float | None = None) -> Sequence[str]:
        return case, f"{100 * covered:.1f}", f"{width:.2f}" if width else "-"

    kinds = [(accuracy, likeness) for accuracy in (0.6, 0.85, 0.95) for likeness in (0.3, 5)]
    few = (region_coverage(regions, *kind, 2000, seed=seed)[0] for regions in (6, 10, 20, 40) for kind in kinds)
    yield row("Held out: 6 to 40 regions", min(few))
    for sizes, unevenness in (("similar", 0.3), ("very uneven", 1)):
        covered, widths = zip(*(region_coverage(100, *kind, 2000, unevenness, seed) for kind in kinds), strict=True)
        yield row(f"Held out: 100 fields of {sizes} size", min(covered), max(widths))
    yield row("Held out: training on 100 adjoining fields", *field_coverage(150, seed)[:2])
    areas = (
        area_coverage(*population, points, 1000, seed) for population in POPULATIONS.values() for points in (50, 100)
    )
    yield row("Areas: the sampled map", min(shares.min() for covered in areas for shares in covered.values()))
    by_sample = sample_coverage(1000, seed)
    yield row("Areas: a later map", by_sample["later"])
    yield row("Areas: merged classes", by_sample["merged"])
    yield row("Paired difference: 500 stratified points", by_sample["difference"])
    yield row("Paired difference: 30 or 200 fields", min(paired_field_coverage(n, 600, seed) for n in (30, 200)))


def _chance_rows(seed: int) -> Iterator[Sequence[str]]:
    runs = {layout: [validate(layout, seed + k) for k in range(16)] for layout in LAYOUTS}
    for key, name in zip((*FIGURES, "random_split"), ("Regions", "Scenes", "Dates", "Random pixels"), strict=True):
        by_layout = [found for scores in runs.values() if (found := [run[key] for run in scores if run[key]])]
        means = [100 * np.mean([figure["overall_accuracy"] for figure in found]) for found in by_layout]
        covered = 100 * np.mean([holds_chance(figure) for found in by_layout for figure in found])
        yield name, f"{min(means):.1f} to {max(means):.1f}", f"{covered:.1f}" if key in FIGURES else "-"
    fixed, chosen = (
        np.array([validate("One scene", seed + k, **changes)["held_out"]["overall_accuracy"] for k in range(40)])
        for changes in ({}, {"choices": CHOICES})
    )
    gain = 100 * (chosen - fixed)
    yield "Added by two choices", f"{gain.mean():+.1f} ± {gain.std(ddof=1) / np.sqrt(len(gain)):.1f}", "-"


def _false_label_rows(seed: int) -> Iterator[Sequence[str]]:
    with tempfile.TemporaryDirectory() as folder:
        found = 100 * np.array([false_labels(seed + k, Path(folder)) for k in range(3)])
    for name, shares in zip(("`train --held-out`", "`parcels --declared`, trained on them"), found.T, strict=True):
        yield name, f"{shares.mean():.1f}", f"{shares.min():.1f}"


def main(seed: int = 1) -> None:
    from benchmarks.common import table  # which needs the real scenes, as the tests of this module do not

    table(
        "Coverage of the 95% intervals",
        ("Simulated case", "Lowest coverage, %", "Width over that needed"),
        _coverage_rows(seed),
    )
    table(
        "Random labels, where chance is 33.3%",
        ("Held out", "Accuracy in eight simulated layouts, %", "Intervals that hold chance, %"),
        _chance_rows(seed),
    )
    table(
        "False labels that are among the most doubtful 15%",
        ("A tenth of simulated parcels mislabelled", "Mean of three seeds, %", "Worst, %"),
        _false_label_rows(seed),
    )


if __name__ == "__main__":
    main()
