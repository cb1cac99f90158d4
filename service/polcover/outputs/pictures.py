"""Scenes and maps as RGB pictures."""

import io
import re
from collections.abc import Sequence

import numpy as np
from PIL import Image

from polcover.arrays import Array, Ints
from polcover.legend import LandClass
from polcover.matrices import VALUES
from polcover.scene import COVERAGE, Scene


def pauli_picture(scene: Scene) -> Array:
    """(H, W, 3) uint8 of the first radar layer, each channel in dB between its 2nd and 98th percentile.

    Quad-pol is red for double bounce, green for volume and blue for surface. Dual-pol is its two channels and their
    ratio, and an intensity is grey. A series on a timeline is its last channel early, midway and late in the season.
    """
    layer = min(scene.layers.values(), key=lambda layer: layer.kind == VALUES)
    powers = {"I": (0, 0, 0), VALUES: (0, 0, 0), "C2": (0, 3, 0)}.get(layer.kind)
    levels = np.log(np.maximum(layer.planes[list(powers)] if powers else layer.t3[[5, 8, 0]], 1e-30))
    of_series = [step for name, step in scene.layers.items() if re.search(r"step\d+$", name)]
    if COVERAGE in scene.layers and any(step.kind == layer.kind for step in of_series):
        steps = [step.planes[-1] for step in of_series if step.kind == layer.kind]
        levels = np.log(np.maximum([steps[len(steps) * sixths // 6] for sixths in (1, 3, 5)], 1e-30))
    elif layer.kind == "C2":
        levels[2] -= levels[1]
    if not layer.valid.any():
        return np.zeros((*scene.shape, 3), np.uint8)
    low, high = np.percentile(levels[:, layer.valid], [2, 98], axis=1)
    stretched = (np.moveaxis(levels, 0, -1) - low) / np.maximum(high - low, 1e-6)
    return (stretched.clip(0, 1) * 255 * layer.valid[..., None]).astype(np.uint8)


def label_rgba(labels: Ints, classes: Sequence[LandClass]) -> Array:
    """(H, W, 4) uint8 in the classes' colours, and transparent black elsewhere."""
    picture = np.zeros((*labels.shape, 4), np.uint8)
    for entry in classes:
        picture[labels == entry.id] = (*entry.rgb, 255)
    return picture


def label_picture(labels: Ints, classes: Sequence[LandClass]) -> Array:
    """(H, W, 3) uint8 in the classes' colours, and black elsewhere."""
    return label_rgba(labels, classes)[..., :3].copy()


def label_png(labels: Ints, classes: Sequence[LandClass]) -> bytes:
    """The classes' colours, and transparent no-data. Labels that are bytes are kept, as the indices of a palette."""
    if labels.dtype != np.uint8:
        return encode(label_rgba(labels, classes))
    image, buffer = Image.fromarray(labels), io.BytesIO()
    image.putpalette(label_rgba(np.arange(256)[None], classes).tobytes(), "RGBA")
    image.save(buffer, "PNG")
    return buffer.getvalue()


def encode(picture: Array, image_format: str = "PNG") -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(picture).save(buffer, image_format, quality=85)
    return buffer.getvalue()
