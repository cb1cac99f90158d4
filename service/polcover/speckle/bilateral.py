"""Means that stop at edges: a bilateral filter with holes (Dammertz et al., High Performance Graphics, 2010)."""

import numpy as np

from polcover.arrays import Floats, Mask
from polcover.runtime.compiler import loaded
from polcover.runtime.parallel import over_rows

REACH = 2


def edge_aware_mean(
    planes: Floats, guide: Floats, valid: Mask, spacing: int, cutoff: float, out: Floats | None = None
) -> Floats:
    """The mean over 5 x 5 valid pixels, `spacing` apart, with the weights (1 - d / cutoff)^2.

    d is a pixel's squared distance from the centre in the `guide` planes. Past the cutoff it has no weight.
    """
    out = np.empty(planes.shape, np.float32) if out is None else out
    if not (out.shape == planes.shape and guide.shape[1:] == valid.shape == out.shape[1:] and out.flags.c_contiguous):
        raise ValueError("the kernel checks no index, so its images must be of one size, and `out` contiguous")
    rows = loaded("polcover.speckle.bilateral_kernel").mean_rows
    images = (np.ascontiguousarray(image, np.float32) for image in (planes, guide, valid[None]))
    over_rows(rows, out.shape, *images, spacing, np.float32(1 / cutoff), out)
    return out
