"""A forest that is walked by the package's own kernel, several times faster than by onnxruntime.

`forest.npz` holds the trees of `model.onnx` as arrays, and as `head` an ONNX graph of the steps that follow them.
"""

import io
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from polcover.arrays import Floats, Ints
from polcover.runtime.compiler import loaded

# The head's second input: the sum of the trees' leaves, as wide as they are.
VOTES = "votes"

_kernel = partial(loaded, "polcover.inference.forest_kernel")


class Forest(NamedTuple):
    """`nodes` is (M, 4) uint32: a feature, the bits of a float32 threshold, and where to go at most and above it.

    A place to go that is M or more is row (place - M) of `leaves`. The features are first scaled to
    (x - `offset`) * `scale` within plus or minus `limit`. The head takes the features that are `shown`.
    """

    nodes: Ints
    roots: Ints
    leaves: Floats
    offset: Floats
    scale: Floats
    limit: Floats
    head: Ints
    shown: Ints

    def to_bytes(self) -> bytes:
        np.savez(buffer := io.BytesIO(), allow_pickle=False, **self._asdict())
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The kernel checks no index, so a file is refused unless each node and leaf has exactly one way in."""
        types = dict.fromkeys(cls._fields, "f4") | {"nodes": "u4", "roots": "u4", "head": "u1", "shown": "u4"}
        with np.load(io.BytesIO(data)) as file:
            stored = {"shown": np.arange(file["offset"].size)} | dict(file)
        forest = cls(**{name: np.ascontiguousarray(stored[name], dtype) for name, dtype in types.items()})
        (count, fields), (leaves, width), [features] = forest.nodes.shape, forest.leaves.shape, forest.offset.shape
        sized = (fields, width % _kernel().LANES, forest.scale.shape, forest.limit.shape) == (4, 0, (features,), (1,))
        ways_in = np.sort(np.concatenate([forest.roots, forest.nodes[:, 2:].ravel()]))
        if not (sized and (forest.nodes[:, 0] < features).all() and np.array_equal(ways_in, np.arange(count + leaves))):
            raise ValueError("its trees are not sound")
        return forest

    def votes(self, features: Floats, pixels: Ints | None = None) -> Floats:
        """The sum of the leaves that each column of the (F, N) features reaches.

        With `pixels`, only those columns are walked. It is fastest if those that follow each other are alike.
        """
        if len(features) != len(self.offset):
            raise ValueError(f"the forest takes {len(self.offset)} features, not {len(features)}")
        out = np.zeros((features.shape[1], self.leaves.shape[1]), np.float32)
        trees = self.nodes, self.nodes.view(np.float32), self.roots, self.leaves
        order = np.arange(len(out), dtype=np.uint32) if pixels is None else pixels
        _kernel().walk(
            np.ascontiguousarray(features, np.float32), order, self.offset, self.scale, self.limit[0], *trees, out
        )
        return out
