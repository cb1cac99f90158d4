"""Every built-in recipe on both real scenes: trained on the random split, and posted whole to a server."""

import io
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import SCENES, accuracy, split, table, train
from benchmarks.load import classify_path, npy, planes, request
from polcover.api.local import local_server
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from polcover.training.recipe import built_in_names, load_recipe


def rows() -> Iterator[tuple[str, ...]]:
    for name in built_in_names():
        for scene in SCENES:
            training, test = split(scene, "random")
            with tempfile.TemporaryDirectory() as registry:
                start = time.perf_counter()
                manifest = publish(train(scene, training, load_recipe(name)), scene, Registry(registry))
                seconds = time.perf_counter() - start
                with local_server(registry, "--workers", "1") as server:
                    answer = request(server, classify_path(scene), npy(planes(scene)), keep=True)
            right = accuracy(np.load(io.BytesIO(answer.body))["labels"], test)
            held_out = 100 * manifest.scores["held_out"]["overall_accuracy"]
            yield (
                name,
                scene,
                f"{held_out:.1f}",
                f"{right:.1f}",
                f"{seconds:.0f}",
                f"{answer.seconds / test.size * 1e6:.1f}",
            )


if __name__ == "__main__":
    headings = (
        "Recipe",
        "Scene",
        "Held-out regions, %",
        "Random test pixels, %",
        "Training, s",
        "Serving, s a megapixel",
    )
    table("Recipes", headings, rows())
