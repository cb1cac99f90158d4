"""Land-cover classes: the user's ids, with a name and a colour each."""

import colorsys
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from polcover.options import Options

LARGEST_ID = 2**31 - 1

_PALETTE = (
    "#2f6fd0", "#1e7a3c", "#e8b923", "#d6453d", "#8fd14f", "#8b5bc4", "#f08a2c", "#3cc5cf",
    "#e879b9", "#8c5a32", "#c9c9a3", "#14405f", "#a8c8f5", "#7a1747", "#7d8a1d", "#8a8f98",
)  # fmt: skip


class LandClass(Options):
    id: Annotated[int, Field(ge=0, le=LARGEST_ID)]
    name: str
    colour: Annotated[str, Field(pattern="^#[0-9a-f]{6}$")]

    @property
    def rgb(self) -> tuple[int, int, int]:
        red, green, blue = bytes.fromhex(self.colour[1:])
        return red, green, blue


def default_colour(position: int) -> str:
    """A colour for the class at this position of a legend. Past the palette, hues advance by the golden angle."""
    if position < len(_PALETTE):
        return _PALETTE[position]
    rgb = colorsys.hsv_to_rgb(position * 0.381966 % 1, 0.65, 0.95 - 0.2 * (position % 3))
    return "#" + bytes(round(255 * value) for value in rgb).hex()


def id_dtype(largest: int, unlabelled: int) -> np.dtype[np.integer]:
    """The smallest integer type that holds every class id and the unlabelled value."""
    largest = max(largest, unlabelled)
    return np.dtype(np.int32 if unlabelled < 0 or largest > 65535 else np.uint16 if largest > 255 else np.uint8)


def label_dtype(classes: Sequence[LandClass], unlabelled: int) -> np.dtype[np.integer]:
    return id_dtype(max(entry.id for entry in classes), unlabelled)
