"""The bands of what Python holds: arrays, dicts of arrays, and xarray's objects."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.scenes.band import Band, File
from polcover.scenes.containers.cube_axes import map_axes, named_map_axes, turned
from polcover.scenes.containers.cube_files import has_map_axes, is_xarray, xarray_cube
from polcover.scenes.containers.cubes import cube_bands
from polcover.scenes.containers.named_arrays import array_bands
from polcover.scenes.names import parse_channel
from polcover.scenes.options import SceneOptions


def list_in_memory(scene: Any, options: SceneOptions) -> list[Band]:
    """xarray objects whose axes say nothing of place or time are taken as plain arrays."""
    if not (isinstance(scene, np.ndarray | Mapping) or is_xarray(scene)):
        raise InputError(
            "give a path, a NumPy array, a dict of them, an xarray object or the result of open_scene, "
            f"not {type(scene).__name__}"
        )
    if is_xarray(scene) and has_map_axes(scene):
        return _cube(scene, "")
    if not isinstance(scene, Mapping):
        name = str(getattr(scene, "name", ""))
        scene = {name if parse_channel(name).is_radar else "tile": scene}
    if scene and all(is_xarray(value) and has_map_axes(value) for value in scene.values()):
        return [band for key, value in scene.items() for band in _cube(value, str(key))]
    return array_bands({str(key): _filled(value) for key, value in scene.items()}, File("the tile", options=options))


def north_up(labels: Any, scene: Any) -> Any:
    """A DataArray of labels, or an array that is laid out as an xarray scene, as that scene lies once it is read."""
    like: Any = labels if is_xarray(labels) else next(iter(scene.values()), None) if isinstance(scene, dict) else scene
    if not (is_xarray(like) and hasattr(labels, "dtype")):
        return labels
    cube = xarray_cube(like, "the labels")
    raster = next((variable for variable in cube.variables.values() if named_map_axes(cube, variable)), None)
    if raster is None or labels.ndim != 2:
        return np.asarray(labels) if labels is like else labels
    axes = map_axes(cube, raster, "the labels", [])
    return turned(labels.transpose(axes.y, axes.x).values if labels is like else labels, axes)


def _cube(data: Any, key: str) -> list[Band]:
    """A DataArray under the key of a channel is that channel, whatever name arithmetic has left on it."""
    file = File(f"the {type(data).__name__} {key}".strip(), format="xarray")
    data = data.rename(key) if parse_channel(key).is_radar and not hasattr(type(data), "data_vars") else data
    bands = cube_bands(xarray_cube(data, file.what), file)
    for number, band in enumerate(bands, 1):
        band.key, band.number = key, number
    return bands


def _filled(value: Any) -> Array:
    """What is masked becomes NaN, since zero would be a level of 0 dB."""
    if not np.ma.is_masked(value):
        return np.asarray(value)
    filled: Array = value.astype(np.result_type(value.dtype, np.float32)).filled(np.nan)
    return filled
