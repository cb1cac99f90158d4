"""The walk through a forest, for 64 pixels at once.

Neighbouring pixels mostly take the same way through a tree. So each node is visited once for all of them, with one bit
for each pixel that has reached it, which takes about a fifteenth of the steps that walking each pixel would.
The trees are walked together, a depth at a time, so that their nodes can be fetched from memory side by side.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros

from polcover.arrays import Floats, Ints
from polcover.runtime.compiler import kernel
from polcover.runtime.vectors import intrinsic, pointer, repeat, zeros

PIXELS = 64
# Leaves are added this many classes at a time, so their rows are padded with zeros to a multiple of it.
LANES = 8

_index = np.uint64


@intrinsic
def _bits_above(_: Any, values: Any, start: Any, threshold: Any) -> Any:
    """A bit for each of the 64 `values` from `start` on that is above the threshold, or is NaN as in ONNX."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = builder.load(pointer(context, builder, signature.args[0], arguments[:2], PIXELS), align=4)
        above = builder.fcmp_unordered(">", row, repeat(builder, arguments[2], PIXELS))
        return builder.bitcast(above, ir.IntType(PIXELS))

    return types.uint64(values, types.uint64, types.float32), generate


@intrinsic
def _add_lanes(_: Any, totals: Any, total_start: Any, terms: Any, term_start: Any) -> Any:
    """Add eight of `terms` to eight of `totals`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        total, term = (pointer(context, builder, signature.args[i], arguments[i : i + 2], LANES) for i in (0, 2))
        builder.store(builder.fadd(builder.load(total, align=4), builder.load(term, align=4)), total, align=4)

    return types.void(totals, types.uint64, terms, types.uint64), generate


@intrinsic
def _prefetch(_: Any, values: Any, start: Any) -> Any:
    """Ask for a part of an array to be brought into the CPU's cache, and do not wait for it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = builder.bitcast(pointer(context, builder, signature.args[0], arguments), ir.IntType(8).as_pointer())
        flags = [ir.IntType(32)(flag) for flag in (0, 3, 1)]  # to be read, to be kept close, data
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in (address, *flags)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=function), [address, *flags])

    return types.void(values, types.uint64), generate


@kernel
def walk(
    features: Floats, pixels: Ints, offset: Floats, scale: Floats, limit: np.float32, nodes: Ints, thresholds: Floats,
    roots: Ints, leaves: Floats, out: Floats,
) -> None:  # fmt: skip
    """Sum the leaves of `pixels` in their rows of `out`, in order of depth and tree, whatever the other pixels are."""
    count, width, none, one = _index(len(nodes)), _index(leaves.shape[1]), _index(0), _index(1)
    x, sums = zeros(len(features) * PIXELS), zeros(PIXELS * leaves.shape[1])
    # Lists of places, each with the pixels that are there: the next depth's, its inner nodes, and the leaves so far.
    most = len(roots) * PIXELS
    places, place_pixels = np.empty(2 * most, np.uint32), np.empty(2 * most, np.uint64)
    inner, inner_pixels = np.empty(most + 1, np.uint32), np.empty(most + 1, np.uint64)
    reached, reached_pixels = np.empty(most + 1, np.uint32), np.empty(most + 1, np.uint64)
    for start in range(0, len(pixels), PIXELS):
        size, own = min(PIXELS, len(pixels) - start), pixels[start:]
        for feature in range(len(features)):
            row, scaled, by, times = features[feature], x[feature * PIXELS :], offset[feature], scale[feature]
            for i in range(size):
                scaled[i] = row[own[i]]
            for i in range(PIXELS):
                value = (scaled[i] - by) * times
                scaled[i] = -limit if value < -limit else limit if value > limit else value
        next_count, found = _index(len(roots)), none
        for tree in range(next_count):
            places[tree], place_pixels[tree] = roots[tree], ~none >> _index(PIXELS - size)
        while next_count:
            listed, earlier = none, found
            # Each place is written to both lists, and kept in one or neither. A branch here would be mispredicted.
            for entry in range(next_count):
                place, there = places[entry], place_pixels[entry]
                inner[listed] = reached[found] = place
                inner_pixels[listed] = reached_pixels[found] = there
                listed += _index((there != none) & (place < count))
                found += _index((there != none) & (place >= count))
            for node in inner[:listed]:
                _prefetch(nodes, node * _index(4))
            for place in reached[earlier:found]:
                _prefetch(leaves, (place - count) * width)
            # In a loop of their own, the comparisons do not wait for each other.
            for entry in range(listed):
                node, here, left = inner[entry], inner_pixels[entry], entry + entry
                above = here & _bits_above(x, _index(nodes[node, 0]) * _index(PIXELS), thresholds[node, 1])
                places[left], places[left + one] = nodes[node, 2], nodes[node, 3]
                place_pixels[left], place_pixels[left + one] = here ^ above, above
            next_count = listed + listed
        sums[:] = 0.0
        for entry in range(found):
            leaf, there = (reached[entry] - count) * width, reached_pixels[entry]
            while there:
                total = _index(trailing_zeros(there)) * width
                for lane in range(none, width, _index(LANES)):
                    _add_lanes(sums, total + lane, leaves, leaf + lane)
                there &= there - one
        for i in range(size):
            for lane in range(none, width, _index(LANES)):
                _add_lanes(out, _index(own[i]) * width + lane, sums, _index(i) * width + lane)
