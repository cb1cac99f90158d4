"""`polcover.train`."""

import numpy as np
import pytest

import polcover
from tests.support import recipe_file, run


def test_arrays_paths_and_the_command_give_one_model(landscape, tmp_path):
    tile, labels = landscape
    np.save(tmp_path / "scene.npy", tile)
    np.save(tmp_path / "labels.npy", labels)
    options = {"recipe": recipe_file(tmp_path), "registry": tmp_path / "models", "seed": 3, "matrix": "T3"}
    model = polcover.train(tile, labels, name="m", classes={10: "water"}, **options)
    polcover.train([tmp_path / "scene.npy"], [str(tmp_path / "labels.npy")], name="m", **options)
    flags = [part for key, value in options.items() for part in (f"--{key}", value)]
    run("train", tmp_path / "scene.npy", "--labels", tmp_path / "labels.npy", "--name", "m", *flags)
    assert len({(tmp_path / "models" / "m" / version / "model.onnx").read_bytes() for version in "123"}) == 1

    prediction = model.classify(tile, matrix="T3")
    assert (isinstance(model, polcover.Model), model.reference, prediction.class_names[0]) == (True, "m:1", "water")
    assert np.mean(prediction.labels == labels) > 0.9
    assert model.scores["random_split"]["overall_accuracy"] > 0.9
    assert model.notes == ("The class table has no name for 20, 30, 40, 50.",)


def test_channels_in_decibels_with_masked_labels_and_looks(landscape, tmp_path):
    tile, labels = landscape
    channels = {name: 10 * np.log10(tile[..., i, i].real) for name, i in (("VV", 0), ("VH", 2))}
    masked = np.ma.masked_equal(labels, 50)
    model = polcover.train(channels, masked, "m", units="db", looks=(2, 2), recipe="wishart", registry=tmp_path)
    assert model.classify(channels, units="db").classes.tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"labels": np.ones((120, 96), int)}, "transpose them"),
        ({"labels": np.ones((96, 120, 3), int)}, r"shape \(96, 120, 3\)"),
        ({"labels": np.full((96, 120), 0.5)}, "whole numbers"),
        ({"labels": None}, "not NoneType"),
        ({"scene": []}, "0 scenes"),
        ({"scene": 3}, "not int"),
        ({"name": "a b"}, "name"),
        ({"classes": ["water"]}, "names by id"),
        ({"seed": -1}, "seed"),
    ],
)
def test_mistakes_are_named_and_publish_nothing(landscape, tmp_path, change, cause):
    arguments = {"scene": landscape[0], "labels": landscape[1], "name": "m", "matrix": "T3", "registry": tmp_path}
    with pytest.raises(polcover.PolcoverError, match=cause):
        polcover.train(**arguments | change)
    assert not list(tmp_path.iterdir())
