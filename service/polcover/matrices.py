"""Kinds of polarimetric matrix, their layout as real planes, and changes of basis.

An n x n Hermitian matrix is n * n real planes: the upper triangle by rows, with each off-diagonal element as its real
and then its imaginary part. Element ij is <k_i conj(k_j)>, for these scattering vectors k:

    C3  (HH, sqrt2 HV, VV)       T3  (HH + VV, HH - VV, 2 HV) / sqrt2
    C4  (HH, HV, VH, VV)         T4  (HH + VV, HH - VV, HV + VH, j (HV - VH)) / sqrt2
    C2  two channels             T6  the T3 vectors of two passes, one after the other
    I   one channel              S2  not a product but [[HH, HV], [VH, VV]] itself
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from polcover.arrays import Array, Doubles, Floats
from polcover.errors import InputError
from polcover.runtime.compiler import kernel
from polcover.runtime.parallel import over_rows

# Not a matrix, but one plane of plain numbers, such as heights. They may be zero or negative.
VALUES = "VALUES"
ORDER = {"T3": 3, "C3": 3, "T4": 4, "C4": 4, "S2": 2, "T6": 6, "C2": 2, "I": 1, VALUES: 1}

# Eigenvalues of a mean matrix are raised to this share of the largest, so that it has an inverse.
_EIGENVALUE_FLOOR = 1e-6

_ROOT2 = math.sqrt(2)
LEXICOGRAPHIC_FROM_PAULI = np.array([[1, 1, 0], [0, 0, _ROOT2], [1, -1, 0]]) / _ROOT2
_PAULI_FROM = {
    "C3": LEXICOGRAPHIC_FROM_PAULI.T,
    "C4": np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]]) / _ROOT2,
    "T4": np.eye(3, 4),
    "T6": np.eye(3, 6),
}


def parse_kind(text: str) -> str:
    kind = text.strip().upper()
    if kind not in ORDER:
        raise InputError(f"unknown matrix kind {text[:40]!r}; use one of {', '.join(ORDER)}")
    return kind


def working_kind(kind: str) -> str:
    """The kind that features are computed from: T3 for all single-pass quad-pol data."""
    return kind if kind in ("T6", "C2", "I", VALUES) else "T3"


def accepted_kinds(working: str) -> tuple[str, ...]:
    return tuple(kind for kind in ORDER if working_kind(kind) == working)


@cache
def layout(order: int) -> tuple[tuple[int, int, str], ...]:
    """Each plane's row, column and part: "" on the diagonal, else "real" or "imag"."""
    return tuple(
        (i, j, part) for i in range(order) for j in range(i, order) for part in (("",) if i == j else ("real", "imag"))
    )


def plane_names(kind: str) -> list[str]:
    """The planes' names as PolSARpro spells them: T11, T12_real, T12_imag and so on."""
    if kind == "S2":
        return ["s11", "s12", "s21", "s22"]
    if ORDER[kind] == 1:
        return [kind]
    return [f"{kind[0]}{i + 1}{j + 1}{'_' if part else ''}{part}" for i, j, part in layout(ORDER[kind])]


def plane_index(order: int, i: int, j: int) -> int:
    """The plane of element ij, i <= j, counted from zero; an imaginary part is the next plane."""
    return layout(order).index((i, j, "" if i == j else "real"))


def diagonal(order: int) -> list[int]:
    return [plane_index(order, i, i) for i in range(order)]


def to_planes(matrices: Array, dtype: type = np.float32) -> Array:
    """(..., n, n) Hermitian matrices as (n * n, ...) planes."""
    order = matrices.shape[-1]
    planes: Array = np.empty((order * order, *matrices.shape[:-2]), dtype)
    for plane, (i, j, part) in enumerate(layout(order)):
        planes[plane] = matrices[..., i, j].imag if part == "imag" else matrices[..., i, j].real
    return planes


def to_matrices(planes: Array) -> Array:
    """(n * n, ...) planes as (..., n, n) complex Hermitian matrices."""
    order = math.isqrt(len(planes))
    matrices = np.zeros((*planes.shape[1:], order, order), np.result_type(planes.dtype, np.complex64))
    for plane, (i, j, part) in zip(planes, layout(order), strict=True):
        if part == "imag":
            matrices.imag[..., i, j], matrices.imag[..., j, i] = plane, -plane
        else:
            matrices.real[..., i, j] = matrices.real[..., j, i] = plane
    return matrices


def plane_weights(basis: Array) -> Doubles:
    """The real matrix that takes the planes of M to the planes of `basis` M `basis`^H."""
    units = to_matrices(np.eye(basis.shape[1] ** 2))
    weights = to_planes(basis @ units @ basis.conj().T, np.float64)
    return np.where(abs(weights) < 1e-12, 0.0, weights)


@cache
def conversion(source: str, target: str) -> Doubles:
    """The plane weights that turn quad-pol `source` into T3 or C3. Of a T6 they take the first pass."""
    pauli = _PAULI_FROM.get(source, np.eye(3))
    return plane_weights(pauli if target == "T3" else LEXICOGRAPHIC_FROM_PAULI @ pauli)


def wishart_terms(means: Doubles, sizes: Sequence[int]) -> tuple[Doubles, Doubles]:
    """The Wishart distance ln|S| + tr(S^-1 T) to K mean matrices S, as (P, K) weights of T's planes and (K,) offsets.

    `means` is (P, K): the planes of one or more layers, which have `sizes` planes each. Their distances add up.
    """
    traces, log_determinant = [], np.zeros(means.shape[1])
    for planes in np.split(means, np.cumsum(sizes)[:-1]):
        values, vectors = np.linalg.eigh(to_matrices(planes))
        values = np.maximum(values, _EIGENVALUE_FLOOR * values[:, -1:])
        inverse = (vectors / values[:, None]) @ vectors.conj().swapaxes(1, 2)
        twice = np.array([[2 if part else 1] for _, _, part in layout(values.shape[1])])
        traces.append(to_planes(inverse, np.float64) * twice)
        log_determinant += np.log(values).sum(axis=1)
    return np.concatenate(traces), log_determinant


@kernel
def _mix_rows(planes: Floats, weights: Doubles, out: Floats, top: int, bottom: int) -> None:
    total = np.empty(planes.shape[2])
    for y in range(top, bottom):
        for target in range(weights.shape[0]):
            total[:] = 0.0
            for source in range(weights.shape[1]):
                weight = weights[target, source]
                if weight != 0.0:
                    row = planes[source, y]
                    for x in range(total.size):
                        total[x] += weight * row[x]
            row = out[target, y]
            for x in range(total.size):
                row[x] = total[x]


def mix(planes: Floats, weights: Doubles) -> Floats:
    """Weighted sums of (P, H, W) planes, one for each row of (Q, P) `weights`, added up in double precision."""
    out = np.empty((len(weights), *planes.shape[1:]), np.float32)
    over_rows(_mix_rows, out.shape, planes, np.ascontiguousarray(weights, np.float64), out)
    return out
