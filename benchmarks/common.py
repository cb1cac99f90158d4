"""Data, timing and tables for the benchmarks."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from benchmarks.cases import DATA, ROOT
from polcover.arrays import Array
from polcover.geo.windows import Window
from polcover.labels.base import Labels
from polcover.scenes import open_scene, open_stored
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.publishing import Trained
from polcover.training.recipe import Recipe, load_recipe

# Each real scene, and its split that tests on other ground.
SCENES = {"flevoland": "fields", "sanfrancisco": "blocks"}
# The seeds of docs/performance.md, on one date and on series. Tune on others.
SEEDS = list(range(61, 71))
SERIES_SEEDS = list(range(901, 911))
BELGIUM, SEASON = DATA / "series" / "belgium" / "2019a.nc", "2019-03/2019-09"

if not (DATA / "flevoland").is_dir():
    sys.exit("The benchmarks need the real scenes: run `make data`, or set POLCOVER_TEST_DATA to their folder.")


def split(scene: str, name: str) -> tuple[Array, Array]:
    train, test = (np.array(Image.open(DATA / scene / "splits" / f"{name}-{part}.png")) for part in ("train", "test"))
    return train, test


def planes(scene: str) -> Array:
    return open_scene(DATA / scene / "T3").read().layers["main"].planes


def repeated(array: Array, side: int) -> Array:
    """A square of (..., H, W) planes, which are repeated to fill it."""
    times = [1] * (array.ndim - 2) + [-(-side // size) for size in array.shape[-2:]]
    return np.tile(array, times)[..., :side, :side].copy()


def pair() -> Array:
    """Flevoland's VV and VH."""
    t3 = planes("flevoland")
    return np.maximum([(t3[0] + t3[5]) / 2 - t3[1], t3[8] / 2], np.float32(1e-6))


def season(side: int, count: int = 18) -> tuple[list[date], Array]:
    """So many dates of a Belgian season, and their (dates, 2, side, side) powers. Noise keeps the repeats apart."""
    scene = open_stored(str(BELGIUM), SceneOptions(dates=SEASON))
    layers = [list(scene.layers.values())[round(at)] for at in np.linspace(0, len(scene.layers) - 1, count)]
    powers = repeated(np.array([layer.read(Window.whole(scene.shape)) for layer in layers]), side)
    powers *= np.random.default_rng(0).random(powers.shape, np.float32) / 5 + 0.9
    return [layer.day for layer in layers], powers


def train(scene: str, labels: Array, recipe: Recipe, seed: int = 0) -> Trained:
    return trainer.train([LabelledScene(open_scene(DATA / scene / "T3"), Labels(labels))], recipe, seed)


def cautious_default() -> Recipe:
    """The default recipe with the first option of each choice, for where only a model's size and speed matter."""
    default = load_recipe("default")
    firsts = [next(iter(options.values())) for options in default.choices.values()]
    return reduce(Recipe.with_option, firsts, default.without_choices())


def accuracy(labels: Array, truth: Array) -> float:
    return 100 * float(np.mean(labels[truth > 0] == truth[truth > 0]))


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median time of `repeats` runs, after one that is not counted."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def peer_command(script: str) -> list[Path]:
    """What runs a script of benchmarks/peers in the peers' environment."""
    if not (python := ROOT / ".venv-peers" / "bin" / "python").exists():
        sys.exit("The peers are not installed: run this benchmark through make.")
    return [python, ROOT / "benchmarks" / "peers" / script]


def peer(script: str, *arguments: object) -> Any:
    """Run such a script. Its last line is its result, as JSON."""
    done = subprocess.run([*peer_command(script), *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{script} failed:\n{done.stderr[-2000:]}")
    return json.loads(done.stdout.splitlines()[-1])


def table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is measured."""
    print(f"\n### {title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
