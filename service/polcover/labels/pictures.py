"""Labels in grey, palette and RGB pictures."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import BmpImagePlugin, Image, ImageFile, PngImagePlugin, PpmImagePlugin

from polcover.advice import option
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo import rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.labels.attribute_tables import read_legend
from polcover.labels.base import Context, LabelOptions, Labels, free_value
from polcover.labels.class_table import ClassTable
from polcover.labels.values import NO_CLASS, from_values
from polcover.legend import id_dtype
from polcover.remote import Location

_MOST_COLOURS = 256
_BLACK, _WHITE = "#000000", "#ffffff"
_NO_DATA = re.compile(r"no.?data", re.IGNORECASE)
_BACKGROUND = re.compile(r"background|unknown|undefined|not classified|masked|0", re.IGNORECASE)
_DAMAGE = (OSError, SyntaxError, ValueError, Image.DecompressionBombError)
_DRIVERS = ("PNG", "BMP", "GIF")


def _open(path: Path) -> ImageFile.ImageFile:
    """Labels are as large as their scenes, so the usual formats go round the size limit of `Image.open`."""
    for plugin in (PngImagePlugin.PngImageFile, BmpImagePlugin.BmpImageFile, PpmImagePlugin.PpmImageFile):
        with suppress(SyntaxError):
            return plugin(path)
    return Image.open(path)


def is_picture(path: Path) -> bool:
    try:
        _open(path).close()
    except _DAMAGE:
        return False
    return True


def read(path: Path, grid: Grid | None, options: LabelOptions, context: Context) -> Labels:
    """A grey value or a palette index is the class id. A world file places the picture on the map."""
    try:
        with _open(path) as picture:
            if picture.format == "JPEG":
                raise InputError(f"{path} is a JPEG, whose compression changes class ids; save the labels as PNG")
            values = np.array(picture.convert("RGBA") if picture.mode in ("LA", "RGB", "CMYK") else picture)
            palette = np.array(picture.getpalette() if picture.mode == "P" else [], np.uint8).reshape(-1, 3)
            transparent, place = picture.info.get("transparency"), _georeference(path, str(picture.format))
    except _DAMAGE as error:
        raise InputError(f"{path} is not a readable picture of labels: {error}") from None
    if values.ndim == 3:
        return replace(from_colours(values, path, options, context), georeference=place)
    no_data = transparent if isinstance(transparent, int) else None
    colours = {index: "#" + rgb.hex() for index, rgb in enumerate(map(bytes, palette))}
    labels = from_indices(values, colours, read_legend(path), path, options, context, no_data)
    coloured = {index: colour for index, colour in labels.colours.items() if colour[1:3] * 3 != colour[1:]}
    return replace(labels, colours=coloured, georeference=place)


def _georeference(path: Path, picture_format: str) -> Georeference | None:
    world_files = (f".{path.suffix[1:2]}{path.suffix[-1:]}w", f"{path.suffix}w", ".wld", f"{path.suffix}.aux.xml")
    beside = {file.name.lower() for file in path.parent.iterdir()}
    if picture_format not in _DRIVERS or not any(f"{path.stem}{end}".lower() in beside for end in world_files):
        return None
    with rasters.open_with(picture_format, path, str(path)) as raster:
        return rasters.georeference_of(raster)


def from_indices(
    values: Array,
    palette: Mapping[int, str],
    legend: ClassTable,
    path: Location,
    options: LabelOptions,
    context: Context,
    no_data: float | None,
) -> Labels:
    """Values with the colours of a palette, and the names and colours of the file's own `legend`."""
    if blank := [value for value, name in legend.names.items() if value and _NO_DATA.fullmatch(name)]:
        values = np.ma.masked_where(np.isin(values, blank), values)
    known = context.known._replace(names=legend.names | context.known.names)
    zero_is_named = not _BACKGROUND.fullmatch(legend.names.get(0, "background"))
    context = context._replace(known=known, zero_is_class=context.zero_is_class or zero_is_named)
    labels = from_values(values, path, options, context, no_data).noting(*legend.notes)
    if labels.made_up:
        return labels
    # A palette's white that covers more than any other entry is likely to be the background.
    for index in {index for index, colour in palette.items() if colour == _WHITE} & labels.classes - known.names.keys():
        if options.unlabelled is None and context.role != "map" and (share := np.mean(labels.ids == index)) > 0.5:
            raise _white_query(path, float(share), index)
    no_class = {labels.unlabelled, *blank, *(() if 0 in labels.classes or zero_is_named else (0,))}
    names = {
        value: name
        for value, name in legend.names.items()
        if value not in no_class and (value in labels.classes or not NO_CLASS.fullmatch(name))
    }
    return replace(labels, names=names, colours={**palette, **legend.colours})


def _white_query(path: Location, share: float, value: int) -> InputError:
    return InputError(
        f"{share:.0%} of {path} is white; give {option('unlabelled', value)} if that is the background, "
        f"or {option('unlabelled', 0)} if it is a class"
    )


def from_colours(picture: Array, path: Location, options: LabelOptions, context: Context) -> Labels:
    """One class for each colour of (H, W, 3 or 4) bytes. A picture that is all grey holds ids.

    Transparent pixels are unlabelled. So are black ones, and with `unlabelled` 255 white ones, unless the class table
    has a class of that colour.
    """
    hidden = picture[..., 3] == 0 if picture.shape[2] == 4 else np.zeros(picture.shape[:2], bool)
    red, green, blue = (np.where(hidden, 0, picture[..., channel]) for channel in range(3))
    if (red == green).all() and (red == blue).all():
        return from_values(np.ma.array(red, mask=hidden), path, options, context)
    packed = np.where(hidden, -1, red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue)
    distinct, index, counts = np.unique(packed, return_inverse=True, return_counts=True)
    if len(distinct) > _MOST_COLOURS:
        raise InputError(f"{path} has {len(distinct):,} colours; draw each class in one colour, without anti-aliasing")
    if options.table and not options.table.colours:
        raise InputError(f"{path} is in colour, so the class table needs a colour column to say which class is which")
    pixels = {f"#{value:06x}" if value >= 0 else "": n for value, n in zip(distinct.tolist(), counts, strict=True)}
    listed = set(context.known.colours.values())
    white_is_open = _WHITE in pixels.keys() - listed and options.unlabelled is None and context.role != "map"
    if white_is_open and (pixels[_WHITE] == counts.max() or not {"", _BLACK} & pixels.keys()):
        raise _white_query(path, pixels[_WHITE] / counts.sum(), 255)
    blank = ({"", _BLACK, _WHITE} if options.unlabelled == 255 else {"", _BLACK}) - listed
    ids = options.number(pixels.keys() - blank)
    unlabelled = options.unlabelled
    if unlabelled is None:  # a class table often lists the background as 0, which is then no class
        unlabelled = 0 if 0 in (ids.get(_BLACK), ids.get(_WHITE)) else free_value(ids.values())
    values = np.array(
        [ids.get(colour, unlabelled) for colour in pixels], id_dtype(max(ids.values(), default=0), unlabelled)
    )
    by_id = {class_id: colour for colour, class_id in ids.items() if class_id != unlabelled}
    notes = (f"{path.name}: black is unlabelled too.",) if {_BLACK, _WHITE} <= blank & pixels.keys() else ()
    return Labels(values[index], unlabelled, by_id, by_id, notes=notes, source="colours", made_up=frozenset(by_id))
