"""Alpha-expansion for the Potts energy on a 4-connected grid (Boykov, Veksler and Zabih, IEEE TPAMI 23(11), 2001).

A move lets any set of pixels switch to the label alpha, and the best set is a minimum cut. In the cut's graph a pixel
has an *excess*, which is what it gains by switching, and is tied to each neighbour by what their parting costs. Excess
flows to pixels that would lose. Those that the remaining excess can still reach switch.

Nearly all pixels would lose, so no graph is built. Search trees grow from the few pixels with excess, and are repaired
after each augmentation as by Boykov and Kolmogorov (IEEE TPAMI 26(9), 2004), but from this one side only. A pixel's
node is filled in when a tree first meets it. Later cycles start only from blocks that changed since alpha's last move.

Images are flattened, with a border that no edge leads to. Costs are integers, so every move ends and lowers the energy.
"""

import numpy as np

from polcover.arrays import Ints
from polcover.parallel import inline, kernel

# A node is a row of integers. The first four are the residual capacities towards right, down, left and up.
_EXCESS, _PARENT, _MOVE, _QUEUED, _CHECKED, _DEPTH = 4, 5, 6, 7, 8, 9
_FIELDS = 10
# A parent is one of the four directions, or one of these.
_ROOT, _ORPHAN, _FREE = 4, 5, 6
# The counters that the helpers share.
_HEAD, _TAIL, _TOUCHED, _ORPHANS, _CLOCK = 0, 1, 2, 3, 4

_BLOCK = 16
_FAR = 1 << 30


@inline
def _bit(label: int) -> np.uint32:
    return np.uint32(1 << (label & 31))


@inline
def _step(direction: int, width: int) -> int:
    return (width if direction & 1 else 1) * (1 - (direction & 2))


@inline
def _weight(weights: Ints, p: int, direction: int, width: int) -> int:
    """Half the cost of a boundary between p and its neighbour."""
    return weights[p if direction < 2 else p + _step(direction, width), direction & 1]


@inline
def _enqueue(nodes: Ints, queue: Ints, counters: Ints, p: int) -> None:
    if not nodes[p, _QUEUED]:
        nodes[p, _QUEUED] = 1
        queue[counters[_TAIL] & (queue.size - 1)] = p
        counters[_TAIL] += 1


@inline
def _fill_node(nodes: Ints, costs: Ints, weights: Ints, labels: Ints, p: int, alpha: int, width: int) -> None:
    """A boundary with alpha vanishes if p switches. One with a third label does so only if both pixels switch."""
    own = labels[p]
    excess = np.int64(costs[own, p]) - np.int64(costs[alpha, p])
    for direction in range(4):
        half, other = _weight(weights, p, direction, width), labels[p + _step(direction, width)]
        capacity = 2 * half if other == own else 0 if other == alpha else half
        nodes[p, direction] = capacity
        excess += 2 * half - capacity
    nodes[p, _EXCESS] = excess
    nodes[p, _PARENT] = _ROOT if excess > 0 else _FREE
    nodes[p, _CHECKED] = 0
    nodes[p, _DEPTH] = 0


@inline
def _augment(nodes: Ints, orphans: Ints, counters: Ints, p: int, direction: int, width: int) -> None:
    """Send what the path allows from p's root to p's neighbour, and list the nodes that this cuts off."""
    sink = p + _step(direction, width)
    flow = min(-nodes[sink, _EXCESS], nodes[p, direction])
    node = p
    while nodes[node, _PARENT] != _ROOT:
        up = nodes[node, _PARENT]
        node += _step(up, width)
        flow = min(flow, nodes[node, up ^ 2])
    flow = min(flow, nodes[node, _EXCESS])
    nodes[sink, _EXCESS] += flow
    nodes[sink, direction ^ 2] += flow
    nodes[p, direction] -= flow
    node = p
    while True:
        up = nodes[node, _PARENT]
        if up == _ROOT:
            parent, field = node, np.int64(_EXCESS)
        else:
            parent, field = node + _step(up, width), up ^ 2
            nodes[node, up] += flow
        nodes[parent, field] -= flow
        if nodes[parent, field] == 0:
            nodes[node, _PARENT] = _ORPHAN
            orphans[counters[_ORPHANS]] = node
            counters[_ORPHANS] += 1
        if up == _ROOT:
            return
        node = parent


@inline
def _depth(nodes: Ints, p: int, clock: int, width: int) -> int:
    """The length of p's path to a root, or _FAR if it has none. The path keeps the answer until the next flow."""
    node, depth = p, 0
    while nodes[node, _CHECKED] != clock and nodes[node, _PARENT] != _ROOT:
        if nodes[node, _PARENT] > _ROOT:
            return _FAR
        node += _step(nodes[node, _PARENT], width)
        depth += 1
    depth += nodes[node, _DEPTH]
    end, node, left = node, p, depth
    while node != end:
        nodes[node, _CHECKED], nodes[node, _DEPTH] = clock, left
        node += _step(nodes[node, _PARENT], width)
        left -= 1
    return depth


@inline
def _feeds(nodes: Ints, q: int, direction: int, move: int) -> bool:
    """Whether q is in a tree and can pass flow on in this direction."""
    return nodes[q, _MOVE] == move and nodes[q, _PARENT] != _FREE and nodes[q, direction] > 0


@inline
def _adopt(nodes: Ints, queue: Ints, orphans: Ints, counters: Ints, move: int, width: int) -> None:
    """Give each orphan the parent nearest to a root, or else free it and orphan its children."""
    counters[_CLOCK] += 1
    while counters[_ORPHANS]:
        counters[_ORPHANS] -= 1
        p = int(orphans[counters[_ORPHANS]])
        parent, nearest = _FREE, _FAR
        for direction in range(4):
            q = p + _step(direction, width)
            if _feeds(nodes, q, direction ^ 2, move):
                depth = _depth(nodes, q, counters[_CLOCK], width)
                if depth < nearest:
                    parent, nearest = direction, depth
        nodes[p, _PARENT] = parent
        if parent != _FREE:
            nodes[p, _CHECKED], nodes[p, _DEPTH] = counters[_CLOCK], nearest + 1
            continue
        for direction in range(4):
            q = p + _step(direction, width)
            if _feeds(nodes, q, direction ^ 2, move):
                _enqueue(nodes, queue, counters, q)
            if nodes[q, _MOVE] == move and nodes[q, _PARENT] == direction ^ 2:
                nodes[q, _PARENT] = _ORPHAN
                orphans[counters[_ORPHANS]] = q
                counters[_ORPHANS] += 1


@inline
def _ceiling(costs: Ints, weights: Ints, labels: Ints, p: int, width: int) -> int:
    """No label that costs this much or more at p gives it any excess."""
    boundary = 0
    for direction in range(4):
        if labels[p + _step(direction, width)] != labels[p]:
            boundary += 2 * _weight(weights, p, direction, width)
    return min(costs[labels[p], p] + boundary, 65535)


@inline
def _meet(
    nodes: Ints, costs: Ints, weights: Ints, labels: Ints, allowed: Ints, queue: Ints, touched: Ints, counters: Ints,
    p: int, alpha: int, move: int, width: int,
) -> None:  # fmt: skip
    """Bring p into this move. With excess it roots a tree. If it may not take alpha, it drains any flow."""
    nodes[p, _MOVE] = move
    if not allowed[p] & _bit(alpha):
        nodes[p, _EXCESS], nodes[p, _PARENT] = -_FAR, _FREE
        return
    _fill_node(nodes, costs, weights, labels, p, alpha, width)
    touched[counters[_TOUCHED]] = p
    counters[_TOUCHED] += 1
    if nodes[p, _PARENT] == _ROOT:
        _enqueue(nodes, queue, counters, p)


@kernel
def _plant(
    nodes: Ints, costs: Ints, weights: Ints, labels: Ints, allowed: Ints, queue: Ints, touched: Ints, counters: Ints,
    ceilings: Ints, changed: Ints, alpha: int, move: int, width: int,
) -> None:  # fmt: skip
    """Meet each pixel that may have excess, in the blocks that changed since alpha's last move."""
    bit = _bit(alpha)
    for y in range(1, labels.size // width - 1):
        for block in range(changed.shape[1]):
            if changed[y // _BLOCK, block] <= move - costs.shape[0]:
                continue
            for p in range(y * width + block * _BLOCK, y * width + min((block + 1) * _BLOCK, width)):
                at = np.uint64(p)
                if allowed[at] & bit and costs[alpha, at] < ceilings[at] and labels[at] != alpha:
                    _meet(nodes, costs, weights, labels, allowed, queue, touched, counters, p, alpha, move, width)


@kernel
def _grow(
    nodes: Ints, costs: Ints, weights: Ints, labels: Ints, allowed: Ints, queue: Ints, touched: Ints, counters: Ints,
    orphans: Ints, alpha: int, move: int, width: int,
) -> None:  # fmt: skip
    """Grow the trees and drain them until no tree reaches a pixel that can take more."""
    while counters[_HEAD] < counters[_TAIL]:
        p = int(queue[counters[_HEAD] & (queue.size - 1)])
        counters[_HEAD] += 1
        nodes[p, _QUEUED] = 0
        for direction in range(4):
            q = p + _step(direction, width)
            while nodes[p, _PARENT] != _FREE and nodes[p, direction] > 0:
                if nodes[q, _MOVE] != move:
                    _meet(nodes, costs, weights, labels, allowed, queue, touched, counters, q, alpha, move, width)
                if nodes[q, _PARENT] != _FREE:
                    break
                if nodes[q, _EXCESS] == 0:
                    nodes[q, _PARENT] = direction ^ 2
                    _enqueue(nodes, queue, counters, q)
                    break
                _augment(nodes, orphans, counters, p, direction, width)
                if counters[_ORPHANS]:
                    _adopt(nodes, queue, orphans, counters, move, width)


@kernel
def _switch(
    nodes: Ints, costs: Ints, weights: Ints, labels: Ints, touched: Ints, ceilings: Ints, changed: Ints,
    alpha: int, move: int, width: int,
) -> int:  # fmt: skip
    """Give alpha to the pixels left in a tree, and count them."""
    count = 0
    for p in touched:
        if nodes[p, _PARENT] != _FREE:
            labels[p] = alpha
            touched[count] = p
            count += 1
    for p in touched[:count]:
        for q in (p + 0, p + 1, p + width, p - 1, p - width):
            if width <= q < labels.size - width:
                ceilings[q] = _ceiling(costs, weights, labels, q, width)
                changed[q // width // _BLOCK, q % width // _BLOCK] = move
    return count


@kernel
def _all_ceilings(costs: Ints, weights: Ints, labels: Ints, ceilings: Ints, width: int) -> None:
    for p in range(width, labels.size - width):
        ceilings[p] = _ceiling(costs, weights, labels, p, width)


def expand(costs: Ints, weights: Ints, labels: Ints, allowed: Ints, cycles: int) -> None:
    """Lower the energy of `labels` in place, by at most `cycles` moves for each label.

    `costs` is (K, H, W) uint16 and `labels` (H, W) uint8. `weights` is (H, W, 2) int32: half the cost of a boundary to
    the right and below. Pixels of the outer ring have zero weights. `allowed` is (H, W) uint32: a pixel may
    switch to a label if the bit of that label, modulo 32, is set.
    """
    count, height, width = costs.shape
    size = labels.size
    problem = costs.reshape(count, size), weights.reshape(size, 2), labels.reshape(size)
    allowed = allowed.ravel()
    nodes = np.zeros((size, _FIELDS), np.int32)
    queue = np.empty(1 << size.bit_length(), np.int32)
    touched, orphans = np.empty((2, size), np.int32)
    ceilings = np.zeros(size, np.uint16)
    _all_ceilings(*problem, ceilings, width)
    changed = np.ones((height // _BLOCK + 1, width // _BLOCK + 1), np.int32)
    quiet = 0
    for move in range(1, cycles * count + 1):
        alpha, counters = (move - 1) % count, np.zeros(5, np.int64)
        _plant(nodes, *problem, allowed, queue, touched, counters, ceilings, changed, alpha, move, width)
        _grow(nodes, *problem, allowed, queue, touched, counters, orphans, alpha, move, width)
        switched = _switch(nodes, *problem, touched[: counters[_TOUCHED]], ceilings, changed, alpha, move, width)
        quiet = 0 if switched else quiet + 1
        if quiet >= count:
            return
