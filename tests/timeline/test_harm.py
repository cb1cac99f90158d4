"""The terms of what a season lacks, and the fit of the harm to them."""

import numpy as np
import pytest

from polcover.timeline.harm import TERMS, lack_terms
from polcover.training.missing_dates import fit_harm


def terms(covered, support=(1.0,) * 8):
    return lack_terms(np.array(covered, "f4")[:, None], support)[:, 0]


def test_thin_dates_and_gaps_are_told_apart_and_what_training_lacked_does_not_count():
    # An evidence of 0.6 counts 3/8, against 1/2 in training, and 0.05 is let pass.
    assert terms([0.6] * 8) == pytest.approx([0.2, 0.2**4, *[0] * 22], abs=1e-6)
    # A gap of half the season at its end is past the first three ends, and a third of the way from 0.45 to 0.6.
    assert terms([1] * 4 + [0] * 4) == pytest.approx([0] * 20 + [1, 1, 1, 1 / 3])
    assert terms([1] * 2 + [0] * 4 + [1] * 2) == pytest.approx([0, 0, *[0, 1, 1, 0] * 3, 0, 1, 0, *[0] * 7])
    assert not terms(support := (1, 1, 0, 0, 0, 0.5, 1, 1), support).any()


def test_the_doubt_takes_what_the_classifier_itself_does_not_give_up():
    # Without the last quarter, 25 points are lost and the confidence falls by 10. Half of 0.8 - 0.5 must go.
    lacks = np.array([np.zeros(TERMS), terms([1] * 6 + [0] * 2), terms([0] * 2 + [1] * 6)])
    harm = fit_harm(lacks, np.array([0.9, 0.65, 0.9]), np.array([0.9, 0.8, 0.85]), 2)
    loss, doubt = harm.of(np.array([[1] * 6 + [0] * 2, [0] * 2 + [1] * 6], "f4").T, (1.0,) * 8)
    assert loss == pytest.approx([0.25, 0], abs=0.005)
    assert doubt == pytest.approx([0.5, 0], abs=0.005)
