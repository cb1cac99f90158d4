import json
import socket

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image

from tests.support import compute, layer_of, refusal, run, scene_of, write_polsarpro

HEADER = """ENVI
samples = 120
lines = 96
bands = 1
data type = 4
map info = {UTM, 1, 1, 500000, 5800000, 10, 10, 31, North, WGS-84}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, landscape):
    folder = tmp_path_factory.mktemp("user")
    tile = landscape[0].copy()
    tile[:2] = np.nan
    (write_polsarpro(folder / "T3", tile) / "T11.hdr").write_text(HEADER)
    Image.fromarray(landscape[1]).save(folder / "labels.png")
    Image.fromarray(landscape[1][:50]).save(folder / "short.png")
    (folder / "classes.csv").write_text("id,name,colour\n10,[red]<b>sea,#0000ff\n20,forêt\n")
    return folder


def test_train_classify_evaluate(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = run(
        "train", folder / "T3", "--labels", folder / "labels.png", "--classes", folder / "classes.csv", "--name", "m"
    )
    assert "Published m:1" in printed
    run("classify", folder / "T3", "--model", "m", "--out", "map.tif", "--probabilities", "p.tif")
    with rasterio.open("map.tif") as raster:
        assert (raster.crs.to_epsg(), raster.xy(1, 1, offset="ul"), raster.nodata) == (32631, (500010, 5799990), 0)
        assert raster.colormap(1)[10] == (0, 0, 255, 255)
        assert raster.tags(1)["CLASS_20"] == "forêt"
        assert not raster.read(1)[:2].any()
    with rasterio.open("p.tif") as raster:
        assert raster.descriptions[:3] == ("[red]<b>sea", "forêt", "class 30")
    scores = json.loads(run("evaluate", "map.tif", "--labels", folder / "labels.png", "--json"))
    assert (scores["pixels"], scores["no_data_pixels"]) == (94 * 120, 2 * 120)
    assert scores["overall_accuracy"] > 0.95
    assert "[red]<b>sea" in run("evaluate", "map.tif", "--labels", folder / "labels.png")


def test_small_windows_give_the_same_probabilities(registry, model, landscape, tmp_path):
    np.save(tmp_path / "scene.npy", landscape[0])
    out = ("--out", tmp_path / "map.tif", "--probabilities", tmp_path / "p.tif")
    run(
        "classify",
        tmp_path / "scene.npy",
        "--matrix",
        "T3",
        "--model",
        "fields:1",
        "--registry",
        registry,
        "--tile",
        37,
        *out,
    )
    with rasterio.open(tmp_path / "p.tif") as raster:
        np.testing.assert_allclose(raster.read(), model.classify(scene_of(landscape[0])).probabilities, atol=1e-5)


def test_features_are_written_in_physical_units(folder, landscape, tmp_path):
    expected = compute("freeman", layer_of(landscape[0]))["volume"]
    expected[:2] = np.nan
    run("features", folder / "T3", "--features", "cloude,freeman", "--out", tmp_path / "f.h5")
    with h5py.File(tmp_path / "f.h5") as file:
        np.testing.assert_array_equal(file["/freeman/volume"], expected)
        assert file["/cloude/alpha"].attrs["unit"] == "degrees"
    run("features", folder / "T3", "--features", "freeman", "--out", tmp_path / "f.tif")
    with rasterio.open(tmp_path / "f.tif") as raster:
        np.testing.assert_array_equal(raster.read(1 + raster.descriptions.index("freeman/volume")), expected)
        assert raster.crs.to_epsg() == 32631


def test_models_list_show_promote(own_registry):
    at = ("--registry", own_registry)
    assert "fields:staging is now version 1" in run("models", "promote", "fields:1", "--alias", "staging", *at)
    assert json.loads(run("models", "list", "--json", *at))[0]["aliases"] == ["staging"]
    assert "staging" in run("models", "list", *at)
    assert "pasture" in run("models", "show", "fields:staging", *at)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("train nowhere --labels labels.png --name m", "nowhere does not exist"),
        ("train T3 --labels short.png --name m", "has 50 rows"),
        ("train T3 --labels classes.csv --name m", "classes.csv has no coordinates"),
        ("train T3 --labels labels.png --name ../m", "model name"),
        ("train T3 --labels labels.png --name m --recipe defualt", "did you mean 'default'"),
        ("classify T3 --model m --out map.tif", "unknown model 'm'"),
        ("features T3 --features cloud --out f.h5", "did you mean 'cloude'"),
        ("features T3 --features cloude --speckle boxcar:4 --out f.h5", "must be odd"),
        ("features T3 --features cloude --out f.txt", ".h5 or .tif"),
        ("features T3 --features cloude --out labels.png/f.h5", "cannot write"),
        ("evaluate labels.png --labels short.png", "has 50 rows"),
        ("models promote m", "say which version"),
        ("serve --workers -1", "workers"),
        ("trian", "did you mean 'train'"),
    ],
)
def test_a_mistake_is_one_message(folder, monkeypatch, command, cause):
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    assert cause in refusal(*command.split())
    assert set(folder.iterdir()) == before


def test_a_port_in_use_is_named(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setenv("POLCOVER_PORT", str(taken.getsockname()[1]))
        assert f"cannot listen on 127.0.0.1:{taken.getsockname()[1]}" in refusal("serve")
