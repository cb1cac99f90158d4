"""A worker's memory budget, and estimates of what a model and a request take of it.

The estimates are upper bounds, set from measured peaks; `make bench-faults` holds them against the real ones.
"""

import math
import os
from contextlib import suppress
from pathlib import Path

from polcover import matrices
from polcover.api.parameters import Parameters
from polcover.api.settings import MEGABYTE, Settings
from polcover.features.base import QUAD_POL
from polcover.geo.windows import Shape
from polcover.registry.manifest import Manifest
from polcover.runtime.parallel import thread_count
from polcover.scenes.source import SceneSource
from polcover.timeline import Timeline, by_layer
from polcover.timeline.compositing import BATCH
from polcover.timeline.scenes import CHUNK

# The rest of the container's memory is for the master process, /tmp and what the estimates miss.
_SHARE_OF_LIMIT = 0.9
# A worker without models: Python, the libraries, the kernels and GDAL's cache.
IDLE_BYTES = 280 * MEGABYTE
# A loaded model takes up to this many times its `size`: that of its forest's arrays, or else of its ONNX file.
MODEL_FACTOR = 7
# Parsed and made an array, each of these marks of JSON stands for a value, list, object or text of so many bytes.
_JSON_MARKS = {b",": 48, b"[": 120, b"{": 240, b'"': 60}
# A corner of a polygon takes this many bytes while a map is traced and written, if each polygon is one pixel.
CORNER_BYTES = 1400

_FIXED_BYTES = 5 * MEGABYTE
# Bytes a pixel of the graph cut, beside its costs: where it solves on pixels, and where on blocks first.
_GRAPH_BYTES, _BLOCK_GRAPH_BYTES = 72, 40
# Bytes a pixel that say what a series lacks.
_GAP_BYTES = 20
# For the gaps that freed arrays leave in the heap.
_SLACK = 1.1


def container_limit(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The bytes that this process may use: the container's limit, or else the machine's memory."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((cgroup / name).read_text()))
    return min(limits)


def worker_share(settings: Settings) -> int:
    """The bytes that one worker may have in all."""
    total = settings.max_memory_mb * MEGABYTE or int(_SHARE_OF_LIMIT * container_limit())
    return total // max(settings.workers, 1)


def worker_budget(settings: Settings) -> int:
    """The bytes that one worker has for models and requests."""
    return worker_share(settings) - IDLE_BYTES


def json_bytes(text: bytes) -> int:
    """What parsing takes beside the text itself."""
    decoded = len(text) * (1.25 if text.isascii() else 8)
    return int(decoded) + sum(size * text.count(mark) for mark, size in _JSON_MARKS.items())


def reading_bytes(manifest: Manifest, source: SceneSource, scratch: int) -> int:
    """What reading a tile takes, beside its body and what its readers keep. A thread decodes a block in `scratch`."""
    scene, pixels = _scene_bytes(manifest), math.prod(source.shape)
    stored = [4 * layer.plane_count * (3 if layer.kind == "S2" else 1) for layer in source.layers.values()]
    if manifest.timelines:  # each thread adds up the dates of a chunk, a few at a time
        threads = min(thread_count(), -(-source.shape[0] // CHUNK[0]) * -(-source.shape[1] // CHUNK[1]))
        sums = max(_sum_bytes(manifest, line, stored) for line in manifest.timelines)
        summing = threads * (scratch + sums * min(pixels, CHUNK[0] * CHUNK[1]))
        reading = (scene + _GAP_BYTES * len(by_layer(manifest.timelines))) * pixels + summing
    else:
        layers = zip(stored, source.layers.values(), strict=True)
        converted = sum(size for size, layer in layers if matrices.working_kind(layer.kind) != layer.kind)
        reading = max((scene + converted + max(stored)) * pixels, (scene - min(stored)) * pixels + scratch)
    return _FIXED_BYTES + int(_SLACK * reading)


def _sum_bytes(manifest: Manifest, line: Timeline, stored: list[int]) -> int:
    """Bytes a pixel while a series is added up, if it has gaps. The bands of plain values are added up together."""
    kinds = manifest.features.layers
    if (kind := kinds[line.layers[0]]) == matrices.VALUES:
        date = 4 * sum(kinds[other.layers[0]] == kind for other in manifest.timelines)
    else:
        date = 4 * matrices.ORDER[kind] if line.geometric else _plane_bytes(kind)
    return date * (BATCH + line.steps) + 3 * max(date, *stored) + 8 * line.steps + len(stored)


def mapping_bytes(manifest: Manifest, shape: Shape, asked: Parameters, bytes_a_value: int) -> int:
    """The most that a tile takes once it is read, and its body is freed. Encoding adds `bytes_a_value` to an output."""
    scene, classes = _scene_bytes(manifest), len(manifest.classes)
    bands = sum({"probabilities": classes, "detections": classes, "picture": 3}.get(name, 1) for name in asked.outputs)
    images = 4 * classes * (1 + ("detections" in asked.outputs)) + 8
    stages = (
        scene + _computing_bytes(manifest, images, asked.smoothing),
        scene + images + 70 * ("picture" in asked.outputs),
        images + bands * bytes_a_value,
    )
    return _FIXED_BYTES + int(_SLACK * math.prod(shape) * max(stages))


def _scene_bytes(manifest: Manifest) -> int:
    return 1 + sum(map(_plane_bytes, manifest.features.layers.values()))


def _plane_bytes(kind: str) -> int:
    return 4 * matrices.ORDER[kind] ** 2


def _computing_bytes(manifest: Manifest, images: int, beta: float | None) -> float:
    """Bytes a pixel beside the scene, in the largest of the stages from the features to the labels."""
    plan, smoothing, classes = manifest.features, manifest.smoothing, len(manifest.classes)
    cell, classified, kinds = 1 / plan.grid.step**2, 1 / plan.alignment**2, plan.layers.values()
    families = [(family, plan.layers[plan.layer_of(key)]) for key, family in plan.families.items()]
    # A layer keeps its span and its floor, and quad-pol its other basis.
    cached = sum(8 + _plane_bytes("C3") * (kind in QUAD_POL) for kind in kinds if kind != matrices.VALUES) * (cell == 1)
    features = 4 * classified * sum(len(family.outputs(kind)) for family, kind in families)
    inputs = sum(map(_plane_bytes, kinds)) * (bool(plan.speckle.halo) + cell * (cell < 1))
    working = max(4 * family.working_planes(kind) * (cell if family.halo else classified) for family, kind in families)
    edges = 4 * len(smoothing.edges)
    mapped = cached + features + images + 4 * classes * classified * (classified < 1)
    beta = smoothing.beta if beta is None else beta
    if smoothing.on_cells and classified < 1:
        smoothed = mapped + classified * (7 * classes + edges + _BLOCK_GRAPH_BYTES)
    else:
        graph = _GRAPH_BYTES if beta < smoothing.blocks_from or classes == 2 else _BLOCK_GRAPH_BYTES
        smoothed = max(mapped + edges * (classified + (classified < 1)) + 8, cached + images + 3 * classes + graph)
    return max(inputs + cached + features + working, smoothed if beta else mapped)
