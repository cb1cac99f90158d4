"""Whether novelty finds what a model was not trained on, beside Meyer and Pebesma's dissimilarity index.

python -m benchmarks.novelty [SEED ...]
"""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import roc_auc_score

from benchmarks.cases import splits
from benchmarks.cases.chips import Chip
from benchmarks.common import table
from benchmarks.method import scene_of
from benchmarks.trials import TRIALS
from polcover import matrices, simulate
from polcover.arrays import Array
from polcover.inference.model import Model
from polcover.labels.base import Labels
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.novelty import fit_novelty
from polcover.training.publishing import Trained
from polcover.training.recipe import load_recipe

SCENES = ("flevoland-3", "sanfrancisco-3")
TESTED_PIXELS = 20_000


def trained_on(chips: Sequence[Any]) -> Trained:
    return trainer.train([LabelledScene(scene_of(chip), Labels(chip.labels)) for chip in chips], load_recipe("default"))


def dissimilarity_index(x: Array, y: Array, tested: Array) -> Array:
    """The distance to the nearest sample, in standardised features that are weighted by their importance."""
    weights = ExtraTreesClassifier(100, random_state=0).fit(x, y).feature_importances_ / x.std(axis=0)
    return cdist(tested * weights, np.unique(x, axis=0) * weights).min(axis=1)


def left_out(trained: Trained, test: Any) -> tuple[float, float]:
    """The mean area under the ROC curve of each measure, fitted without one class's samples at a time."""
    data, names = trained.data, trained.fitted.samples.features
    pixels = np.random.default_rng(0).permutation(np.argwhere(test.labels))[:TESTED_PIXELS].T
    image = data.plan.compute(scene_of(test))
    x = np.stack([plane[*pixels // data.plan.alignment] for plane in image.planes], axis=1)
    areas = []
    for index, entry in enumerate(data.classes):
        if (is_new := test.labels[*pixels] == entry.id).any():
            rest = data.pool.take(data.pool.y != index)
            measure = fit_novelty(replace(data, pool=rest), names, [])
            own = measure.map(dict(zip(data.plan.selected, x.T, strict=True)), np.ones(len(x), bool))
            areas.append([roc_auc_score(is_new, found) for found in (own, dissimilarity_index(rest.x, rest.y, x))])
    return tuple(np.mean(areas, axis=0))


def shifted(chip: Any, seed: int, by_channel: bool) -> Any:
    """Each class 2 to 3 dB up or down, as a whole or in each Pauli channel. Unlabelled ground follows the nearest."""
    rng, shape = np.random.default_rng(seed), (chip.truth.max() + 1, 3 if by_channel else 1)
    nearest = chip.truth[*ndimage.distance_transform_edt(chip.truth == 0, return_indices=True)[1]]
    gains = (np.ones(3) * 10 ** (rng.uniform(2, 3, shape) * rng.choice([-1, 1], shape) / 20))[nearest]
    weights = np.stack([gains[..., i] * gains[..., j] for i, j, _ in matrices.layout(3)])
    return chip._replace(layers={name: (planes * weights).astype(np.float32) for name, planes in chip.layers.items()})


def simulated(seed: int) -> tuple[Any, Any]:
    """A simulated scene with three squares a class, and another of the same covers."""
    chips = []
    for own in (seed, seed + 100):
        tile, truth = simulate.landscape((384, 384), own)
        truth[0, 0] = 0  # `drawn` takes the lowest value as unlabelled
        labels = splits.drawn(truth, seed)[0]
        chips.append(Chip({"L": matrices.to_planes(tile)}, labels, truth))
    return chips[0], chips[1]


def outcome(model: Model, chip: Any) -> list[float]:
    prediction = model.classify(scene_of(chip))
    return [
        np.mean((prediction.labels == chip.truth)[chip.truth > 0]),
        prediction.novel_share,
        len(prediction.warnings),
    ]


def floods() -> Iterator[tuple[str, ...]]:
    folds = {}
    for number, (training, tests) in enumerate(TRIALS["floods-across"](0), 1):
        model, wrong, novel = trained_on(training).model(), [], []
        for chip in tests:
            prediction, labelled = model.classify(scene_of(chip)), chip.labels > 0
            wrong.append((prediction.labels != chip.labels)[labelled])
            novel.append(prediction.novelty[labelled] > 1)
        folds[str(number)] = np.array([np.concatenate(wrong), np.concatenate(novel)])
    for name, (wrong, novel) in (folds | {"both": np.hstack(list(folds.values()))}).items():
        yield name, *(f"{100 * np.mean(part):.1f}" for part in (novel, wrong[novel], wrong[~novel]))


def main(seeds: Sequence[int]) -> None:
    found, shifts = {}, {}
    for name in (*SCENES, "simulated"):
        for seed in seeds:
            [([chip], [test])] = TRIALS[name](seed) if name in SCENES else [[[own] for own in simulated(seed)]]
            model = (trained := trained_on([chip])).model()
            if name in SCENES:
                false = np.mean(model.classify(scene_of(test)).novelty[test.labels > 0] > 1)
                found.setdefault(name, []).append((*left_out(trained, test), false))
            variants = {"none": test, "whole": shifted(test, seed, False), "by channel": shifted(test, seed, True)}
            for shift, variant in variants.items():
                shifts.setdefault((name, shift), []).append(outcome(model, variant))
    table(
        "A class left out",
        (
            "Trial",
            "Area under the ROC curve",
            "Of the dissimilarity index",
            "Trained classes called novel, %",
            "Most, %",
        ),
        (
            (
                name,
                *(f"{value:.3f}" for value in own[:, :2].mean(axis=0)),
                f"{100 * own[:, 2].mean():.1f}",
                f"{100 * own[:, 2].max():.1f}",
            )
            for name, own in ((name, np.array(own)) for name, own in found.items())
        ),
    )
    table(
        "Each class shifted by 2 to 3 dB",
        ("Trial", "Shift", "Accuracy, %", "Novel, %", "Warnings"),
        (
            (
                *key,
                *(f"{100 * value:.1f}" for value in np.mean(own, axis=0)[:2]),
                f"{sum(run[2] for run in own)} of {len(own)}",
            )
            for key, own in shifts.items()
        ),
    )
    table("floods-across, %", ("Fold", "Novel", "Error on novel pixels", "Error on the rest"), floods())


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1, 2, 3])
