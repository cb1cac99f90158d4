"""What optical series add to the default recipe, and whether its confidence follows the harm of missing dates.

python -m benchmarks.seasons [--seeds 1 2 3]
"""

import argparse
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path

import h5py
import numpy as np

from benchmarks.cases import DATA, series, with_data
from benchmarks.cases.chips import Chip, Fold, write_series
from benchmarks.common import SERIES_SEEDS, table
from benchmarks.method import without_validation
from polcover import simulate
from polcover.arrays import Array
from polcover.inference.model import Model
from polcover.inference.prediction import Prediction
from polcover.labels.base import Labels
from polcover.scenes import open_scene
from polcover.scenes.source import Readable
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.publishing import Trained
from polcover.training.recipe import load_recipe

PATCHES = ("2018", "2019a", "2019b")
_CLOUD_CODE, _CLOUD_REFLECTANCE = 9, 7000


def every(days: int) -> Callable[[Array], Array]:
    return lambda day: np.isin(np.arange(len(day)), abs(np.arange(0, day[-1] + 1, days)[:, None] - day).argmin(axis=1))


# Which dates stay, by their days since the first. These are not the seasons that training itself tries.
LOSSES: dict[str, Callable[[Array], Array]] = {
    "Nothing": lambda day: day >= 0,
    "All but a date every 36 days": every(36),
    "The first 30% of the season": lambda day: day >= 0.3 * day[-1],
    "From 40% to 70% of it": lambda day: (day < 0.4 * day[-1]) | (day > 0.7 * day[-1]),
    "The last 25%": lambda day: day <= 0.75 * day[-1],
    "The last 45%": lambda day: day <= 0.55 * day[-1],
}


def next_year(seed: int) -> list[Fold]:
    """Simulated crops that differ most in their harvest, as in the second tutorial. The second year is 4 days late."""
    rng, chips = np.random.default_rng(seed), []
    fields = simulate.fields((160, 200), 10, rng)
    for first, late in (date(2023, 3, 6), 0), (date(2024, 3, 11), 4):
        days = [first + timedelta(12 * index) for index in range(19)]
        crops = rng.permutation(fields.max() + 1) % len(simulate.CROPS)
        levels = simulate.season(fields, crops, [day.timetuple().tm_yday - late for day in days], rng)
        layers = {f"{day:%Y%m%d}": 10 ** (level / 10) for day, level in zip(days, levels, strict=True)}
        truth = (crops[fields] + 1).astype("u1")
        chips.append(Chip(layers, truth if late else truth * (fields % 3 == 0), truth))
    return [(chips[:1], chips[1:])]


TRIALS = series.TRIALS | {"next year, simulated": next_year}


def trained(scenes: Sequence[Readable], labels: Sequence[Array], seed: int, train: Callable[..., Trained]) -> Model:
    labelled = [LabelledScene(scene, Labels(ids)) for scene, ids in zip(scenes, labels, strict=True)]
    return train(labelled, load_recipe("default"), seed).model()


def figures(maps: Sequence[tuple[Prediction, Array]]) -> tuple[str, str]:
    """The accuracy and the mean confidence of the labelled pixels together."""
    right = np.concatenate([(found.labels == truth)[truth > 0] for found, truth in maps])
    confidence = np.concatenate([found.confidence[truth > 0] for found, truth in maps])
    return f"{100 * right.mean():.1f}", f"{100 * confidence.mean():.1f}"


def belgian_scene(patch: str, clouded: float | None, folder: Path, seed: int) -> Readable:
    """The published cubes, with simulated cloud on the share `clouded` of the optical dates, or the radar alone."""
    radar, optical = (DATA / "series" / name / f"{patch}.nc" for name in ("belgium", "belgium-sentinel2"))
    if clouded:
        optical = shutil.copyfile(optical, Path(tempfile.mkdtemp(dir=folder)) / optical.name)
        with h5py.File(optical, "r+") as file:
            count = len(file["timestamp"])
            hidden = np.random.default_rng([seed, PATCHES.index(patch)]).permutation(count) < clouded * count
            for name in (name for name, variable in file.items() if variable.ndim == 3):
                cloud = _CLOUD_CODE if name == "SCL" else _CLOUD_REFLECTANCE
                file[name][:] = np.where(hidden[:, None, None], cloud, file[name][:])
    return open_scene(radar if clouded is None else f"s1={radar},s2={optical}", dates=patch[:4])


def optical_rows(folder: Path, seeds: Sequence[int]) -> Iterator[tuple[str, ...]]:
    """Each patch is mapped by a model of the other two. Validation sets the confidence, and is left out."""
    truths = {patch: test.truth for patch, (_, [test]) in zip(PATCHES, series.belgium(0), strict=True)}
    cases = {
        "Radar alone": (None, None),
        "With Sentinel-2": (0, 0),
        "Half of the optical dates clouded": (0, 0.5),
        "90% of them clouded": (0, 0.9),
        "90% clouded, in training too": (0.9, 0.9),
        "All clouded": (0, 1),
    }
    models: dict[tuple[float | None, str, int], Model] = {}
    for title, (in_training, in_test) in cases.items():
        maps = []
        for seed in seeds:
            for patch in PATCHES:
                if (key := (in_training, patch, seed)) not in models:
                    others = [other for other in PATCHES if other != patch]
                    scenes = [belgian_scene(other, in_training, folder, seed) for other in others]
                    models[key] = trained(scenes, [truths[other] for other in others], seed, without_validation)
                scene = belgian_scene(patch, in_test, folder, seed)
                maps.append((models[key].classify(scene), truths[patch]))
        yield title, figures(maps)[0]


def missing_rows(folder: Path, names: Sequence[str], seed: int) -> Iterator[tuple[str, ...]]:
    def opened(chip: Chip, number: int, keep: Callable[[Array], Array] = LOSSES["Nothing"]) -> Readable:
        days = np.array([f"{day[:4]}-{day[4:6]}-{day[6:]}" for day in chip.layers], "datetime64[D]").astype(int)
        kept = {day: chip.layers[day] for day in np.array([*chip.layers])[keep(days - days[0])]}
        path = Path(tempfile.mkdtemp(dir=folder)) / "chip.tif"
        write_series(chip._replace(layers=kept), path, left=200_000 + 10_000 * number)
        return open_scene(path)

    cells: dict[str, list[str]] = {title: [] for title in LOSSES}
    for name in names:
        tests = []
        for train, test in TRIALS[name](seed):
            scenes = [opened(chip, number) for number, chip in enumerate(train)]
            model = trained(scenes, [chip.labels for chip in train], seed, trainer.train)
            tests += [(model, chip) for chip in test]
        for title, keep in LOSSES.items():
            found = figures([(model.classify(opened(chip, 0, keep)), chip.labels) for model, chip in tests])
            cells[title].append("; ".join(found))
    yield from ((title, *row) for title, row in cells.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", nargs="+", type=int, default=SERIES_SEEDS, help="missing dates take only the first")
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as scratch:
        table("Optical series", ("Belgium", "Accuracy, %"), optical_rows(Path(scratch), seeds))
        trials = with_data(("belgium", "myanmar", "france", "rapeseed", "next year, simulated"))
        table("Missing dates", ("What is missing", *trials), missing_rows(Path(scratch), trials, seeds[0]))
