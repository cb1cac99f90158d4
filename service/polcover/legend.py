"""Land-cover classes: the user's ids, with a name and a colour each."""

import colorsys
import itertools
import re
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
# The colours that readers of land-cover maps expect, as positions in the palette.
_CUSTOMARY = {
    r"water|\bsea\b|lake|river|ocean": 0,
    r"forest|wood|tree": 1,
    r"urban|town|city|buil": 3,
    r"grass|pasture|vegetation": 4,
    r"bare|soil|sand": 9,
}


class LandClass(Options):
    id: Annotated[int, Field(ge=0, le=LARGEST_ID)]
    name: str
    colour: Annotated[str, Field(pattern="^#[0-9a-f]{6}$")]

    @property
    def rgb(self) -> tuple[int, int, int]:
        red, green, blue = bytes.fromhex(self.colour[1:])
        return red, green, blue


def default_colours(names: Sequence[str]) -> list[str]:
    """A different colour for each class. The first that sounds like water is blue, and so on."""
    customary: dict[int, int] = {}
    for pattern, position in _CUSTOMARY.items():
        matches = [i for i, name in enumerate(names) if i not in customary and re.search(pattern, name, re.IGNORECASE)]
        customary |= dict.fromkeys(matches[:1], position)
    free = (position for position in itertools.count() if position not in customary.values())
    return [_colour(customary[i] if i in customary else next(free)) for i in range(len(names))]


def _colour(position: int) -> str:
    """Past the palette, hues advance by the golden angle."""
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
