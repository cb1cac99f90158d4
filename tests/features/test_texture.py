import numpy as np
import pytest
from scipy import ndimage, signal
from skimage.feature import graycomatrix, graycoprops
from sklearn.decomposition import PCA

from polcover.features.base import conditioned
from polcover.features.gabor import Gabor, bank_frequencies
from polcover.features.glcm import Glcm
from polcover.features.mean_decompositions import DECOMPOSITIONS
from polcover.matrices import ORDER
from tests.support import compute, layer_of, speckle


def speckled(power, looks, seed=0):
    intensity = power * np.random.default_rng(seed).gamma(looks, 1 / looks, power.shape)
    return layer_of(intensity[..., None, None], "I")


@pytest.mark.parametrize("channel", ["hh", "hv", "vv"])
def test_glcm_matches_scikit_image(channel):
    layer = layer_of(speckle((12, 14)))
    family = Glcm(window=7, levels=8).fit([layer], 14)
    grey, found = family.grey(layer, channel), family.compute(layer, [f"{channel}_energy"])
    assert set(grey.ravel()) == set(range(8))
    for y, x in np.ndindex(12, 14):
        window = grey[max(y - 3, 0) : y + 4, max(x - 3, 0) : x + 4].astype(np.uint8)
        counts = graycomatrix(window, [1], np.radians([0, 45, 90, 135]), 8, symmetric=True).sum(3, keepdims=True)
        asm, correlation, contrast, mean = (
            graycoprops(counts, p).item() for p in ("ASM", "correlation", "contrast", "mean")
        )
        assert [plane[y, x] for plane in found.values()] == pytest.approx(
            [asm, correlation, contrast, 2 * mean], abs=1e-5
        )


def test_glcm_at_a_distance_sees_the_period_of_stripes():
    layer = layer_of(np.tile([1.0, 10.0], (9, 6))[..., None, None], "I")
    assert compute("glcm", layer, window=5, distance=2)["i_contrast"].max() == 0
    assert compute("glcm", layer, window=5, distance=1)["i_contrast"].min() > 100


def test_gabor_matches_a_direct_convolution_and_scikit_learns_pca():
    layer = speckled(np.kron(np.random.default_rng(1).uniform(1, 9, (16, 16)), np.ones((4, 4))), 4)
    family = Gabor(smoothing=2).fit([layer], 64)
    grey, responses = 10 * np.log10(layer.span.astype(float)), iter(family.responses(layer))
    energies = []
    for frequency in family.frequencies:
        sigma = 3 * np.sqrt(np.log(2) / 2) / (np.pi * frequency)
        y, x = np.mgrid[-np.ceil(3 * sigma) : np.ceil(3 * sigma) + 1, -np.ceil(3 * sigma) : np.ceil(3 * sigma) + 1]
        envelope = np.exp(-(x * x + y * y) / (2 * sigma**2))
        for theta in np.radians(range(0, 180, 30)):
            filter_ = (
                envelope / envelope.sum() * np.cos(2 * np.pi * frequency * (x * np.cos(theta) + y * np.sin(theta)))
            )
            response = next(responses)
            np.testing.assert_allclose(
                response[11:-11, 11:-11], signal.convolve2d(grey, filter_, "same")[11:-11, 11:-11], atol=1e-4
            )
            total, weight = (
                ndimage.gaussian_filter(p, 2, mode="constant", radius=6) for p in (abs(response), np.ones((64, 64)))
            )
            energies.append((total / weight).ravel())
    expected = PCA(5, svd_solver="full").fit_transform(np.transpose(energies))
    found = family.compute(layer, list(family.outputs("I")))
    np.testing.assert_allclose([plane.ravel() for plane in found.values()], expected.T, atol=1e-3)


def test_1024_columns_give_84_filters():
    assert 6 * len(bank_frequencies(1024)) == 84
    assert bank_frequencies(1024)[0] == pytest.approx(0.25 - 2**6.5 / 1024)


@pytest.mark.parametrize("looks", [1, 4])
def test_wavelet_shrinkage_raises_the_looks_and_keeps_the_mean_and_an_edge(looks):
    power = np.ones((256, 256))
    power[:, 128:] = 10
    level = compute("despeckled", speckled(power, looks))["i"]
    for side, mean in ((level[:, :110], 1), (level[:, 146:], 10)):
        intensity = 10 ** (side / 10)
        assert intensity.mean() == pytest.approx(mean, rel=0.05)
        assert intensity.mean() ** 2 / intensity.var() > 8 * looks
    # Without its details the transform would have climbed under a third of the step in these four pixels.
    assert level[:, 130].mean() - level[:, 125].mean() > 7


def test_lines_are_found_with_their_sign_and_edges_are_not():
    power = np.ones((160, 200))
    rows, columns = np.indices(power.shape)
    power[:, 150:] = 6
    power[:, 19:22] = 6
    diagonal = abs(columns - 50 - rows * np.tan(np.pi / 8)) < 1.6
    power[diagonal] = 1 / 6
    found = compute("lines", layer_of(speckle(power.shape) * power[..., None, None]))
    bright, dark = found["bright"], found["dark"]
    centre = (np.arange(10, 150), np.rint(50 + np.arange(10, 150) * np.tan(np.pi / 8)).astype(int))
    edge = max(np.percentile(plane[:, 140:160].max(1), 95) for plane in (bright, dark))
    assert np.percentile(bright[:, 20], 5) > 2 * edge
    assert np.percentile(dark[centre], 5) > 2 * edge
    assert max(plane[:, 140:160].mean(0).max() for plane in (bright, dark)) < bright[:, 20].mean() / 4
    assert dark[:, 20].max() < bright[:, 20].min() / 3
    assert bright[centre].max() < dark[centre].min() / 3
    assert abs(bright.argmax(1) - 20).max() <= 1


def test_context_smooths_fields_and_keeps_their_edge():
    power = np.ones((80, 80))
    power[:, 40:] = 4
    layer = speckled(power, 16)
    level, raw = compute("context", layer)["I"], 10 * np.log10(layer.span)
    assert level[:, :36].std() < raw[:, :36].std() / 5
    assert level[:, 41].mean() - level[:, 38].mean() == pytest.approx(6.02, abs=0.5)


def test_context_texture_is_that_of_the_field_right_up_to_its_edge():
    rough = 10 ** (np.random.default_rng(0).choice([-0.1, 0.1], (80, 80)))  # 1 dB up or down
    power = np.where(np.arange(80) < 40, rough, 100.0)
    layer = layer_of(power[..., None, None], "I")
    deviation = np.exp(compute("context", layer, texture=True, cutoffs=(400, 400))["texture_I"])
    assert deviation[:, :39].mean() == pytest.approx(1, abs=0.1)
    assert deviation[:, 42:].max() < 0.1


@pytest.mark.parametrize("name", DECOMPOSITIONS)
def test_context_decomposes_flat_ground_as_the_family_does_at_unit_span(name):
    kind = DECOMPOSITIONS[name].kinds[0]
    matrix = speckle((1, 1), order=ORDER[kind])
    layer, unit = (layer_of(np.tile(m, (6, 6, 1, 1)), kind) for m in (matrix, matrix / np.trace(matrix[0, 0])))
    found, units = compute("context", layer, decompositions=(name,)), DECOMPOSITIONS[name].outputs(kind)
    for feature, plane in compute(name, unit).items():
        np.testing.assert_allclose(found[f"{name}_{feature}"], conditioned(plane, units[feature], unit), atol=2e-3)


def test_crosspol_is_the_last_power_of_the_first_pass():
    for kind, diagonal in (("T3", [1, 2, 0.1]), ("T6", [1, 2, 0.1, 3, 4, 5]), ("C2", [1, 0.1]), ("I", [0.1])):
        assert compute("crosspol", layer_of(np.diag(diagonal), kind))["level"].item() == pytest.approx(-10, abs=1e-4)
