"""Scenes from containers of named arrays: npz, HDF5 and JSON, as files and as request bodies.

An entry is one of:

    tile, or any name   a layer; `matrix` gives its kind
    T3, C3, ...         a layer of that kind
    T11, T12_real, ...  one plane of a layer
    NAME/...            any of these, for the layer NAME of several
    mask                (H, W), positive where pixels are valid
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial

from polcover import matrices
from polcover.errors import InputError
from polcover.formats.containers.tiles import Sliceable, layer_from_array, layer_from_planes, mask_from_array
from polcover.formats.source import LayerSource, SceneSource
from polcover.scene import SOLE_LAYER

# A larger matrix holds every plane name of a smaller one, so the last diagonal plane tells the kind.
_KIND_BY_PLANE = {"t66": "T6", "t44": "T4", "c44": "C4", "t33": "T3", "c33": "C3", "s11": "S2"}


def kind_of_planes(names: Mapping[str, object]) -> str | None:
    """The kind that these lower-case plane names belong to, even if some are missing."""
    for plane, kind in _KIND_BY_PLANE.items():
        if plane in names:
            return kind
    if {"s12", "s21", "s22"} & names.keys():
        return "S2"
    if {"t11", "t22"} & names.keys():
        return "T3"
    if {"c11", "c22"} & names.keys():
        return "C3" if {"c13_real", "c23_real"} & names.keys() else "C2"
    return None


def parse_matrix(text: str | None) -> dict[str, str]:
    """`T3` or `L:T3,X:I` as kinds by layer name; the name "" stands for every other layer."""
    entries = (entry.rpartition(":") for entry in (text or "").split(",") if entry.strip())
    return {name.strip(): matrices.parse_kind(kind) for name, _, kind in entries}


def scene_from_arrays(
    arrays: Mapping[str, Sliceable], matrix: str | None, stated: Mapping[str, str] | None = None
) -> SceneSource:
    """`matrix` is the caller's word on the kinds, and `stated` the container's own, by entry name or "" for all."""
    asked, stated = parse_matrix(matrix), stated or {}
    masks = [array for key, array in arrays.items() if key.rpartition("/")[2].lower() == "mask"]
    layers = {}
    for name, entries in _group(arrays).items():
        key = next(iter(entries))
        own = parse_matrix(stated.get(key) or stated.get(name) or stated.get(""))
        layers[name] = _layer(name, entries, [kinds.get(name) or kinds.get("") for kinds in (own, asked)])
    if not layers:
        raise InputError("there is no tile: give an array named 'tile', or one array for each layer")
    nbytes = sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays.values())
    scene = SceneSource(layers, tuple(partial(mask_from_array, mask) for mask in masks), nbytes=nbytes)
    for mask in masks:
        if tuple(mask.shape) != scene.shape or mask.dtype.kind not in "biuf":
            raise InputError(f"the mask must be numbers or booleans of shape {scene.shape}, not {mask.shape}")
    return scene


def _group(arrays: Mapping[str, Sliceable]) -> dict[str, dict[str, Sliceable]]:
    planes = {name.lower() for kind in matrices.ORDER for name in matrices.plane_names(kind)}
    unnamed = planes | {kind.lower() for kind in matrices.ORDER} | {"tile", "arr_0"}
    groups: dict[str, dict[str, Sliceable]] = defaultdict(dict)
    for key, array in arrays.items():
        layer, _, entry = key.rpartition("/")
        if entry.lower() != "mask":
            groups[layer or (SOLE_LAYER if entry.lower() in unnamed else entry)][key] = array
    return groups


def _layer(name: str, entries: Mapping[str, Sliceable], claims: list[str | None]) -> LayerSource:
    what = "the tile" if name == SOLE_LAYER else f"layer {name[:80]!r}"
    by_name = {key.rpartition("/")[2].lower(): array for key, array in entries.items()}
    first = next(iter(by_name))
    in_planes = kind_of_planes(by_name)
    named = first.upper() if first.upper() in matrices.ORDER and first != name.lower() else None
    kinds = list(dict.fromkeys(filter(None, [in_planes, named, *claims])))
    if not kinds:
        example = "matrix=T3 or matrix=C3" if name == SOLE_LAYER else f"matrix={name[:80]}:T3"
        raise InputError(
            f"the matrix kind of {what} is missing, and covariance and coherency look alike: "
            f"give {example} (one of {', '.join(matrices.ORDER)})"
        )
    if len(kinds) > 1:
        raise InputError(f"{what} says that it is {kinds[0]}, but matrix={kinds[1]} was given")
    if in_planes:
        names = matrices.plane_names(in_planes)
        if missing := [plane for plane in names if plane.lower() not in by_name]:
            raise InputError(f"{what} is {in_planes} but lacks {', '.join(missing)}")
        return layer_from_planes([by_name[plane.lower()] for plane in names], in_planes, what)
    if len(entries) > 1:
        raise InputError(f"{what} is given more than once: as {', '.join(list(entries)[:5])}")
    return layer_from_array(by_name[first], kinds[0], what)
