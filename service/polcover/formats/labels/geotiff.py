"""Labels in GeoTIFF, on the scene's grid or another."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import rasterio.warp
from rasterio.enums import ColorInterp

from polcover.errors import InputError
from polcover.formats import rasters
from polcover.formats.labels.base import Labels, Target, whole_ids
from polcover.formats.labels.pictures import from_colours
from polcover.formats.outputs.maps import class_names


def read(path: Path, target: Target) -> Labels:
    """No-data pixels are unlabelled. Where both have a georeference, each scene pixel takes the label at its centre."""
    with rasters.open_geotiff(path, str(path)) as raster, rasters.damage_named(str(path)):
        if raster.count in (3, 4) and raster.dtypes[0] == "uint8":
            labels = from_colours(np.moveaxis(raster.read(), 0, -1), path, target)
        elif raster.count == 1 or raster.descriptions[0] == "labels":
            ids = whole_ids(raster.read(1, masked=True), target.unlabelled, path)
            palette = raster.colormap(1) if raster.colorinterp[0] == ColorInterp.palette else {}
            colours = {index: "#" + bytes(rgba[:3]).hex() for index, rgba in palette.items() if any(rgba[:3])}
            labels = Labels(ids, target.unlabelled, class_names(raster), colours)
        else:
            raise InputError(f"{path} has {raster.count} bands; labels are one band of class ids, or RGB")
        own, wanted = rasters.georeference_of(raster), target.georeference
    if not (own and wanted and target.shape):
        return replace(labels, georeference=own)
    if own.same_grid(wanted) and labels.ids.shape == target.shape:
        return replace(labels, georeference=wanted)
    ids = np.full(target.shape, target.unlabelled, labels.ids.dtype)
    crs = own.crs or wanted.crs or "EPSG:3857"  # a side without a CRS is taken to share the other's
    with rasters.damage_named(str(path), "cannot be put on the scene's grid"):
        rasterio.warp.reproject(
            labels.ids,
            ids,
            src_transform=rasterio.Affine(*own.transform),
            src_crs=crs,
            dst_transform=rasterio.Affine(*wanted.transform),
            dst_crs=wanted.crs or crs,
            src_nodata=target.unlabelled,
            dst_nodata=target.unlabelled,
        )
    if (ids == target.unlabelled).all() and (labels.ids != target.unlabelled).any():
        raise InputError(f"the labels in {path} lie off the scene; check the georeference and CRS of both")
    return replace(labels, ids=ids, georeference=wanted)
