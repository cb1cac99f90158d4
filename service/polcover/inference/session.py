"""Running an ONNX classifier."""

import numpy as np
import onnxruntime

from polcover.arrays import Floats
from polcover.features.plan import FeatureImage
from polcover.parallel import pool_map

INPUT = "features"
PROBABILITIES = "probabilities"
DETECTIONS = "detections"

# How far an ONNX output may be from the fitted classifier's, at export and at every load.
TOLERANCE = 1e-4

# Few enough rows that a kernel matrix or a hidden layer stays in the CPU's cache.
_BATCH = 1024
_BATCHES_A_TASK = 8


class Session:
    """A graph from (N, F) float32 features to (N, K) outputs.

    onnxruntime gets no threads of its own, since it would size them by the host and not by the container. Batches run
    on the package's pool instead.
    """

    def __init__(self, onnx: bytes) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
        self.size = len(onnx)
        self.outputs = tuple(output.name for output in self._session.get_outputs())
        self._classes = self._session.get_outputs()[0].shape[1]

    def run(self, features: Floats, output: str = PROBABILITIES) -> Floats:
        batches = [features[start : start + _BATCH] for start in range(0, len(features), _BATCH)]
        return np.concatenate([self._session.run([output], {INPUT: np.ascontiguousarray(x)})[0] for x in batches])

    def map(self, image: FeatureImage, output: str = PROBABILITIES) -> Floats:
        """(K, h, w) outputs for an image of features; zero at no-data."""
        planes, valid = [plane.ravel() for plane in image.planes], image.valid.ravel()
        out = np.zeros((self._classes, valid.size), np.float32)

        def fill(start: int) -> None:
            part = slice(start, start + _BATCH * _BATCHES_A_TASK)
            features = np.stack([plane[part] for plane in planes]).T
            if valid[part].all():
                out[:, part] = self.run(features, output).T
            elif valid[part].any():
                out[:, part][:, valid[part]] = self.run(features[valid[part]], output).T

        pool_map(fill, range(0, valid.size, _BATCH * _BATCHES_A_TASK))
        return out.reshape(-1, *image.valid.shape)
