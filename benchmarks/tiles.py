"""Tiles a second with default settings and four clients, by size and by format, beside the last release.

Each release serves its own default models. Give `formats`, or the names of scenes, to run only those rows.
"""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import cycle

import numpy as np

from benchmarks.common import SCENES, pair, planes, season, table
from benchmarks.load import Answer, classify_path, flood, request
from benchmarks.released import COMMIT, CURRENT, released
from benchmarks.uploads import Body, npy, pair_bodies, season_bodies
from polcover.api.local import LocalServer

CLIENTS, ROUNDS = 4, 3
# The side of the tiles, and how many are sent in a round.
SIZES = {64: 400, 256: 100, 512: 32}


def bodies(scene: str, side: int) -> list[Body]:
    """Tiles from all over the scene."""
    whole = planes(scene)
    tops, lefts = (np.linspace(0, size - side, 4).astype(int) for size in whole.shape[1:])
    return [npy(whole[:, top : top + side, left : left + side]) for top in tops for left in lefts]


def timed(server: LocalServer, path: str, tiles: list[Body], count: int) -> tuple[float, list[Answer]]:
    turns, start = cycle(tiles), time.perf_counter()
    answers = flood(lambda: request(server, path, next(turns)), CLIENTS, count)
    assert {answer.status for answer in answers} == {200}
    return count / (time.perf_counter() - start), answers


def rows(scenes: list[str]) -> Iterator[tuple[object, ...]]:
    """The two servers take turns, and each one's median round counts."""
    versions = CURRENT, released()
    models = {scene: version.model("default", scene) for version in versions for scene in scenes}
    with ExitStack() as stack:
        servers = [stack.enter_context(version.server()) for version in versions]
        for scene, model in models.items():
            for side, count in SIZES.items():
                path, tiles = classify_path(model), bodies(scene, side)
                for server in servers:
                    timed(server, path, tiles, 2 * CLIENTS)
                rounds = [[timed(server, path, tiles, count) for server in servers] for _ in range(ROUNDS)]
                ours, theirs = np.median([[rate for rate, _ in pair] for pair in rounds], axis=0)
                latencies = np.percentile([1000 * answer.seconds for pair in rounds for answer in pair[0][1]], [50, 99])
                figures = f"{ours:.0f}", f"{ours * side**2 / 1e6:.1f}", *(f"{value:.0f}" for value in latencies)
                yield scene, f"{side} x {side}", *figures, f"{theirs:.0f}", f"{ours / theirs:.2f}x"


def format_rows() -> Iterator[tuple[object, ...]]:
    """The same 256 x 256 pixels in each format, with its usual answer. Formats and servers take turns."""
    versions = CURRENT, released()
    for version in versions:
        pair_model, season_model = version.pair_model(), version.season_model()
    tiles = {
        "VV and VH": (pair_model, pair_bodies(pair()[:, 200:456, 400:656]), 200),
        "18 dates": (season_model, season_bodies(*season(256)), 24),
    }
    with ExitStack() as stack:
        servers = [stack.enter_context(version.server()) for version in versions]
        for name, (model, formats, count) in tiles.items():
            path = f"/v1/models/{model}/classify"
            rounds = [
                [[timed(server, path, [body], count)[0] for server in servers] for body in formats.values()]
                for _ in range(1 + ROUNDS)
            ]
            rates = np.median(rounds[1:], axis=0)
            for form, (ours, theirs) in zip(formats, rates, strict=True):
                yield name, form, f"{ours:.1f}", f"{ours / rates[0, 0]:.0%}", f"{theirs:.1f}", f"{ours / theirs:.2f}x"


if __name__ == "__main__":
    asked = sys.argv[1:] or [*SCENES, "formats"]
    if scenes := [name for name in asked if name in SCENES]:
        headings = ("Model", "Tile", "Tiles a second", "Megapixels a second", "p50, ms", "p99, ms", COMMIT, "Ratio")
        table("Tiles", headings, rows(scenes))
    if "formats" in asked:
        table("Formats", ("Tile", "Format", "Tiles a second", "Of npz's rate", COMMIT, "Ratio"), format_rows())
