"""A simulated tile for trying a model."""

import io

import numpy as np

from polcover import matrices, simulate
from polcover.registry.manifest import Manifest

_SHAPE = (320, 320)
_FIELD_SIZE = 72
_LOOKS = 4


def sample_bytes(manifest: Manifest) -> int:
    """The most memory that making one takes: a few complex matrices for each pixel and layer."""
    elements = sum(matrices.ORDER[kind] ** 2 for kind in manifest.features.layers.values())
    return _SHAPE[0] * _SHAPE[1] * (100 + 48 * elements)


def simulated_npz(manifest: Manifest) -> bytes:
    """Fields of complex-Wishart speckle around the mean matrices of the model's classes. They have no texture."""
    rng = np.random.default_rng()
    fields = simulate.fields(_SHAPE, _FIELD_SIZE, rng)
    classes = rng.permutation(max(fields.max() + 1, len(manifest.classes)))[fields] % len(manifest.classes)
    arrays = {}
    for layer, kind in manifest.features.layers.items():
        values, vectors = np.linalg.eigh(matrices.to_matrices(np.array(manifest.class_means[layer]).T))
        means = (vectors * np.maximum(values, 1e-4 * values[:, -1:])[:, None]) @ vectors.conj().swapaxes(1, 2)
        arrays[f"{layer}/{kind}"] = matrices.to_planes(simulate.wishart(means, classes, _LOOKS, rng))
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()
