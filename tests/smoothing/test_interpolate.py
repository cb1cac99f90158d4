import numpy as np
import pytest
from scipy import ndimage

from polcover.smoothing.interpolate import to_pixels


@pytest.mark.parametrize("step", [2, 3, 6])
def test_interpolation_is_bilinear_between_cell_centres(step):
    cells = np.random.default_rng(0).random((2, 4, 5), np.float32)
    shape = (4 * step - 1, 5 * step)
    places = (np.indices(shape) + 0.5) / step - 0.5
    expected = [ndimage.map_coordinates(plane, places, order=1, mode="nearest") for plane in cells]
    np.testing.assert_allclose(to_pixels(cells, np.ones((4, 5), bool), step, np.ones(shape, bool)), expected, atol=1e-6)


def test_empty_cells_have_no_weight():
    valid = np.array([[True, True, False, False]])
    found = to_pixels(np.array([[[0.8, 0]]], np.float32), np.array([[True, False]]), 2, valid)
    np.testing.assert_allclose(found, [[[0.8, 0.8, 0, 0]]], atol=1e-6)
