"""Every built-in recipe on both real scenes, trained on the random split and posted, beside an earlier release."""

import io
from collections.abc import Iterator

import numpy as np

from benchmarks.common import SCENES, accuracy, split, table
from benchmarks.load import classify_path, npy, planes, request
from benchmarks.released import COMMIT, CURRENT, released
from polcover.training.recipe import built_in_names


def rows() -> Iterator[tuple[str, ...]]:
    versions, cases = (released(), CURRENT), [(recipe, scene) for recipe in built_in_names() for scene in SCENES]
    names = [name for case in cases for name in {version.model(*case) for version in versions}]
    options = "--workers", "1", "--max-models", "16", "--refresh-seconds", "3600"
    with versions[0].server(*options) as before, versions[1].server(*options) as now:
        for (recipe, scene), name in zip(cases, names, strict=True):
            body, test, found = npy(planes(scene)), split(scene, "random")[1], []
            for server in (before, now):
                answer = min(
                    (request(server, classify_path(name), body, keep=True) for _ in range(2)),
                    key=lambda own: own.seconds,
                )
                found.append(
                    (accuracy(np.load(io.BytesIO(answer.body))["labels"], test), answer.seconds / test.size * 1e6)
                )
            (was_right, was), (right, seconds) = found
            yield (
                recipe,
                scene,
                f"{was_right:.1f}",
                f"{right:.1f}",
                f"{was:.2f}",
                f"{seconds:.2f}",
                f"{was / seconds:.1f}x",
            )


if __name__ == "__main__":
    headings = ("Recipe", "Scene", f"{COMMIT}, %", "Now, %", f"{COMMIT}, s a megapixel", "Now", "Ratio")
    table("Recipes", headings, rows())
