import numpy as np
import pytest
from scipy import ndimage

from polcover.matrices import plane_names
from polcover.speckle.base import Boxcar
from polcover.speckle.bilateral import edge_aware_mean
from polcover.speckle.cells import Cells
from polcover.speckle.refined_lee import RefinedLee
from tests.support import layer_of, speckle


def test_boxcar_is_the_mean_of_the_valid_pixels():
    tile = speckle((12, 15))
    tile[3:6, 4] = np.nan
    layer = layer_of(tile)
    expected = ndimage.generic_filter(
        np.where(layer.valid, layer.planes, np.nan), np.nanmean, (1, 5, 5), mode="constant", cval=np.nan
    )
    np.testing.assert_allclose(Boxcar(window=5).apply(layer).planes, expected * layer.valid, atol=1e-6)


def test_refined_lee_matches_polsarpro_in_the_interior(reference, reference_layer):
    filtered = RefinedLee(window=7, looks=4).apply(reference_layer)
    for name, plane in zip(plane_names("T3"), filtered.planes, strict=True):
        assert (abs(plane - reference(f"refined-lee/{name}")) / reference_layer.span)[3:-3, 3:-3].max() < 1e-5


@pytest.mark.parametrize("window", [3, 5, 7, 11, 31])
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (14, 13)])
def test_refined_lee_leaves_flat_ground_flat_at_borders_and_holes(window, shape):
    tile = np.tile(speckle((1, 1)), (*shape, 1, 1))
    tile[1:2, 2:5] = np.nan
    layer = layer_of(tile)
    np.testing.assert_allclose(RefinedLee(window=window).apply(layer).planes, layer.planes, rtol=1e-4)


def test_a_patch_is_centred_on_its_cell():
    layer = layer_of(speckle((20, 26)))
    cells = Cells(step=6, patch=12).apply(layer).planes
    assert cells.shape == (9, 4, 5)
    np.testing.assert_allclose(cells[:, 1, 2], layer.planes[:, 3:15, 9:21].mean((1, 2)), atol=1e-6)
    np.testing.assert_allclose(cells[:, 3, 0], layer.planes[:, 15:, :9].mean((1, 2)), atol=1e-6)


@pytest.mark.parametrize(
    ("shape", "spacing"), [((1, 1), 1), ((7, 31), 2), ((9, 32), 1), ((20, 33), 4), ((70, 97), 32), ((45, 1100), 2)]
)
def test_the_bilateral_filter_is_its_formula_at_any_width(shape, spacing):
    rng = np.random.default_rng(0)
    planes, guide, valid = rng.random((3, *shape), "f4"), rng.random((2, *shape), "f4"), rng.random(shape) < 0.8

    def neighbours(image):
        padded = np.pad(image, [(0, 0), *[(2 * spacing,) * 2] * 2])
        return np.array(
            [padded[:, y * spacing :, x * spacing :][:, : shape[0], : shape[1]] for y, x in np.ndindex(5, 5)]
        )

    distances = ((neighbours(guide) - guide) ** 2).sum(axis=1, keepdims=True)
    weights = np.maximum(1 - distances / 0.4, 0) ** 2 * neighbours(valid[None])
    expected = (weights * neighbours(planes)).sum(axis=0) / np.maximum(weights.sum(axis=0), 1) * valid
    np.testing.assert_allclose(edge_aware_mean(planes, guide, valid, spacing, 0.4), expected, atol=1e-5)
