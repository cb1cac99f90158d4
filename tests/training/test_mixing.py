import numpy as np
import pytest

from polcover.training.data.augmentation import Augmentation


def test_mixed_copies_lie_evenly_on_their_own_half_of_the_way_to_another_class():
    x, y = np.float32([[0, 0], [10, 20]]), np.array([0, 1])
    copies, labels = Augmentation(copies=80_000, jitter=(0.0,), mix=0.4).apply(x, y, np.bincount(y), 0)
    np.testing.assert_allclose(copies[:, 1], 2 * copies[:, 0], atol=1e-5)
    ways = abs(copies[:, 0] - x[labels, 0]) / 10
    assert np.mean(ways > 0) == pytest.approx(0.4 / 2, abs=0.01)  # half of the partners are of the same class
    assert np.quantile(ways[ways > 0], [0.2, 0.5, 1]) == pytest.approx([0.1, 0.25, 0.5], abs=0.01)
