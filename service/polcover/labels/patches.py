"""The patches of labels: pixels of one class that touch, and so are far from independent."""

import numpy as np
from scipy import ndimage

from polcover.arrays import Ints
from polcover.geo.windows import Shape

# As the default validation has it: a block has this many pixels a side, or fewer until four fit along the scene.
_BLOCK, _BLOCKS_ACROSS = 128, 4


def number_patches(ids: Ints, unlabelled: int, scene: Shape) -> Ints:
    """(H, W) numbers of the patches in a window of a `scene`. One that is over two blocks across is cut into blocks."""
    block = max(min(_BLOCK, max(scene) // _BLOCKS_ACROSS), 1)
    numbers, extents = np.zeros(ids.shape, np.int64), [0]
    for class_id in np.unique(ids[ids != unlabelled]):
        patches, _ = ndimage.label(inside := ids == class_id, np.ones((3, 3)))
        numbers[inside] = patches[inside] + len(extents) - 1
        extents += [max(side.stop - side.start for side in box) for box in ndimage.find_objects(patches)]
    rows, columns = (np.arange(size) // block for size in ids.shape)
    blocks = rows[:, None] * (columns[-1] + 1) + columns
    return numbers * (blocks[-1, -1] + 1) + blocks * (np.array(extents) > 2 * block)[numbers]
