"""The polygons and blocks that validation holds out whole."""

import numpy as np
from scipy import ndimage

from polcover.arrays import Ints


def number_regions(rows: Ints, columns: Ints, gap: int, block: int) -> Ints:
    """Number the regions of one class's labelled pixels.

    Pixels less than about `gap` apart are one region, so a field is one region even where only scattered pixels of it
    are labelled. A region over two blocks across, such as a sea, is cut along a grid of blocks.
    """
    cell = max(gap // 4, 1)
    i, j = (rows - rows.min()) // cell, (columns - columns.min()) // cell
    present = np.zeros((i.max() + 1, j.max() + 1), bool)
    present[i, j] = True
    parts, _ = ndimage.label(ndimage.maximum_filter(present, max(gap // cell, 1)), np.ones((3, 3)))
    extents = np.array([max(side.stop - side.start for side in box) * cell for box in ndimage.find_objects(parts)])
    part = parts[i, j].astype(np.int64) - 1
    across = columns.max() // block + 1
    piece = np.where(extents[part] > 2 * block, rows // block * across + columns // block, 0)
    return np.unique(part * (piece.max() + 1) + piece, return_inverse=True)[1]
