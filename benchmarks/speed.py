"""The default models' speed and memory, beside the peers."""

import io
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from maxflow import fastmin

from benchmarks import numpy_script as baseline
from benchmarks.common import DATA, SCENES, accuracy, peer, planes, seconds, split, table
from benchmarks.load import Answer, classify_path, megabytes, request, workers
from benchmarks.released import CURRENT
from benchmarks.uploads import Body, npy
from polcover.api.local import LocalServer, local_server
from polcover.arrays import Array
from polcover.inference.model import Model, load_model
from polcover.matrices import to_matrices
from polcover.scenes import open_scene
from polcover.smoothing.potts import LEAST_PROBABILITY, smooth

STAGES = ("receive", "decode", "features", "classify", "novelty", "smooth", "encode")
ROUNDS = 5
Rows = Iterator[tuple[object, ...]]


def numpy_script(scene: str) -> Callable[[], tuple[float, float]]:
    """Train the script's model. Each call of the result maps the scene, and gives the seconds and the accuracy."""
    (training, test), t3 = split(scene, "random"), to_matrices(planes(scene))
    model = baseline.fit(baseline.features(t3), training)

    def run() -> tuple[float, float]:
        start = time.perf_counter()
        labels = baseline.classify(model, baseline.features(t3))
        return time.perf_counter() - start, accuracy(labels, test)

    return run


def median_answer(server: LocalServer, path: str, body: Body) -> Answer:
    return sorted((request(server, path, body, keep=True) for _ in range(11)), key=lambda own: own.seconds)[5]


def copy_milliseconds(size: int) -> str:
    source, target = np.ones(size, np.uint8), np.ones(size, np.uint8)
    return f"{1000 * seconds(lambda: np.copyto(target, source)):.1f}"


def stage_bytes(model: Model, pixels: int) -> dict[str, int]:
    """The larger of what each stage reads and writes."""
    scene, probabilities = 36 * pixels, 4 * len(model.card.classes) * pixels
    features = 4 * len(model.manifest.features.selected) * pixels // model.manifest.features.alignment**2
    sizes = (scene, scene, max(scene, features), max(features, probabilities), features, probabilities, probabilities)
    return dict(zip(STAGES, sizes, strict=True))


def whole_scenes(registry: Path) -> None:
    """The server and the script take turns, since the machine's speed varies. The median round by ratio counts."""
    warm, stages = [], {}
    for scene in SCENES:
        body, name, test = npy(planes(scene)), f"default-{scene}", split(scene, "random")[1]
        script, paths = numpy_script(scene), (classify_path(name), classify_path(name) + "&probability_bits=8")
        with local_server(registry) as server:
            rounds = [(*(median_answer(server, path, body) for path in paths), *script()) for _ in range(ROUNDS)]
        median, in_8_bits, theirs, right = sorted(rounds, key=lambda own: own[2] / own[0].seconds)[ROUNDS // 2]
        ours = f"{accuracy(np.load(io.BytesIO(median.body))['labels'], test):.1f}%"
        warm.append(
            (
                scene,
                f"{median.seconds:.2f} s, {ours}",
                f"{theirs:.1f} s, {right:.1f}%",
                f"{theirs / median.seconds:.0f}x",
                f"{in_8_bits.seconds:.2f} s",
            )
        )

        timing = dict(entry.split(";dur=") for entry in median.headers["Server-Timing"].split(", "))
        sizes = stage_bytes(load_model(name, registry), test.size)
        stages[scene] = [f"{float(timing[stage]):.0f}" for stage in STAGES]
        stages[f"A plain copy, {scene}"] = [copy_milliseconds(sizes[stage]) for stage in STAGES]
    table("Warm: a whole scene over HTTP", ("Scene", "polcover", "NumPy script", "Ratio", "With 8 bits"), warm)
    table("Milliseconds in each stage", ("", *STAGES), ((title, *row) for title, row in stages.items()))


def from_files() -> Rows:
    for scene in SCENES:
        name, folder = f"default-{scene}", DATA / scene
        with tempfile.TemporaryDirectory() as out:
            ours = seconds(partial(CURRENT.run, "classify", folder / "T3", "--model", name, f"--out={out}/map.tif"))
        labels = (folder / "splits" / f"random-{part}.png" for part in ("train", "test"))
        theirs, right = peer("chain.py", folder / "T3", *labels).values()
        yield scene, f"{ours:.2f} s", f"{theirs:.1f} s, {right:.1f}%", f"{theirs / ours:.1f}x"


def energy(costs: Array, labels: Array, beta: float) -> float:
    boundaries = np.count_nonzero(labels[1:] != labels[:-1]) + np.count_nonzero(labels[:, 1:] != labels[:, :-1])
    return np.take_along_axis(costs, labels[..., None].astype(int), 2).sum() + beta * boundaries


def graph_cut(registry: Path) -> Rows:
    for scene in SCENES:
        model = load_model(f"default-{scene}", registry)
        p = model.classify(open_scene(DATA / scene / "T3"), smoothing=0).probabilities
        costs = np.ascontiguousarray(np.moveaxis(-np.log(p.astype(float).clip(LEAST_PROBABILITY, 1)), 0, -1))
        valid, settings = np.ones(p.shape[1:], bool), model.manifest.smoothing
        for beta in (2.0, 8.0):
            start = time.perf_counter()
            labels = fastmin.aexpansion_grid(costs, beta * (1 - np.eye(len(p))), max_cycles=3)
            theirs, cut = time.perf_counter() - start, partial(smooth, p, valid, beta, block=settings.block)
            ours = seconds(cut)
            excess = energy(costs, cut(), beta) / energy(costs, labels, beta) - 1
            yield scene, len(p), f"{beta:g}", f"{theirs:.2f}", f"{ours:.3f}", f"{theirs / ours:.0f}x", f"{excess:+.2%}"


def growth(registry: Path) -> Rows:
    """The larger tile is the smaller one mirrored, so that both hold the same ground."""
    small = planes("flevoland")[:, 200:712, 256:768]
    for side, repeats in ((512, 20), (1620, 5)):
        body = npy(np.pad(small, ((0, 0), (0, side - 512), (0, side - 512)), "symmetric"))
        start = time.perf_counter()
        with local_server(registry, "--workers", "1") as server:
            ready, [worker] = time.perf_counter() - start, workers(server)
            idle, loading = megabytes(worker), megabytes(worker, "VmHWM")
            Path(f"/proc/{worker}/clear_refs").write_text("5")  # starts the peak anew
            times = [request(server, classify_path("default-flevoland"), body).seconds for _ in range(repeats)]
            peak = megabytes(worker, "VmHWM")
        per_pixel = f"{statistics.median(times) / side**2 * 1e6:.2f}", f"{(peak - idle) * 2**20 / side**2:.0f}"
        yield (
            f"{side} x {side}",
            f"{ready:.1f}",
            f"{times[0]:.2f}",
            f"{statistics.median(times):.2f}",
            f"{idle:.0f}",
            f"{max(peak, loading):.0f}",
            *per_pixel,
        )


def main(registry: Path) -> None:
    for scene in SCENES:
        shutil.copytree(CURRENT.registry / (name := CURRENT.model("default", scene)), registry / name)
    whole_scenes(registry)
    table(
        "The graph cut",
        ("Scene", "Classes", "Beta", "PyMaxflow, s", "polcover, s", "Ratio", "Energy"),
        graph_cut(registry),
    )
    headings = (
        "Tile",
        "Ready, s",
        "First request, s",
        "Median, s",
        "Idle, MB",
        "Peak, MB",
        "s a megapixel",
        "Bytes a pixel over idle",
    )
    table("One worker", headings, growth(registry))
    table("From files to files", ("Scene", "`polcover classify`", "Peer chain", "Ratio"), from_files())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
