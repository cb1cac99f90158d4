"""MiniRocket as a method for the trials on series. It runs in the peers' environment."""

import subprocess
import tempfile
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.cases.chips import Chip, Classifier
from benchmarks.common import peer_command
from benchmarks.forests import even_steps, some_series
from polcover.arrays import Array

_MOST_SERIES = 6000


@cache
def _process() -> subprocess.Popen[str]:
    """It ends with its input, when this process does."""
    return subprocess.Popen(peer_command("minirocket.py"), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def _send(x: Array, **labels: Array) -> Array | None:
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "series.npz"), x=np.ascontiguousarray(x.swapaxes(1, 2)), **labels)
        print(path, file=_process().stdin, flush=True)
        if not _process().stdout.readline():
            raise SystemExit("MiniRocket failed.")
        return None if labels else np.load(path.with_suffix(".npy"))


def minirocket(train: Sequence[Chip]) -> Classifier:
    """On the features of the forest on even steps, with 3 x 3 means of its scores. It holds one model at a time."""
    features = even_steps(train[0])
    x, y = some_series(train, features, _MOST_SERIES)
    _send(x, y=y)

    def classify(chip: Chip) -> tuple[Array, Array]:
        scores = ndimage.uniform_filter(_send(features(chip)).reshape(*chip.truth.shape, -1), (3, 3, 1))
        return np.unique(y)[scores.argmax(-1)], np.ones(chip.truth.shape)

    return classify
