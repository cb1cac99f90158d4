"""Builders that several tests share."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
import time
import urllib.request
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner
from PIL import Image

from polcover import matrices, simulate
from polcover.api.local import direct
from polcover.cli import polcover
from polcover.features import FAMILIES
from polcover.labels.base import Labels
from polcover.options import validated
from polcover.scenes import scene_from_arrays
from polcover.scenes.options import SceneOptions
from polcover.training import trainer
from polcover.training.data.labelled import LabelledScene
from polcover.training.recipe import Recipe, built_in_names, load_recipe, recipe_text

QUICK = {
    "name": "quick",
    "speckle": "boxcar:3",
    "features": {"local": {"windows": [1, 7]}, "cloude": {}},
    "sampling": {"per_class": 150},
    "classifier": {"name": "extra-trees", "trees": 8},
    "validation": {"folds": 2, "gap": 4},
}

ONE_DATE_RECIPES = [name for name in built_in_names() if name != "default-series"]
UTM = {"crs": "EPSG:32631", "transform": rasterio.Affine(10, 0, 500000, 0, -10, 5800000)}

LEXICOGRAPHIC_FROM_PAULI = np.array([[1, 1, 0], [0, 0, 2**0.5], [1, -1, 0]]) / 2**0.5


def recipe(**changes):
    return validated(Recipe, QUICK | changes, "test")


def recipe_file(folder):
    """The path of the recipe QUICK as a file."""
    (folder / "recipe.toml").write_text(
        "\n".join(f"{key} = {json.dumps(value, separators=(', ', ' = '))}" for key, value in QUICK.items())
    )
    return folder / "recipe.toml"


def quick_recipe(name, folder, file="quick.toml"):
    """The path of a built-in recipe that does less of the same work."""
    text = re.sub(r"copies = \d+", "copies = 3000", recipe_text(name).replace("generations = 100", "generations = 4"))
    if '"default-series"' in text:
        text = text.replace('"default-series"', f'"{quick_recipe("default-series", folder, "quick-series.toml")}"')
    (folder / file).write_text(text)
    return str(folder / file)


def scene_of(tile, kind="T3"):
    return scene_from_arrays({"tile": np.asarray(tile)}, SceneOptions(kind)).read()


def layer_of(tile, kind="T3"):
    """A layer from (H, W, n, n) matrices, a row of them, or just one."""
    tile = np.asarray(tile, complex)
    return scene_of(tile.reshape((1,) * (4 - tile.ndim) + tile.shape), kind).layers["main"]


def compute(family, layer, **settings):
    made = FAMILIES[family](**settings)
    merged = made.merge([layer])
    return made.fit([merged], layer.valid.shape[1]).compute(merged, set(made.outputs(layer.kind)))


def speckle(shape, seed=0, looks=4, order=3):
    """Wishart matrices around one full-rank mean with correlations."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(order, order)) + 1j * rng.normal(size=(order, order)) + 2 * np.eye(order)
    return simulate.wishart((root @ root.conj().T)[None] / 20, np.zeros(shape, int), looks, rng)


def to_c3(t3):
    return LEXICOGRAPHIC_FROM_PAULI @ t3 @ LEXICOGRAPHIC_FROM_PAULI.T


def outer(vector):
    vector = np.asarray(vector, complex)
    return vector[..., :, None] * vector[..., None, :].conj()


def labelled(scene, labels):
    return LabelledScene(scene, Labels(labels))


def train_on(scene, labels, settings=None, seed=0, table=None):
    return trainer.train([labelled(scene, labels)], settings or recipe(), seed, table)


def write_polsarpro(folder, tile, kind="T3", config=True):
    folder.mkdir(parents=True, exist_ok=True)
    planes = np.moveaxis(tile.reshape(*tile.shape[:2], 4), -1, 0) if kind == "S2" else matrices.to_planes(tile)
    for name, plane in zip(matrices.plane_names(kind), planes, strict=True):
        plane.astype("<c8" if kind == "S2" else "<f4").tofile(folder / f"{name}.bin")
    if config:
        (folder / "config.txt").write_text(f"Nrow\n{tile.shape[0]}\n---------\nNcol\n{tile.shape[1]}\n")
    return folder


def picture(path):
    return np.array(Image.open(path))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def npz(compress=False, **arrays):
    buffer = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(buffer, **arrays)
    return buffer.getvalue()


def post(url, body, content_type="application/x-npy"):
    with direct.open(urllib.request.Request(url, body, {"Content-Type": content_type}), timeout=120) as answer:
        return np.load(io.BytesIO(answer.read()))


def run(*arguments):
    """Run a command that must succeed, and return what it printed."""
    result = CliRunner().invoke(polcover, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def shell(command, folder):
    """Run a program that must succeed, with this environment's commands on its path, and return what it printed."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def refusal(*arguments):
    """Run a command that must fail without a traceback, and return its message."""
    result = CliRunner().invoke(polcover, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code != 0, result.output
    return result.stderr


def write_raster(path, bands, names=None, **profile):
    """Write (B, H, W) or (H, W) through GDAL, on the UTM grid unless told otherwise."""
    bands = bands.reshape(-1, *bands.shape[-2:])
    size = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(path, "w", dtype=bands.dtype, **{"driver": "GTiff"} | size | UTM | profile) as raster:
        raster.write(bands)
        if names:
            raster.descriptions = tuple(names)
    return path


def eventually(condition, seconds=60):
    """Wait for a condition to hold, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return value


def tool(name):
    """The path of a program that the test needs. CI has them all."""
    path = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    if not path:
        (pytest.fail if os.environ.get("POLCOVER_NEED_TOOLS") else pytest.skip)(f"{name} is not installed")
    return path


def cautious_recipe(name, folder, series=False):
    """A quick built-in recipe with the first option of each choice, and two folds."""
    loaded = load_recipe(quick_recipe(name, folder))
    loaded = loaded.for_series() if series else loaded
    settled = reduce(
        Recipe.with_option, (next(iter(o.values())) for o in loaded.choices.values()), loaded.without_choices()
    )
    return settled.model_copy(update={"validation": recipe().validation})
