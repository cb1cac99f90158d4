"""Several layers of features as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import shapely

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo import rasters
from polcover.labels.placing import reprojected
from polcover.labels.vector_layers import VectorLayer


def concatenated(layers: Sequence[VectorLayer]) -> VectorLayer:
    """All features and all attributes, in the CRS of the first layer. A layer's missing attributes are blank."""
    first, *others = layers = [layer for layer in layers if len(layer.geometries)] or layers[:1]
    if not others:
        return first
    if len({(bool(layer.crs), layer.in_pixels) for layer in layers}) > 1:
        bare = next(layer for layer in layers if not layer.crs)
        raise InputError(f"{bare.file} has no CRS, unlike the features that it is joined with; save it with its CRS")
    sizes = [len(layer.geometries) for layer in layers]
    return replace(
        first,
        geometries=np.concatenate([_in_crs(layer, first.crs or "") for layer in layers]),
        values=_columns([layer.values for layer in layers], sizes),
        extras=_columns([layer.extras for layer in layers], sizes),
        unreadable=np.concatenate([layer.unreadable for layer in layers]),
        notes=tuple(dict.fromkeys(note for layer in layers for note in layer.notes)),
        lines=(),
    )


def _in_crs(layer: VectorLayer, crs: str) -> Array:
    if not layer.crs or layer.crs == crs:
        return layer.geometries
    with rasters.as_input_error(str(layer.file), "cannot be brought to the CRS of the other features"):
        return shapely.transform(layer.geometries, lambda points: reprojected(points, layer.crs, crs))


def _columns(tables: Sequence[Mapping[str, Array]], sizes: Sequence[int]) -> dict[str, Array]:
    columns = {}
    for heading in dict.fromkeys(heading for table in tables for heading in table):
        dtype = next(table[heading].dtype for table in tables if heading in table)
        parts = [table.get(heading, np.ma.masked_all(size, dtype)) for table, size in zip(tables, sizes, strict=True)]
        if len({part.dtype for part in parts}) > 1 or parts[0].dtype == object:
            columns[heading] = np.fromiter((cell for part in parts for cell in part.tolist()), object, sum(sizes))
        else:
            columns[heading] = (np.ma if any(map(np.ma.is_masked, parts)) else np).concatenate(parts)
    return columns
