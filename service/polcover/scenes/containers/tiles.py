"""Arrays as layers: complex (H, W, n, n) matrices, or (n * n, H, W) planes."""

import math
from collections.abc import Sequence

import numpy as np

from polcover import matrices
from polcover.arrays import Array, Floats, Ints
from polcover.errors import InputError
from polcover.runtime import allowance
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows
from polcover.scenes.band import Sliceable
from polcover.scenes.source import LayerSource

# Far above float32 rounding and any sensible text form, and far below a missing conjugate or an empty lower triangle.
_HERMITIAN_TOLERANCE = 1e-3


def layer_from_array(array: Sliceable, kind: str, what: str = "the tile") -> LayerSource:
    """Recognise the layout of `array` from its shape and type alone. No values are read."""
    require_numbers(array, what)
    order, shape, is_complex = matrices.ORDER[kind], tuple(array.shape), array.dtype.kind == "c"
    if len(shape) == 4 and shape[2:] == (order, order):
        if not is_complex and order > 1:
            raise InputError(f"{what} is {shape} but real; (H, W, n, n) matrices must be complex")
        allowance.expect(scratch=14 * math.prod(shape))  # in single precision, and as planes
        return LayerSource(kind, (shape[0], shape[1]), lambda window: _matrix_planes(array[window.slices], kind, what))
    if len(shape) == 3 and shape[0] == order * order and is_complex == (kind == "S2"):
        return LayerSource(kind, (shape[1], shape[2]), lambda window: _stack(array[:, *window.slices], kind))
    if len(shape) == 2 and order == 1 and not is_complex:
        return layer_from_planes([array], kind, what)
    planes = f"{'complex' if kind == 'S2' else 'real'} ({order * order}, H, W)"
    forms = "real (H, W)" if order == 1 else f"complex (H, W, {order}, {order}) or {planes}"
    raise InputError(f"{what} is {array.dtype.name} of shape {shape}, but {kind} must be {forms}")


def layer_from_planes(planes: Sequence[Sliceable], kind: str, what: str) -> LayerSource:
    """A layer from one (H, W) array for each of the kind's plane names."""
    for name, plane in zip(matrices.plane_names(kind), planes, strict=True):
        require_numbers(plane, f"{name} of {what}")
        if len(plane.shape) != 2 or plane.shape != planes[0].shape or (plane.dtype.kind == "c") != (kind == "S2"):
            raise InputError(
                f"{name} of {what} is {plane.dtype.name} of shape {plane.shape}; the planes of {kind} must be "
                f"{'complex' if kind == 'S2' else 'real'}, 2-D and of one size"
            )
    height, width = planes[0].shape
    return LayerSource(kind, (height, width), lambda window: _stack([plane[window.slices] for plane in planes], kind))


def require_numbers(array: Sliceable, what: str) -> None:
    if array.dtype.kind not in "fciu":
        raise InputError(f"{what} must hold real or complex numbers, not {array.dtype}")


def _stack(planes: Sequence[Array] | Array, kind: str) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        if kind == "S2":
            vector = np.moveaxis(np.array(planes, np.complex64), 0, -1)
            return matrices.to_planes(vector[..., :, None] * vector[..., None, :].conj())
    stacked = np.empty((len(planes), *planes[0].shape), np.float32)

    def copy(top: int, bottom: int) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            np.stack([plane[top:bottom] for plane in planes], out=stacked[:, top:bottom], casting="unsafe")

    over_rows(copy, stacked.shape)
    return stacked


def _matrix_planes(array: Array, kind: str, what: str) -> Floats:
    height, width, order, _ = array.shape
    if kind == "S2":
        return _stack(np.moveaxis(array.reshape(height, width, 4), -1, 0), kind)
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.ascontiguousarray(array, np.complex64).view()
    values.flags.writeable = False  # one compiled version serves files and request buffers alike
    planes = np.empty((order * order, height, width), np.float32)
    offender = np.full(height, -1)
    over_rows(_split_rows, planes.shape, values, planes, offender)
    if (rows := np.flatnonzero(offender >= 0)).size:
        raise InputError(
            f"{what} is not Hermitian at row {rows[0]}, column {offender[rows[0]]}: "
            "element ji must be the complex conjugate of element ij, and the diagonal must be real"
        )
    return planes


@kernel
def _split_rows(values: Array, planes: Floats, offender: Ints, top: int, bottom: int) -> None:
    order = values.shape[2]
    for y in range(top, bottom):
        for x in range(values.shape[1]):
            plane, span, size, asymmetry = 0, 0.0, 0.0, 0.0
            for i in range(order):
                span += values[y, x, i, i].real
                for j in range(i, order):
                    upper, lower = values[y, x, i, j], values[y, x, j, i]
                    asymmetry += abs(upper.real - lower.real) + abs(upper.imag + lower.imag)
                    size += abs(upper.real) + abs(upper.imag)
                    planes[plane, y, x] = upper.real
                    plane += 1
                    if j > i:
                        planes[plane, y, x] = upper.imag
                        plane += 1
            if not np.isfinite(asymmetry):
                planes[0, y, x] = np.nan
            elif span > 0 and asymmetry > _HERMITIAN_TOLERANCE * size and offender[y] < 0:
                offender[y] = x
