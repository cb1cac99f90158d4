"""Labels in grey, palette and RGB pictures."""

from pathlib import Path

import numpy as np
from PIL import Image

from polcover.arrays import Array
from polcover.errors import InputError
from polcover.formats.labels.base import Labels, Target, whole_ids

_MOST_COLOURS = 256
_BLACK = "#000000"

# Labels are the user's own files, and as large as their scenes.
Image.MAX_IMAGE_PIXELS = None


def read(path: Path, target: Target) -> Labels:
    """A grey value or a palette index is the class id."""
    try:
        with Image.open(path) as picture:
            if picture.format == "JPEG":
                raise InputError(f"{path} is a JPEG, whose compression changes class ids; save the labels as PNG")
            values = np.array(picture.convert("RGBA") if picture.mode in ("LA", "RGB", "CMYK") else picture)
            palette = np.array(picture.getpalette() if picture.mode == "P" else [], np.uint8).reshape(-1, 3)
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not a picture, GeoTIFF, .mat, .npy or polygon file of labels: {error}") from None
    if values.ndim == 3:
        return from_colours(values, path, target)
    colours = {index: "#" + rgb.hex() for index, rgb in enumerate(map(bytes, palette)) if len(set(rgb)) > 1}
    return Labels(whole_ids(values, target.unlabelled, path), target.unlabelled, colours=colours)


def from_colours(picture: Array, path: Path, target: Target) -> Labels:
    """One class for each colour of (H, W, 3 or 4) bytes. Transparent pixels are unlabelled, and so are black ones
    unless the class table has a black class. A picture that is all grey holds ids.
    """
    hidden = picture[..., 3] == 0 if picture.shape[2] == 4 else np.zeros(picture.shape[:2], bool)
    red, green, blue = (np.where(hidden, 0, picture[..., channel]) for channel in range(3))
    if (red == green).all() and (red == blue).all():
        return Labels(whole_ids(np.ma.array(red, mask=hidden), target.unlabelled, path), target.unlabelled)
    packed, index = np.unique(red.astype(np.int32) << 16 | green.astype(np.int32) << 8 | blue, return_inverse=True)
    if len(packed) > _MOST_COLOURS:
        raise InputError(f"{path} has {len(packed):,} colours; draw each class in one colour, without anti-aliasing")
    if target.closed and not target.known.colours:
        raise InputError(f"{path} is in colour, so the class table needs a colour column to say which class is which")
    colours = [f"#{value:06x}" for value in packed.tolist()]
    classes = [colour for colour in colours if colour != _BLACK or _BLACK in target.known.colours.values()]
    ids = target.number(classes, target.known.colours, f"{path} has the colour")
    values = np.array([ids.get(colour, target.unlabelled) for colour in colours], np.int32)[index]
    by_id = {class_id: colour for colour, class_id in ids.items()}
    names = {class_id: target.known.names.get(class_id, colour) for class_id, colour in by_id.items()}
    return Labels(whole_ids(np.ma.array(values, mask=hidden), target.unlabelled, path), target.unlabelled, names, by_id)
