"""The features of plain series."""

import numpy as np
import pytest

from polcover.features.indices import indices_of
from polcover.features.values import Values
from polcover.scene import Layer


@pytest.mark.parametrize(
    ("bands", "ndvi", "nbr"),
    [
        ("B02 B03 B04 B05 B08 B8A B11 B12", "B08 B04", "B08 B12"),
        ("S2-L2A-B04 S2-L2A-B8A", "S2-L2A-B8A S2-L2A-B04", ""),
        ("B05 B06 B07 B8A B11 B12", "", "B8A B12"),
        ("SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7 ST_B10", "SR_B5 SR_B4", "SR_B5 SR_B7"),
        ("SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 ST_B6 SR_B7", "SR_B4 SR_B3", "SR_B4 SR_B7"),
        ("red nir08 swir22", "nir08 red", "nir08 swir22"),
        ("Red NIR NDVI", "", ""),
        ("B2 B3 B4", "", ""),
    ],
)
def test_each_sensors_bands_give_the_indices_that_they_allow(bands, ndvi, nbr):
    found = indices_of(bands.split())
    assert [" ".join(found.get(index, ())) for index in ("NDVI", "NBR")] == [ndvi, nbr]


def test_optical_bands_make_way_for_their_indices_and_other_values_keep_their_steps():
    courses = {"red": [0.1, 0.2, 0, -0.1], "nir": [0.3, 0.2, 0, 0.1], "rain": [5, 7, 0, 0]}
    family = Values(bands={name: tuple(f"{name}.step{n}" for n in range(1, 5)) for name in courses})
    valid = np.ones((1, 1), bool)
    steps = [Layer("VALUES", np.full((1, 1, 1), value, "f4"), valid) for course in courses.values() for value in course]
    names = family.outputs("VALUES")
    features = {name: plane.item() for name, plane in family.compute(family.merge(steps), names).items()}
    expected = {
        "NDVI_1": 0.5,
        "NDVI_2": 0,
        "NDVI_3": 0,
        "NDVI_4": 1,
        "NDVI_median": 0.25,
        "red_mean": 0.05,
        "rain_2": 7,
    }
    assert {name: features[name] for name in expected} == pytest.approx(expected)
    assert expected.keys() <= names.keys()
    assert "red_1" not in names
