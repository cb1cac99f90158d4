"""Opening a scene: files, folders, cubes and catalogues, as layers in linear power."""

import os
from collections.abc import Sequence

from polcover.errors import InputError
from polcover.geo.windows import Shape
from polcover.remote.paths import shared_listings
from polcover.scenes.multilook import Multilooked
from polcover.scenes.opening import open_layers, open_path
from polcover.scenes.options import SceneOptions, parse_matrix
from polcover.scenes.scene_files import layer_paths
from polcover.scenes.series import by_series
from polcover.scenes.source import Readable, SceneSource
from polcover.scenes.units import as_power
from polcover.text import listed


def open_scene(
    path: str | os.PathLike[str],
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
        path: A file, cube, STAC item or URL, or a folder of dates or tiles. "s1=path,dem=path" joins several as named
            layers, and "VV=path,VH=path" as the channels of one.
        matrix: The kind, if the file does not say: "T3", or "L:T3,dem:VALUES" for layers.
        looks: Average blocks of this many rows and columns.
        size: The rows and columns of an AIRSAR file that has no header.
        units: "power", "amplitude" or "db", if the file does not say.
        gain_db: A gain to add after the conversion to power.
        channels: The bands' names in their order, such as "VV,VH,angle" or ["VV", "VH"], if the file does not say.
        frequency: "A" or "B", of a NISAR product.
        dates: The period to read, as "2023-03-01/2023-10-31".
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
    return multilooked(open_stored(os.fspath(path), options), looks)


def multilooked(source: SceneSource, looks: Shape | None) -> Readable:
    return Multilooked(source, looks) if looks else source


@shared_listings()
def open_stored(text: str, options: SceneOptions) -> SceneSource:
    """The scene at its stored size, in linear power."""
    paths = layer_paths(text)
    scene = open_path(paths[""], options) if "" in paths else open_layers(paths, options)
    if options.frequency and "NISAR" not in scene.format:
        raise InputError(f"only NISAR products have frequencies, and {text} is {scene.format}")
    names = {"", *paths, *scene.layers, *by_series(scene.layers), *(name.partition(".")[2] for name in scene.layers)}
    if strange := sorted(parse_matrix(options.matrix).keys() - names):
        layers = listed(list(by_series(scene.layers)))
        raise InputError(f"--matrix names the layer {listed(strange)}, but the scene's layers are {layers}")
    return as_power(scene, options)
