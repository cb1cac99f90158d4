"""What a user would script in an afternoon: NumPy features, 20 extra trees and PyMaxflow."""

import numpy as np
from maxflow import fastmin
from scipy import ndimage
from sklearn.ensemble import ExtraTreesClassifier

from polcover.arrays import Array

_PAIRS = ((0, 1), (0, 2), (1, 2))


def features(t3: Array) -> Array:
    """(H, W, features) of complex (H, W, 3, 3): log powers, coherences, H/A/alpha, and means and deviations."""
    planes = np.moveaxis(t3.reshape(*t3.shape[:2], 9), -1, 0)
    t3 = np.moveaxis(_boxcar(planes, 3), 0, -1).reshape(t3.shape)
    power = np.maximum(np.einsum("hwii->ihw", t3).real, 1e-10)
    coherence = np.stack([t3[..., i, j] / np.sqrt(power[i] * power[j]) for i, j in _PAIRS])
    base = np.concatenate([np.log(power), coherence.real, coherence.imag]).clip(-30, 30)
    values, vectors = np.linalg.eigh(t3)
    values = np.maximum(values, 1e-12)
    shares = values / values.sum(-1, keepdims=True)
    entropy = -(shares * np.log(shares)).sum(-1)
    anisotropy = (values[..., 1] - values[..., 0]) / (values[..., 1] + values[..., 0])
    alpha = (shares * np.arccos(np.minimum(abs(vectors[..., 0, :]), 1))).sum(-1)
    stack = [base, np.stack([entropy, anisotropy, alpha])]
    for side in (7, 15, 31):
        mean = _boxcar(base, side)
        stack += [mean, np.sqrt(np.maximum(_boxcar(base[:3] ** 2, side) - mean[:3] ** 2, 0))]
    return np.ascontiguousarray(np.moveaxis(np.concatenate(stack), 0, -1), "f4")


def fit(x: Array, train: Array) -> ExtraTreesClassifier:
    return ExtraTreesClassifier(20, random_state=0, n_jobs=2).fit(x[train > 0], train[train > 0])


def classify(model: ExtraTreesClassifier, x: Array) -> Array:
    p = model.predict_proba(x.reshape(-1, x.shape[-1])).reshape(*x.shape[:2], -1)
    potts = 4.0 * (1 - np.eye(p.shape[-1]))
    return model.classes_[fastmin.aexpansion_grid(-np.log(p.clip(1e-3, 1)), potts, max_cycles=3)]


def _boxcar(planes: Array, side: int) -> Array:
    return ndimage.uniform_filter(planes, (1, side, side))
