from pathlib import Path

import numpy as np
import pytest

import polcover
from polcover.training.recipe import load_recipe

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_stored_model_still_gives_its_answer(folder):
    stored = dict(np.load(folder / "expected.npz"))
    labels, probabilities = stored.pop("labels"), stored.pop("probabilities")
    prediction = polcover.load_model("stored:production", folder).classify(stored)
    # Another processor may round a grey level or a mark the other way at the odd pixel.
    assert np.mean(abs(prediction.probabilities - probabilities) > 1e-3) < 0.01
    assert np.mean(prediction.labels != labels) < 0.01
    assert load_recipe(str(folder / "recipe.toml")).classifier.name == "logistic"
