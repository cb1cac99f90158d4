"""Opening a scene: files, folders, cubes, catalogues and lists, as layers in linear power.

Every route goes one way. Readers list bands, `facts` completes each, the assembler makes layers, and `units` power.
"""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from polcover.advice import option
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.windows import Shape
from polcover.remote.paths import shared_listings
from polcover.scenes import facts
from polcover.scenes.assembler import assemble
from polcover.scenes.band import Band, File
from polcover.scenes.containers.named_arrays import array_bands
from polcover.scenes.multilook import Multilooked
from polcover.scenes.opening import list_scene
from polcover.scenes.options import SceneOptions, parse_matrix
from polcover.scenes.scene_files import layer_paths
from polcover.scenes.source import Readable, SceneSource
from polcover.scenes.units import as_power
from polcover.text import listed


def open_scene(
    path: str | os.PathLike[str] | Any,
    matrix: str | None = None,
    looks: Shape | None = None,
    size: Shape | None = None,
    units: str | None = None,
    gain_db: float | None = None,
    channels: str | Sequence[str] | None = None,
    frequency: str | None = None,
    dates: str | None = None,
    scale: float | None = None,
) -> Readable:
    """Open a scene, to be read by window later. Only a sample of intensities is read now, to check their units.

    Args:
        path: A file, cube, STAC item, list of bands or URL, or a folder of dates or tiles. "s1=path,dem=path" joins
            several as named layers, and "VV=path,VH=path" as the channels of one. Or an xarray object or arrays.
        matrix: The kind, if the file does not say: "T3", or "L:T3,dem:VALUES" for layers.
        looks: Average blocks of this many rows and columns.
        size: The rows and columns of an AIRSAR file that has no header.
        units: "power", "amplitude" or "db", if the file does not say.
        gain_db: A gain to add after the conversion to power.
        channels: The bands' names in their order, such as "VV,VH,angle" or ["VV", "VH"], if the file does not say.
        frequency: "A" or "B", of a NISAR product.
        dates: The period to read, as "2023-03-01/2023-10-31", or a season of any year, as "03-01/10-31".
        scale: A factor for the stored values, such as 0.1 for tenths of a decibel.

    Returns:
        A scene for `Model.classify`, `Client.classify` or `train`. It has a `shape` (rows, columns), the `kinds` of
        its layers, and a `georeference` or None.

    Raises:
        PolcoverError: The file is missing, damaged or ambiguous. The message says what to give.

    Example:
        >>> polcover.open_scene("VV=a.tif,VH=b.tif", units="db").shape
        (512, 512)
    """
    options = SceneOptions(matrix, looks, size, units, gain_db, channels, frequency, dates, scale)
    return multilooked(open_stored(path, options), looks)


def multilooked(source: SceneSource, looks: Shape | None) -> Readable:
    return Multilooked(source, looks) if looks else source


def open_stored(scene: Any, options: SceneOptions) -> SceneSource:
    """A path, or what Python holds, at its stored size and in linear power."""
    return scene_of(list_bands(scene, options), options)


@shared_listings()
def list_bands(scene: Any, options: SceneOptions) -> list[Band]:
    if not isinstance(scene, str | os.PathLike):
        from polcover.scenes.in_memory import list_in_memory

        return list_in_memory(scene, options)
    return [band for key, path in layer_paths(os.fspath(scene)).items() for band in list_scene(path, options, key)]


def scene_of(bands: Sequence[Band], options: SceneOptions) -> SceneSource:
    facts.complete(bands, options)
    scene = assemble(bands, options)
    if options.frequency and not any(band.file.format in ("NISAR", "STAC") for band in bands):
        raise InputError(f"only NISAR products have frequencies, and {bands[0].file.what} is {scene.format}")
    names = {"", *scene.layers, *scene.by_series(), *(name.partition(".")[2] for name in scene.by_series())}
    names |= {name for band in bands for name in (band.layer, band.key, band.name.term, band.label)}
    if (strange := sorted(parse_matrix(options.matrix).keys() - names)) and bands[0].file.path:
        layers = listed(list(scene.by_series()))
        raise InputError(f"{option('matrix')} names the layer {listed(strange)}, but the scene's layers are {layers}")
    return as_power(scene)


def scene_from_arrays(
    arrays: Mapping[str, Array], options: SceneOptions, stated: Mapping[str, str] | None = None
) -> SceneSource:
    """Named arrays in their stored units. `stated` is their container's own word on their kinds."""
    facts.complete(bands := array_bands(arrays, File("the tile", options=options), stated), options)
    return assemble(bands, options)
