"""Decompositions of a matrix that was averaged as levels and correlations."""

from collections.abc import Collection, Mapping
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from polcover.arrays import Floats, Mask
from polcover.errors import unknown
from polcover.features.base import QUAD_POL, Family, Unit, conditioned
from polcover.features.coherent import Cameron, Krogager
from polcover.features.dualpol import DualPol
from polcover.features.eigen import Cloude
from polcover.features.model_based import Freeman, Mcsm, Yamaguchi
from polcover.features.pure_targets import Barnes, Holm, Huynen
from polcover.matrices import ORDER, diagonal, layout, plane_names
from polcover.runtime.parallel import pool_map
from polcover.scene import Layer

DECOMPOSITIONS: Mapping[str, Family] = {
    "cloude": Cloude(),
    "freeman": Freeman(),
    "yamaguchi": Yamaguchi(),
    "mcsm": Mcsm(),
    "krogager": Krogager(),
    "cameron": Cameron(),
    "huynen": Huynen(),
    "barnes": Barnes(),
    "holm": Holm(),
    "dualpol": DualPol(),
}

# The matrix is scaled to a span of 1, so a power comes out as a share of the span.
_AS_SHARE = dict.fromkeys((Unit.POWER, Unit.AMPLITUDE, Unit.RATIO), Unit.RATIO_DB) | {Unit.SIGNED_POWER: Unit.NUMBER}


def _known(entry: str) -> str:
    name, _, feature = entry.partition("/")
    if name not in DECOMPOSITIONS:
        raise ValueError(unknown("decomposition", name, DECOMPOSITIONS))
    features = DECOMPOSITIONS[name].outputs(DECOMPOSITIONS[name].kinds[0])
    if feature and feature not in features:
        raise ValueError(unknown(f"feature of {name}", feature, features))
    return entry


# A decomposition such as "freeman", or one feature of it such as "cloude/alpha".
Decomposition = Annotated[str, AfterValidator(_known)]


def matrix_kind(kind: str) -> str:
    """The matrix that is decomposed; of a PolInSAR pair, the first pass's."""
    return "T3" if kind in QUAD_POL else kind


@cache
def decomposition_units(entries: tuple[str, ...], kind: str) -> Mapping[str, Unit]:
    """The features of those `entries` that suit this kind of layer, named DECOMPOSITION_FEATURE."""
    units = {}
    for entry in entries:
        name, _, only = entry.partition("/")
        if kind in DECOMPOSITIONS[name].kinds:
            for feature, unit in DECOMPOSITIONS[name].outputs(kind).items():
                if only in ("", feature):
                    units[f"{name}_{feature}"] = _AS_SHARE.get(unit, unit)
    return units


def decompose(means: Mapping[str, Floats], kind: str, valid: Mask, wanted: Collection[str]) -> dict[str, Floats]:
    """The `wanted` features of the matrix whose descriptors are `means`."""
    layer = _unit_span_matrix(means, matrix_kind(kind), valid)
    planes: dict[str, Floats] = {}
    for name, family in DECOMPOSITIONS.items():
        if features := [feature.removeprefix(f"{name}_") for feature in wanted if feature.startswith(f"{name}_")]:
            found, units = family.compute(layer, features), family.outputs(layer.kind)
            layer.floor  # noqa: B018 (computed here once, and not by each task)
            tasks = [(found[feature], units[feature], layer) for feature in features]
            done = pool_map(lambda task: conditioned(*task), tasks)
            planes |= zip((f"{name}_{feature}" for feature in features), done, strict=True)
    return planes


def _unit_span_matrix(means: Mapping[str, Floats], kind: str, valid: Mask) -> Layer:
    names = plane_names(kind)
    levels = np.stack([means[names[plane]] for plane in diagonal(ORDER[kind])])
    powers = np.exp((levels - levels.max(axis=0)) * np.float32(np.log(10) / 10))
    powers *= valid / powers.sum(axis=0)
    planes, parts = np.empty((len(names), *valid.shape), np.float32), layout(ORDER[kind])

    def fill(plane: int) -> None:
        i, j, part = parts[plane]
        planes[plane] = means[names[plane]] * np.sqrt(powers[i] * powers[j]) if part else powers[i]

    pool_map(fill, range(len(names)))
    return Layer(kind, planes, valid)
