"""Labels in GeoTIFF, VRT and ENVI rasters."""

from dataclasses import replace
from pathlib import Path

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
        if raster.count in (3, 4) and raster.dtypes[0] == "uint8" and raster.descriptions[0] != "labels":
            labels = from_colours(np.moveaxis(raster.read(), 0, -1), path, target)
        elif raster.count == 1 or raster.descriptions[0] == "labels" or raster.colorinterp[1:] == (ColorInterp.alpha,):
            names, no_data = class_names(raster), raster.nodata
            values = raster.read(1, masked=True)
            if no_data is None and names and target.is_map:  # the service's answers of several bands have no tag
                values = np.ma.array(values, mask=~np.isin(values, list(names)))
                target = target._replace(zero_is_class=True, unlabelled=None)
            labels = from_values(
                values, path, target._replace(known=target.known._replace(names=names | target.known.names)), no_data
            )
            palette = raster.colormap(1) if raster.colorinterp[0] == ColorInterp.palette else {}
            colours = {index: "#" + bytes(rgba[:3]).hex() for index, rgba in palette.items() if any(rgba[:3])}
            labels = replace(labels, names=names, colours=colours)
            if not names:
                query_white_index(labels, colours, path, target)
        else:
            raise InputError(f"{path} has {raster.count} bands; labels are one band of class ids, or RGB")
        return replace(labels, georeference=rasters.georeference_of(raster))
