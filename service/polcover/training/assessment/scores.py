"""Scores of a map against labels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from polcover.arrays import Array, Doubles, Floats, Ints

_CALIBRATION_BINS = 10


def confusion(truth: Ints, predicted: Ints, size: int, weights: Array | None = None) -> Array:
    """Counts by true class index (rows) and predicted index (columns)."""
    return np.bincount(truth.astype(np.int64) * size + predicted, weights, size * size).reshape(size, size)


def accuracies(counts: Array, ids: Sequence[int], names: Sequence[str]) -> dict[str, Any]:
    """Accuracies as fractions. A score that has no pixels to go by is None, and is left out of the average."""
    right, support, predicted, total = np.diag(counts), counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    overall = right.sum() / total
    chance = (support / total) @ (predicted / total)
    classes = [
        {
            "id": int(ids[i]),
            "name": names[i],
            "pixels": round(support[i].item()),
            "precision": float(right[i] / predicted[i]) if predicted[i] else None,
            "recall": float(right[i] / support[i]) if support[i] else None,
        }
        for i in range(len(ids))
    ]
    return {
        "pixels": round(total.item()),
        "overall_accuracy": float(overall),
        "average_accuracy": float(np.mean(right[support > 0] / support[support > 0])),
        "kappa": float((overall - chance) / (1 - chance)) if chance < 1 else None,
        "classes": classes,
        "confusion_matrix": np.rint(counts).astype(int).tolist(),
    }


def calibration(probabilities: Floats | Doubles, truth: Ints, weights: Array | None = None) -> dict[str, Any]:
    """The expected calibration error of (N, K) probabilities, over ten equal bins of the largest one, and the bins."""
    weights = np.ones(len(truth)) if weights is None else weights
    confidence, right = probabilities.max(axis=1), probabilities.argmax(axis=1) == truth
    bins = np.minimum(confidence * _CALIBRATION_BINS, _CALIBRATION_BINS - 1).astype(int)
    mass, claimed, achieved = (np.bincount(bins, weights * term) for term in (1.0, confidence, right))
    used = mass > 0
    return {
        "expected_error": float(abs(claimed - achieved).sum() / mass.sum()),
        "confidence": (claimed[used] / mass[used]).tolist(),
        "accuracy": (achieved[used] / mass[used]).tolist(),
        "share": (mass[used] / mass.sum()).tolist(),
    }
