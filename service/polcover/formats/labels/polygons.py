"""Labels as polygons, burnt onto the scene's grid."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import pyogrio.errors
import rasterio.features
import rasterio.warp
import shapely

from polcover.arrays import Array
from polcover.errors import InputError, unknown
from polcover.formats import rasters
from polcover.formats.labels.base import POLYGON_SUFFIXES, Labels, Target, whole_ids
from polcover.formats.text import one_line
from polcover.legend import id_dtype

_USUAL_ATTRIBUTES = ("class", "class_name", "classname", "class_id", "label", "landcover")


def read(path: Path, target: Target) -> Labels:
    """A pixel is labelled if its centre is inside. Pixels inside polygons of two classes are left out."""
    if not target.shape:
        raise InputError(f"{path} holds polygons, but a raster is needed here")
    shapes, notes = defaultdict(list), []
    for key, geometry in _features(path, target):
        shapes[key].append(geometry)
    if blank := shapes.pop("", None):
        notes.append(f"{len(blank)} features in {path.name} have no class or no shape, and are left out.")
    if not shapes:
        raise InputError(f"{path} holds no polygons with a class")
    class_ids, names = _class_ids(list(shapes), path, target)
    ids = np.full(target.shape, target.unlabelled, id_dtype(max(class_ids.values()), target.unlabelled))
    contested, grid = np.zeros(target.shape, bool), rasters.placement(target.georeference).get("transform")
    for key, class_id in class_ids.items():
        inside = rasterio.features.geometry_mask(
            shapes[key], target.shape, grid or rasterio.Affine.identity(), invert=True
        )
        if not inside.any():
            notes.append(f"The polygons of {key!r} cover no pixel of the scene.")
        contested |= inside & (ids != target.unlabelled) & (ids != class_id)
        ids[inside] = class_id
    if (ids == target.unlabelled).all():
        raise InputError(f"the polygons in {path} lie off the scene; check their CRS and the scene's georeference")
    if contested.any():
        ids[contested] = target.unlabelled
        notes.append(f"{contested.sum():,} pixels lie in polygons of two classes, and are left out.")
    return Labels(ids, target.unlabelled, names, georeference=target.georeference, notes=tuple(notes))


def _class_ids(keys: list[str], path: Path, target: Target) -> tuple[dict[str, int], dict[int, str]]:
    """Numbers are ids, and any other text is a name."""
    try:
        numbers = np.array([float(key) for key in keys])
    except ValueError:
        ids = target.number(keys, target.known.names, f"{path} has the class")
        return ids, {class_id: target.known.names.get(class_id, key) for key, class_id in reversed(ids.items())}
    return dict(zip(keys, whole_ids(numbers, target.unlabelled, path).tolist(), strict=True)), {}


def _features(path: Path, target: Target) -> Iterator[tuple[str, Any]]:
    """Each geometry in the scene's CRS, with its class: an attribute's value, or the name of its file or layer."""
    files = (
        [file for file in sorted(path.iterdir()) if file.suffix.lower() in POLYGON_SUFFIXES]
        if path.is_dir()
        else [path]
    )
    try:
        layers = [(file, name) for file in files for name, geometry_type in pyogrio.list_layers(file) if geometry_type]
        for file, layer in layers:
            facts, _, geometries, columns = pyogrio.raw.read(file, layer=layer, force_2d=True)
            if len(layers) > 1 and not target.attribute:
                keys = [file.stem if len(files) > 1 else layer] * len(geometries)
            else:
                keys = list(
                    map(_key, _column(dict(zip(facts["fields"], columns, strict=True)), target.attribute, file))
                )
            for key, geometry in zip(keys, shapely.from_wkb(geometries), strict=True):
                if geometry is None or geometry.is_empty:
                    yield "", None
                else:
                    yield key, _on_scene(geometry, facts["crs"], file, target)
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        shapely.errors.ShapelyError,
        UnicodeError,
    ) as error:
        raise InputError(f"cannot read the polygons in {path}: {error}") from None


def _key(value: Any) -> str:
    return "" if value is None or value != value else one_line(str(value))


def _column(columns: dict[str, Array], attribute: str | None, file: Path) -> Array:
    by_name = {name.lower(): column for name, column in columns.items()}
    if attribute:
        if attribute.lower() not in by_name:
            raise InputError(f"{file}: {unknown('attribute', attribute, columns)}")
        return by_name[attribute.lower()]
    likely = [name for name in by_name if name in _USUAL_ATTRIBUTES] or [
        name for name in by_name if name not in ("id", "fid")
    ]
    if len(likely) != 1:
        raise InputError(
            f"say with --attribute which one of {file} holds the class: {', '.join(columns) or 'it has none'}"
        )
    return by_name[likely[0]]


def _on_scene(geometry: Any, crs: str | None, file: Path, target: Target) -> Any:
    """Without a CRS, coordinates are the scene's own: columns and rows, if it has no georeference."""
    if not crs or (target.georeference and not target.georeference.crs):
        return geometry
    if not target.georeference:
        raise InputError(
            f"{file} is on the map, but the scene has no georeference; geocode it, or label it in a picture"
        )
    with rasters.damage_named(str(file), f"has coordinates that do not fit its CRS, {crs[:60]}"):
        return rasterio.warp.transform_geom(crs, target.georeference.crs, geometry)
