"""The default models' speed and memory, beside the peers."""

import io
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from maxflow import fastmin

from benchmarks.common import DATA, SCENES, accuracy, data_module, peer, seconds, split, table, train
from benchmarks.load import classify_path, flood, megabytes, npy, planes, request, workers
from polcover.api.local import local_server
from polcover.arrays import Array
from polcover.formats import open_scene
from polcover.inference.model import load_model
from polcover.matrices import to_matrices
from polcover.registry.store import Registry
from polcover.smoothing.potts import LEAST_PROBABILITY, smooth
from polcover.training.publishing import publish
from polcover.training.recipe import load_recipe

STAGES = ("receive", "decode", "features", "classify", "smooth", "encode")
Rows = Iterator[tuple[object, ...]]


def numpy_script(scene: str) -> tuple[float, float]:
    baseline, (training, test), t3 = data_module("baseline"), split(scene, "random"), to_matrices(planes(scene))
    model = baseline.fit(baseline.features(t3), training)
    start = time.perf_counter()
    labels = baseline.classify(model, baseline.features(t3))
    return time.perf_counter() - start, accuracy(labels, test)


def whole_scenes(registry: Path) -> None:
    rows, stages = [], []
    for scene in SCENES:
        body = npy(planes(scene))
        with local_server(registry) as server:
            answers = [request(server, classify_path(scene), body, keep=True) for _ in range(11)][2:]
        median = sorted(answers, key=lambda answer: answer.seconds)[len(answers) // 2]
        ours = accuracy(np.load(io.BytesIO(median.body))["labels"], split(scene, "random")[1])
        chain = peer(
            "chain.py", DATA / scene / "T3", *(DATA / scene / "splits" / f"random-{p}.png" for p in ("train", "test"))
        )
        peers = (chain["seconds"], chain["accuracy"]), numpy_script(scene)
        cells = [cell for s, right in peers for cell in (f"{s:.1f} s, {right:.1f}%", f"{s / median.seconds:.1f}x")]
        rows.append((scene, f"{median.seconds:.2f} s, {ours:.1f}%", *cells))
        timing = dict(entry.split(";dur=") for entry in median.headers["Server-Timing"].split(", "))
        stages.append((scene, *(f"{float(timing[stage]):.0f}" for stage in STAGES)))
    table("A whole scene over HTTP", ("Scene", "polcover", "Peer chain", "Ratio", "NumPy script", "Ratio"), rows)
    table("Milliseconds in each stage", ("Scene", *STAGES), stages)


def energy(costs: Array, labels: Array, beta: float) -> float:
    boundaries = np.count_nonzero(labels[1:] != labels[:-1]) + np.count_nonzero(labels[:, 1:] != labels[:, :-1])
    return np.take_along_axis(costs, labels[..., None].astype(int), 2).sum() + beta * boundaries


def graph_cut(registry: Path) -> Rows:
    for scene in SCENES:
        model = load_model(scene, registry)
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


def throughput(registry: Path) -> Rows:
    body, first = npy(planes("flevoland")[:, 256:512, 256:512]), None
    for count in (1, 2):
        with local_server(registry, "--workers", str(count), "--threads", "1") as server:
            flood(lambda: request(server, classify_path("flevoland"), body), 4, 20)
            start = time.perf_counter()
            answers = flood(lambda: request(server, classify_path("flevoland"), body), 4 * count, 150 * count)
            rate = len(answers) / (time.perf_counter() - start)
        assert {answer.status for answer in answers} == {200}
        p50, p99 = np.percentile([1000 * answer.seconds for answer in answers], [50, 99])
        first = first or rate
        yield count, 4 * count, f"{rate:.1f}", f"{rate / first:.2f}x", f"{p50:.0f}", f"{p99:.0f}"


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
            times = [request(server, classify_path("flevoland"), body).seconds for _ in range(repeats)]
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
    for scene in set(SCENES) - set(Registry(registry).names()):
        publish(train(scene, split(scene, "random")[0], load_recipe("default")), scene, Registry(registry))
    whole_scenes(registry)
    table(
        "The graph cut",
        ("Scene", "Classes", "Beta", "PyMaxflow, s", "polcover, s", "Ratio", "Energy"),
        graph_cut(registry),
    )
    headings = ("Workers", "Clients", "Tiles a second", "Ratio", "p50, ms", "p99, ms")
    table("Single-threaded workers on 256 x 256 tiles", headings, throughput(registry))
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


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))  # an argument names a registry in which to keep the models
