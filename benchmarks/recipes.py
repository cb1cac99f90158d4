"""Every built-in recipe on both real scenes, trained on the random split and posted whole."""

import io
from collections.abc import Iterator

import numpy as np

from benchmarks.common import SCENES, accuracy, planes, split, table
from benchmarks.load import classify_path, request
from benchmarks.released import CURRENT
from benchmarks.uploads import npy
from polcover.training.recipe import built_in_names


def rows() -> Iterator[tuple[str, ...]]:
    models = {recipe: {scene: CURRENT.model(recipe, scene) for scene in SCENES} for recipe in built_in_names()}
    with CURRENT.server("--workers", "1", "--max-models", "16", "--refresh-seconds", "3600") as server:
        for recipe, by_scene in models.items():
            figures = []
            for scene, name in by_scene.items():
                body, test = npy(planes(scene)), split(scene, "random")[1]
                answers = [request(server, classify_path(name), body, keep=True) for _ in range(3)]
                right = accuracy(np.load(io.BytesIO(answers[0].body))["labels"], test)
                figures += [f"{right:.1f}", f"{min(answer.seconds for answer in answers) / test.size * 1e6:.2f}"]
            yield f"`{recipe}`", *figures


if __name__ == "__main__":
    headings = (heading for scene in SCENES for heading in (f"{scene}, % right", "s a megapixel"))
    table("Recipes", ("Recipe", *headings), rows())
