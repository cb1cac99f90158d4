"""Decompositions of scatterers whose answer is known."""

import numpy as np
import pytest

from polcover import simulate
from tests.support import LEXICOGRAPHIC_FROM_PAULI, compute, layer_of, outer, speckle


def unit(hh, hv, vv):
    """The C3 of one scatterer, with a span of 1."""
    matrix = outer([hh, 2**0.5 * hv, vv])
    return matrix / np.trace(matrix).real


def turned(hh, hv, vv, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[cos, -sin], [sin, cos]])
    s = rotation @ np.array([[hh, hv], [hv, vv]]) @ rotation.T
    return unit(s[0, 0], s[0, 1], s[1, 1])


def values(family, matrix, kind="C3"):
    return {name: plane.item() for name, plane in compute(family, layer_of(matrix, kind)).items()}


CLOUD = np.mean([turned(1, 0, 0, angle) for angle in range(180)], axis=0)
MIXTURES = [
    {"surface": (2, unit(0.8, 0, 1))},
    {"double": (2, unit(-0.9 + 0.2j, 0, 1))},
    {"volume": (2, CLOUD)},
    {"surface": (5, unit(0.85, 0, 1)), "double": (1, unit(-1, 0, 1)), "volume": (2, CLOUD)},
    {"surface": (1, unit(1, 0, 1)), "double": (4, unit(-1.1 + 0.3j, 0, 1)), "volume": (2, CLOUD)},
    {"helix": (2, unit(1, 1j, -1))},
    {"surface": (5, unit(0.9, 0, 1)), "volume": (2, CLOUD), "helix": (0.5, unit(1, -1j, -1))},
    {"wire": (2, turned(1, 0, 0, 30))},
    {"wire": (2, turned(1, 0, 0, 45))},
    {
        "surface": (5, unit(0.7, 0, 1)),
        "double": (1, unit(-1, 0, 1)),
        "volume": (2, CLOUD),
        "helix": (0.5, unit(1, 1j, -1)),
        "wire": (1.5, turned(1, 0, 0, -65)),
    },
]


@pytest.mark.parametrize(("family", "count"), [("freeman", 5), ("yamaguchi", 7), ("mcsm", 10)])
def test_models_recover_scatterers_and_mixtures(family, count):
    for mixture in MIXTURES[:count]:
        found = values(family, sum(power * matrix for power, matrix in mixture.values()))
        assert found == pytest.approx({name: mixture.get(name, [0])[0] for name in found}, abs=1e-3)


@pytest.mark.parametrize("lean", [0, 90])
def test_yamaguchi_recovers_a_leaning_canopy(lean):
    angles = np.arange(-89.5, 90)
    canopy = np.average([turned(1, 0, 0, lean + angle) for angle in angles], axis=0, weights=np.cos(np.radians(angles)))
    found = values("yamaguchi", 5 * canopy + unit(1, 0, 1))
    assert found == pytest.approx({"surface": 1, "double": 0, "volume": 5, "helix": 0}, abs=1e-3)


@pytest.mark.parametrize("family", ["freeman", "yamaguchi", "mcsm"])
def test_powers_are_not_negative_and_add_up_to_the_span(family):
    tile = np.concatenate([speckle((20, 50), seed, looks) for seed in range(5) for looks in (1, 3, 9)])
    tile[::2] -= 0.1 * np.trace(tile[::2], axis1=2, axis2=3)[..., None, None] * np.eye(3)
    layer = layer_of(tile)
    powers = np.array(list(compute(family, layer).values()))
    assert powers.min() >= 0
    np.testing.assert_allclose(powers.sum(0), layer.span, rtol=1e-5)


@pytest.mark.parametrize("angle", [0, 20, 45, 100])
def test_cameron_names_the_canonical_scatterers_at_any_angle(angle):
    scatterers = [(1, 0, 1), (1, 0, -1), (1, 0, 0), (1, 0, 0.5), (1, 0, -0.5), (1, 0, 1j), (1, 1j, -1), (1, -1j, -1)]
    found = [values("cameron", turned(*s, angle) + 0.05 * np.eye(3)) for s in [*scatterers, (1.6, 1j, -0.1)]]
    assert [entry["class"] for entry in found] == [1, 2, 3, 4, 5, 6, 7, 8, 9]
    assert [entry["asymmetry"] for entry in found[:8]] == pytest.approx([0] * 6 + [45] * 2, abs=0.1)


@pytest.mark.parametrize(
    ("family", "prefix", "folder"),
    [
        ("huynen", "", "huynen"),
        ("barnes", "first_", "barnes1"),
        ("barnes", "second_", "barnes2"),
        ("holm", "", "holm1"),
    ],
)
def test_pure_targets_match_polsarpro(reference, reference_layer, family, prefix, folder):
    found = compute(family, reference_layer)
    for element in ("11", "22", "33"):
        error = abs(found[f"{prefix}t{element}"] - reference(f"{folder}/T{element}")) / reference_layer.span
        assert error.max() < 1e-5


def test_huynens_parameters_rebuild_the_matrix():
    t = speckle((1, 1))[0, 0]
    a0, b0, b, c, d, e, f, g, h = list(values("huynen", t, "T3").values())[:9]
    rebuilt = [[2 * a0, c - 1j * d, h + 1j * g], [0, b0 + b, e + 1j * f], [0, 0, b0 - b]]
    np.testing.assert_allclose(rebuilt, np.triu(t), atol=1e-6)


def test_amplitudes_moduli_phases_and_parameters_by_hand():
    c3 = outer([4j, 2**0.5, 2])  # HH = 4j, HV = 1, VV = 2
    assert values("amplitudes", c3) == pytest.approx({"hh": 4, "hv": 1, "vv": 2})
    moduli = {"c11": 16, "c22": 2, "c33": 4, "c12": 4 * 2**0.5, "c13": 8, "c23": 2 * 2**0.5, "span": 22}
    assert values("covariance", c3) == pytest.approx(moduli | {"phase12": 90, "phase13": 90, "phase23": 0}, abs=1e-4)
    coherency = values("coherency", c3)
    assert [coherency[name] for name in ("t11", "t22", "t33", "t12", "t13")] == pytest.approx([10, 10, 2, 10, 20**0.5])
    expected = [1, 90, -6.0206, -12.0412, -6.0206, 1 / 4, 1 / 20]
    found = values("parameters", c3)
    order = ["hhvv_correlation", "hhvv_phase", "vv_hh_db", "hv_hh_db", "hv_vv_db", "copolarisation", "depolarisation"]
    assert [found[name] for name in order] == pytest.approx(expected, abs=1e-3)


def test_coherences_of_a_simulated_pair():
    within = np.array([[1, 0, 0.6], [0, 1, 0], [0.6, 0, 1]])
    across = np.array([[0.8, 0, 0.5], [0, 0.3, 0], [0.45, 0, 0.7]]) * np.exp(0.7j)
    amplitudes = np.array([1, 0.3, 0.8, 2, 0.6, 1.6])
    c6 = np.block([[within, across], [across.conj().T, within]]) * np.outer(amplitudes, amplitudes)
    basis = np.kron(np.eye(2), LEXICOGRAPHIC_FROM_PAULI.T)
    tile = simulate.wishart((basis @ c6 @ basis.T)[None], np.zeros((4, 4), int), 2000, np.random.default_rng(0))
    found = {name: plane.mean() for name, plane in compute("coherence", layer_of(tile, "T6")).items()}
    known = {"hh_vv": 0.6, "hh1_hh2": 0.8, "hv1_hv2": 0.3, "vv1_vv2": 0.7, "hh1_vv2": 0.5, "vv1_hh2": 0.45}
    assert len(found) == 12
    assert found == pytest.approx(dict.fromkeys(found, 0) | known, abs=0.03)


def test_dual_pol_matches_lapack():
    tile = speckle((10, 10), order=2)
    found = compute("dualpol", layer_of(tile, "C2"))
    eigenvalues, vectors = np.linalg.eigh(tile.astype(complex))
    p = eigenvalues / eigenvalues.sum(-1, keepdims=True)
    expected = {
        "entropy": -(p * np.log2(p)).sum(-1),
        "alpha": np.degrees((p * np.arccos(abs(vectors[..., 0, :]))).sum(-1)),
        "polarisation": np.sqrt(1 - 4 * np.linalg.det(tile).real / eigenvalues.sum(-1) ** 2),
        "vegetation_index": 1 - (p[..., 1] - p[..., 0]) * p[..., 1],
    }
    for name, plane in expected.items():
        np.testing.assert_allclose(found[name], plane, atol=1e-3)
    circular = values("dualpol", outer([1j, 1]), "C2")
    assert [circular[name] for name in ("ratio", "coherence", "phase", "ellipticity")] == pytest.approx([0, 1, 90, 45])
