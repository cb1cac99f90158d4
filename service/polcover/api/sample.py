"""A simulated tile for trying a model."""

import io
from collections.abc import Callable

import numpy as np

from polcover import matrices, simulate
from polcover.api import memory
from polcover.api.parameters import Parameters
from polcover.arrays import Floats
from polcover.inference.model import Model
from polcover.registry.manifest import Manifest
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions

_SHAPE = (320, 320)
_FIELD_SIZE = 72
_LOOKS = (4, 2, 8, 1, 16, 3, 32)


def simulated_npz(model: Model, reserve: Callable[[int], None]) -> bytes:
    """A tile that the model finds familiar. `reserve` is told the memory that each step needs in all.

    A model knows its training scenes' speckle too, so numbers of looks are tried until few pixels are novel.
    """
    manifest, best = model.manifest, (np.inf, dict[str, Floats]())
    kinds = manifest.features.layers.values()
    simulating = sum(16 if kind == matrices.VALUES else 56 * matrices.ORDER[kind] ** 2 for kind in kinds)
    simulating = _SHAPE[0] * _SHAPE[1] * (100 + simulating)
    enough = manifest.novelty.usual_share / 2 if manifest.novelty else 0
    for looks in _LOOKS:
        reserve(simulating)
        source = scene_from_arrays(arrays := _simulated(manifest, looks), SceneOptions())
        reserve(simulating + memory.mapping_bytes(manifest, _SHAPE, Parameters(smoothing=0), 0))
        prediction = model.classify(source, smoothing=0)
        strangeness = prediction.novel_share if prediction.novel_share is not None else len(prediction.warnings)
        best = min(best, (strangeness, arrays), key=lambda tried: tried[0])
        if strangeness <= enough:
            break
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **best[1])
    return buffer.getvalue()


def _simulated(manifest: Manifest, looks: int) -> dict[str, Floats]:
    """Fields of complex-Wishart speckle around the mean matrices of the model's classes. They have no texture."""
    rng = np.random.default_rng()
    fields = simulate.fields(_SHAPE, _FIELD_SIZE, rng)
    classes = rng.permutation(max(fields.max() + 1, len(manifest.classes)))[fields] % len(manifest.classes)
    arrays = {}
    for layer, kind in manifest.features.layers.items():
        if kind == matrices.VALUES:
            arrays[f"{layer}/{kind}"] = np.array(manifest.class_means[layer], np.float32).T[:, classes]
            continue
        values, vectors = np.linalg.eigh(matrices.to_matrices(np.array(manifest.class_means[layer]).T))
        means = (vectors * np.maximum(values, 1e-4 * values[:, -1:])[:, None]) @ vectors.conj().swapaxes(1, 2)
        # In strips, so that memory does not grow with the looks.
        strips = [simulate.wishart(means, strip, looks, rng) for strip in np.array_split(classes, looks)]
        arrays[f"{layer}/{kind}"] = matrices.to_planes(np.concatenate(strips))
    return arrays
