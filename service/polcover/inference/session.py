"""Running an ONNX classifier."""

from functools import lru_cache
from itertools import product

import numpy as np
import onnxruntime

from polcover.arrays import Floats, Ints
from polcover.features.plan import FeatureImage
from polcover.inference.forest import VOTES, Forest
from polcover.runtime.parallel import pool_map

INPUT = "features"
PROBABILITIES = "probabilities"
DETECTIONS = "detections"

# How far an ONNX output may be from the fitted classifier's, at export and at every load.
TOLERANCE = 1e-4

# Few enough rows that a kernel matrix or a hidden layer stays in the CPU's cache.
_BATCH = 1024
# A task is a few long rows, which are quick to fetch from memory.
_TASK_PIXELS, _TASK_COLUMNS = 4096, 512
# Its pixels go in square blocks, so that those which follow each other are alike and take the same way through a tree.
_BLOCK_SIDE = 8


class Session:
    """A graph from (N, F) float32 features to (N, K) outputs, given as ONNX or as a forest with its head.

    onnxruntime gets no threads of its own, since it would size them by the host and not by the container. Batches run
    on the package's pool instead.
    """

    def __init__(self, model: bytes | Forest) -> None:
        self._forest = model if isinstance(model, Forest) else None
        onnx = model.head.tobytes() if isinstance(model, Forest) else model
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        self._session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
        self.size = sum(part.nbytes for part in model) if isinstance(model, Forest) else len(model)
        self.outputs = tuple(output.name for output in self._session.get_outputs())
        self._classes = self._session.get_outputs()[0].shape[1]

    def run(self, features: Floats, output: str = PROBABILITIES) -> Floats:
        """(N, K) for (N, F) features."""
        return self._run_planes(features.T, np.arange(len(features), dtype=np.uint32), output).T

    def _run_planes(self, features: Floats, pixels: Ints, output: str) -> Floats:
        """(K, N) for (F, N) features. Only the columns `pixels` mean anything."""
        if self._forest:
            shown = np.ascontiguousarray(features[self._forest.shown].T)
            return self._session.run([output], {INPUT: shown, VOTES: self._forest.votes(features, pixels)})[0].T
        out = np.zeros((features.shape[1], self._classes), np.float32)
        for start in range(0, len(pixels), _BATCH):
            batch = pixels[start : start + _BATCH]
            out[batch] = self._session.run([output], {INPUT: np.ascontiguousarray(features.T[batch])})[0]
        return out.T

    def map(self, image: FeatureImage, output: str = PROBABILITIES) -> Floats:
        """(K, h, w) outputs for an image of features; zero at no-data."""
        height, width = image.valid.shape
        out = np.zeros((self._classes, height, width), np.float32)
        rows = _TASK_PIXELS // min(width, _TASK_COLUMNS) // _BLOCK_SIDE * _BLOCK_SIDE

        def fill(corner: tuple[int, int]) -> None:
            part = slice(corner[0], corner[0] + rows), slice(corner[1], corner[1] + _TASK_COLUMNS)
            if (valid := image.valid[part]).any():
                features = np.array([plane[part] for plane in image.planes], np.float32).reshape(-1, valid.size)
                pixels, is_whole = _in_blocks(*valid.shape), bool(valid.all())
                found = self._run_planes(features, pixels if is_whole else pixels[valid.ravel()[pixels]], output)
                np.copyto(out[:, *part], found.reshape(-1, *valid.shape), where=is_whole or valid)

        pool_map(fill, product(range(0, height, rows), range(0, width, _TASK_COLUMNS)))
        return out


@lru_cache(16)
def _in_blocks(rows: int, columns: int) -> Ints:
    """The flat indices of a task's pixels, block after block."""
    row, column = np.indices((rows, columns)).reshape(2, -1) // _BLOCK_SIDE
    return np.lexsort((column, row)).astype(np.uint32)
