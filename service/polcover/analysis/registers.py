"""A register of parcels, with what a map says of each."""

from collections.abc import Mapping

import numpy as np

from polcover.advice import current_route, option
from polcover.analysis.feature_tables import FeatureTable
from polcover.errors import InputError
from polcover.inference.class_maps import MapArgument
from polcover.inference.parcel_classes import with_attributes
from polcover.inference.parcels import classify_parcels
from polcover.inference.prediction import Prediction
from polcover.labels.arguments import DataFrame, PathLike, label_source, location, table_of
from polcover.labels.class_table import ClassTable
from polcover.labels.layer_choice import filled_layers
from polcover.labels.reading import LabelSource, opened
from polcover.labels.vector_layers import VectorFile, VectorLayer
from polcover.outputs.summaries import Block, Table, note_lines, percent
from polcover.progress import Progress, silent
from polcover.remote import Location
from polcover.text import listed


def parcels(
    map: MapArgument,
    polygons: PathLike | DataFrame,
    *,
    probabilities: PathLike | bool | None = None,
    declared: str | None = None,
    layer: str | None = None,
    classes: PathLike | Mapping[int, str] | None = None,
) -> FeatureTable:
    """Give each parcel its class, confidence and shares, as `polcover parcels` does.

    Args:
        map: The path of a map, or a `Prediction`.
        polygons: The parcels: the path of a file in any format that labels may have, or a GeoDataFrame.
        probabilities: The path of the map's probabilities, whose means then decide. A `Prediction` brings its own;
            give False to count its pixels' classes instead.
        declared: The attribute that holds each parcel's declared class, to check it against the map. If those
            declarations trained the model, give `held_out` to `train` instead.
        layer: The layer of a GeoPackage.
        classes: The path of a class table, or class names by id. It names or merges the classes.

    Returns:
        A `FeatureTable` with every feature and attribute, and `predicted`, `confidence`, `pixels` and `share_NAME` for
        each class. With `declared`, it also has `agrees`, `declared_share` and `second`.

    Raises:
        PolcoverError: The map or the parcels cannot be read, or they do not belong together.

    Example:
        >>> checked = polcover.parcels(prediction, register, declared="crop").to_geopandas()
    """
    soft: Location | Prediction | None = None
    if probabilities is None or probabilities is True:
        soft = map if isinstance(map, Prediction) else None
        if probabilities and not soft:
            raise InputError("a map's file holds no probabilities; give their path as `probabilities`")
    elif probabilities is not False:
        soft = location(probabilities, "probabilities")
    return parcel_table(
        map, read_register(label_source(polygons, "polygons"), layer), soft, table_of(classes), declared
    )


def read_register(source: LabelSource, layer: str | None) -> VectorLayer:
    if not isinstance(file := opened(source), VectorFile):
        name = "the array" if isinstance(file, np.ndarray) else source
        raise InputError(f"{name} is a raster, but {option('polygons')} needs polygons")
    if layer and file.layer and layer.lower() != file.layer.lower():
        raise InputError(f"the layer is named twice, as {file.layer!r} and by {option('layer')}; leave one out")
    first, *others = layers = filled_layers(file._replace(layer=layer or file.layer))
    if others:
        names = listed([layer.name for layer in layers])
        raise InputError(f"{file.path} has the layers {names}; name one with {option('layer')}")
    if first.file.suffix.lower() == ".shp" and first.lacks(".dbf"):
        raise InputError(
            f"{first.file.with_suffix('.dbf').name}, which holds the attributes of {file.path}, is missing"
        )
    return first


def parcel_table(
    source: MapArgument,
    register: VectorLayer,
    probabilities: Location | Prediction | None,
    table: ClassTable | None,
    declared: str | None = None,
    progress: Progress = silent,
) -> FeatureTable:
    result = classify_parcels(register, source, probabilities, table, progress, declared)
    added, notes, rows = result.columns(), result.notes, []
    columns = with_attributes(register, added, notes)
    for name in result.names:
        chosen = added["predicted"] == name
        confidence = percent(added["confidence"][chosen].mean() if chosen.any() else None)
        rows.append((name, f"{chosen.sum():,}", f"{result.pixels[chosen].sum():,}", confidence))
    summary: list[Block] = [Table(("Predicted", "Parcels", "Pixels", "Mean confidence"), rows)]
    if declared:
        summary += ["", *result.agreement()]
        train = "`train --held-out`" if current_route.get() == "command" else "`train` with `held_out`"
        notes.append(f"A model tends to repeat the declarations that trained it. To check those, use {train}.")
    return FeatureTable(columns, register.geometries, register.crs, notes, [*summary, *note_lines(notes)])
