import numpy as np
import pytest
from scipy import ndimage

from polcover.features.eigen import Cloude
from tests.support import compute, layer_of, outer, speckle


@pytest.mark.parametrize(("name", "tolerance"), [("entropy", 1e-4), ("anisotropy", 1e-4), ("alpha", 0.01)])
def test_cloude_matches_polsarpro(reference, reference_layer, name, tolerance):
    assert abs(compute("cloude", reference_layer)[name] - reference(f"haa/{name}")).max() < tolerance


def test_anisotropy_alone_matches_polsarpro(reference, reference_layer):
    [found] = Cloude().compute(reference_layer, ["anisotropy"]).values()
    assert abs(found - reference("haa/anisotropy")).max() < 1e-4


@pytest.mark.parametrize(("name", "file"), [("surface", "Odd"), ("double", "Dbl"), ("volume", "Vol")])
def test_freeman_matches_polsarpro(reference, reference_layer, name, file):
    # PolSARpro raises every power to the scene's smallest span.
    power = np.maximum(compute("freeman", reference_layer)[name], reference_layer.span.min())
    assert abs(power - reference(f"freeman/Freeman_{file}")).max() < 1e-4


@pytest.mark.parametrize("name", ["sphere", "diplane", "helix"])
def test_krogager_matches_polsarpro(reference, reference_layer, name):
    assert abs(compute("krogager", reference_layer)[name] - reference(f"krogager/Krogager_K{name[0]}")).max() < 1e-4


def test_cloude_matches_lapack():
    tile = speckle((30, 30))
    values, vectors = np.linalg.eigh(tile.astype(complex))
    p = values / values.sum(-1, keepdims=True)
    h, a = -(p * np.log(p)).sum(-1) / np.log(3), (p[..., 1] - p[..., 0]) / (p[..., 1] + p[..., 0])
    alpha = np.degrees((p * np.arccos(abs(vectors[..., 0, :]))).sum(-1))
    expected = [h, a, alpha, h * a, h * (1 - a), (1 - h) * a, (1 - h) * (1 - a), values[..., 2]]
    np.testing.assert_allclose(list(compute("cloude", layer_of(tile)).values()), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("matrix", "entropy", "anisotropy", "alpha"),
    [
        (np.diag([1, 0, 0]), 0, 0, 0),
        (np.diag([0, 1, 0]), 0, 0, 90),
        (outer([1, 1, 0]), 0, 0, 45),
        (np.eye(3), 1, 0, 60),
        (np.diag([2, 1, 1]), 1.5 * np.log(2) / np.log(3), 0, 45),
        (np.diag([1, 1, 0]), np.log(2) / np.log(3), 1, 45),
        (np.diag([0, 1, 1]), np.log(2) / np.log(3), 1, 90),
        (np.diag([1, 1, -0.2]), np.log(2) / np.log(3), 1, 45),
    ],
)
def test_cloude_with_equal_and_negative_eigenvalues(matrix, entropy, anisotropy, alpha):
    found = compute("cloude", layer_of(matrix))
    assert [found[name].item() for name in ("entropy", "anisotropy", "alpha")] == pytest.approx(
        [entropy, anisotropy, alpha], abs=1e-4
    )


def test_pauli_powers_by_hand():
    hh, hv, vv = 3, 1j, 1
    found = compute("pauli", layer_of(outer([hh, 2**0.5 * hv, vv]), "C3"))
    assert {name: plane.item() for name, plane in found.items()} == pytest.approx(
        {"surface": 8, "double": 2, "volume": 2}
    )


def test_local_means_and_deviations_match_scipy():
    tile = speckle((24, 30))
    found = compute("local", layer_of(tile), windows=(7,))
    level = 10 * np.log10(tile[..., 1, 1].real.astype(float))
    correlation = tile[..., 0, 2].imag / np.sqrt(tile[..., 0, 0].real * tile[..., 2, 2].real)
    expected = {
        "mean7_T22": ndimage.uniform_filter(level, 7),
        "std7_T22": ndimage.generic_filter(level, np.std, 7),
        "mean7_T13_imag": ndimage.uniform_filter(correlation, 7),
    }
    for name, plane in expected.items():
        np.testing.assert_allclose(found[name][3:-3, 3:-3], plane[3:-3, 3:-3], atol=1e-4)
