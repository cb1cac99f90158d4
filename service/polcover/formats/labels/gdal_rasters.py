"""Labels in GeoTIFF, VRT and ENVI rasters."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp

from polcover.errors import InputError
from polcover.formats import raster_files, rasters
from polcover.formats.labels.base import Labels, Target
from polcover.formats.labels.pictures import from_colours, query_white_index
from polcover.formats.labels.values import from_values
from polcover.formats.outputs.maps import class_names


def read(path: Path, target: Target) -> Labels:
    with raster_files.open_raster(path) as raster, rasters.damage_named(str(path)):
        is_answer = raster.descriptions[0] == "labels"
        if raster.count in (3, 4) and raster.dtypes[0] == "uint8" and not is_answer:
            labels = from_colours(np.moveaxis(raster.read(), 0, -1), path, target)
        elif raster.count == 1 or is_answer or raster.colorinterp[1:] == (ColorInterp.alpha,):
            labels = _first_band(raster, path, target)
        else:
            raise InputError(f"{path} has {raster.count} bands; labels are one band of class ids, or RGB")
        return replace(labels, georeference=rasters.georeference_of(raster))


def _first_band(raster: Any, path: Path, target: Target) -> Labels:
    """With the names and colours that the file gives its values."""
    names, values = class_names(raster), raster.read(1, masked=True)
    target = target._replace(known=target.known._replace(names=names | target.known.names))
    if raster.nodata is None and names and target.is_map:  # the service's answers of several bands have no such tag
        values = np.ma.array(values, mask=~np.isin(values, list(names)))
        target = target._replace(zero_is_class=True, unlabelled=None)
    labels = from_values(values, path, target, raster.nodata)
    palette = raster.colormap(1) if raster.colorinterp[0] == ColorInterp.palette else {}
    colours = {index: "#" + bytes(rgba[:3]).hex() for index, rgba in palette.items() if any(rgba[:3])}
    query_white_index(labels, colours, path, target)
    return replace(labels, names=names, colours=colours)
