"""aeon's MiniRocket with a ridge classifier. Each line of input names an npz file of series, (N, channels, steps).

One with labels `y` trains. For any other, the classes' scores are saved under its name, as npy.
"""

import sys
from pathlib import Path

import numpy as np
from aeon.transformations.collection.convolution_based import MiniRocket
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

KERNELS, BATCH = 2520, 4096

for line in sys.stdin:
    arrays = dict(np.load(path := Path(line.strip())))
    if "y" in arrays:
        mean, deviation = arrays["x"].mean((0, 2), keepdims=True), arrays["x"].std((0, 2), keepdims=True)
        # A field's pixels are so alike that leaving one out would choose far too weak a ridge.
        steps = MiniRocket(KERNELS, random_state=0), StandardScaler(), RidgeClassifier(len(arrays["y"]))
        model = make_pipeline(*steps).fit((arrays["x"] - mean) / deviation, arrays["y"])
    else:
        batches = np.array_split((arrays["x"] - mean) / deviation, len(arrays["x"]) // BATCH + 1)
        scores = np.concatenate([model.decision_function(batch) for batch in batches])
        np.save(path.with_suffix(".npy"), scores if scores.ndim == 2 else np.stack([-scores, scores], axis=1))
    print("done", flush=True)
