"""Decision trees as ONNX."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Doubles, Ints
from polcover.training.graph import Graph


class Tree(NamedTuple):
    """Nodes as arrays. A pixel goes `left` if its feature is at most the threshold; a leaf's `left` is negative."""

    feature: Ints
    threshold: Doubles
    left: Ints
    right: Ints
    value: Doubles


def from_sklearn(estimator: Any) -> Tree:
    tree = estimator.tree_
    return Tree(tree.feature, tree.threshold, tree.children_left, tree.children_right, tree.value[:, 0])


def export_sum(trees: Sequence[Tree], graph: Graph, x: str) -> str:
    """The sum of the trees' leaf values.

    It is a regressor with one target a class, because onnxruntime's classifier treats two classes as a special case
    that has changed between releases. Thresholds are rounded down, so a float32 compares as it did in training.
    """
    feature, threshold, left, right, value = (np.concatenate(column) for column in zip(*trees, strict=True))
    tree = np.repeat(np.arange(len(trees)), [len(tree.left) for tree in trees])
    node = np.concatenate([np.arange(len(tree.left)) for tree in trees])
    leaf = left < 0
    rounded = threshold.astype(np.float32)
    rounded = np.where(rounded > threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded)
    rows, targets = np.nonzero(value * leaf[:, None])
    return graph.op(
        "TreeEnsembleRegressor",
        x,
        domain="ai.onnx.ml",
        n_targets=value.shape[1],
        nodes_treeids=tree.tolist(),
        nodes_nodeids=node.tolist(),
        nodes_modes=np.where(leaf, "LEAF", "BRANCH_LEQ").tolist(),
        nodes_featureids=np.where(leaf, 0, feature).tolist(),
        nodes_values=rounded.tolist(),
        nodes_truenodeids=np.where(leaf, 0, left).tolist(),
        nodes_falsenodeids=np.where(leaf, 0, right).tolist(),
        target_treeids=tree[rows].tolist(),
        target_nodeids=node[rows].tolist(),
        target_ids=targets.tolist(),
        target_weights=value[rows, targets].tolist(),
    )


def export_mean(trees: Sequence[Tree], graph: Graph, x: str) -> str:
    return graph.normalised(export_sum(trees, graph, x))
