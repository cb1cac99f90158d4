"""Vectors of float32 for kernels, where sums must stay in the CPU's registers. Numba's own loops keep them in memory.

LLVM splits a vector into whatever registers the CPU has. Every lane is rounded as a single float32 would be.
Importing this imports Numba, so modules that use it are imported when their kernel is first needed.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from polcover.arrays import Floats
from polcover.runtime.compiler import inline

LANES = 32
_LINE = 16

Vector = Any
# Numba's own annotations count the typing context among the arguments of a call.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):
    pass


_vector = _VectorType("Vector")


@register_model(_VectorType)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, own_type: Any) -> None:
        super().__init__(manager, own_type, _FLOATS)


def pointer(context: Any, builder: Any, array_type: Any, place: Any, lanes: int = LANES) -> Any:
    """To that many floats from a `place`: a contiguous array and a flat index, which nothing checks."""
    array, start = place
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    return builder.bitcast(first, ir.VectorType(ir.FloatType(), lanes).as_pointer())


def repeat(builder: Any, value: Any, lanes: int = LANES) -> Any:
    first = builder.insert_element(ir.VectorType(ir.FloatType(), lanes)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(pointer(context, builder, signature.args[0], arguments), align=4)

    return _vector(array, types.int64), generate


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], pointer(context, builder, signature.args[0], arguments[:2]), align=4)

    return types.void(array, types.int64, _vector), generate


@intrinsic
def full(_: Any, value: Any) -> Any:
    return _vector(types.float32), lambda _context, builder, _signature, arguments: repeat(builder, arguments[0])


@intrinsic
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _vector(*[_vector] * 4), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    @intrinsic
    def lanewise(_: Any, left: Any, right: Any) -> Any:
        return _vector(left, right), lambda _context, builder, _signature, both: getattr(builder, instruction)(*both)

    overload(operation)(lambda a, b: (lambda a, b: lanewise(a, b)) if a == b == _vector else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


@inline
def zeros(size: int) -> Floats:
    """An array that starts on a cache line. A vector that lies across two lines takes twice as long to load."""
    values = np.zeros(size + _LINE, np.float32)
    return values[-(np.int64(values.ctypes.data) // 4) % _LINE :][:size]


@inline
def copy(source: Floats, start: int, target: Floats, at: int, count: int) -> None:
    """Between flat indices of contiguous arrays."""
    for x in range(count if count < LANES else 0):
        target.flat[at + x] = source.flat[start + x]
    for x in range(0, 0 if count < LANES else count, LANES):
        store(target, at + min(x, count - LANES), load(source, start + min(x, count - LANES)))
