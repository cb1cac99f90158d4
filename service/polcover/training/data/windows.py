"""The windows of the training scenes that hold samples."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.features.plan import FeatureImage, FeaturePlan
from polcover.geo.windows import Window, round_up, tiles
from polcover.scene import Scene
from polcover.scenes.source import Readable


class TrainingWindow(NamedTuple):
    """A part of scene `number` with its features, the indices of the samples in it, and their (2, N) pixels there.

    Its matrices are not kept, since every variant of a recipe would hold a copy. `read` gets them again. The part is
    the window `outer` of the scene, which is `core` with a halo.
    """

    number: int
    read: Callable[[], Scene]
    valid: Mask
    image: FeatureImage
    members: Ints
    pixels: Ints
    core: Window
    outer: Window

    def features_at(self, shifts: Ints, step: int) -> Floats:
        """(N, M, F) for the samples moved by (2, N, M) shifts. A shift onto no-data is not made."""
        last = np.reshape(self.image.valid.shape, (2, 1, 1)) - 1
        moved = ((self.pixels[..., None] + shifts) // step).clip(0, last)
        rows, columns = np.where(self.image.valid[*moved], moved, self.pixels[..., None] // step)
        return np.stack([plane[rows, columns] for plane in self.image.planes], axis=-1)

    def any_features(self, count: int, seed: int) -> Floats:
        """(count, F) for valid cells that are drawn at random, labelled or not."""
        cells = np.random.default_rng(seed).choice(np.flatnonzero(self.image.valid), count)
        return np.stack([plane.ravel()[cells] for plane in self.image.planes], axis=1)


class SampledWindow(NamedTuple):
    """A window of scene `number` that is not read yet, and the indices of the samples in it."""

    number: int
    window: Window
    members: Ints

    def narrowed(self, place: Ints, alignment: int) -> "SampledWindow":
        """The part of the window that its samples span."""
        pixels = place[self.members, 1:]
        corners = *(pixels.min(axis=0) // alignment * alignment), *(pixels.max(axis=0) + 1)
        return self._replace(window=Window(*map(int, corners)))

    def read(self, scene: Readable, plan: FeaturePlan, place: Ints, margin: int) -> tuple[TrainingWindow, Scene]:
        """Its features, which are those of the whole scene up to `margin` pixels outside it, and its matrices."""
        outer = self.window.grown(round_up(plan.halo + margin, plan.alignment), scene.shape)
        part = scene.read(outer)
        pixels = (place[self.members, 1:] - (outer.top, outer.left)).T
        again = partial(scene.read, outer)
        image = plan.compute(part)
        return TrainingWindow(self.number, again, part.valid, image, self.members, pixels, self.window, outer), part


def sampled_windows(scenes: Sequence[Readable], place: Ints, side: int, alignment: int) -> list[SampledWindow]:
    """Each window that holds samples, the fullest first."""
    found = []
    for number, scene in enumerate(scenes):
        for window in tiles(scene.shape, side, alignment):
            inside = ((place >= (number, *window[:2])) & (place < (number + 1, *window[2:]))).all(axis=1)
            if inside.any():
                found.append(SampledWindow(number, window, np.flatnonzero(inside)))
    return sorted(found, key=lambda sampled: -len(sampled.members))


def representative_parts(scenes: Sequence[Readable], windows: Sequence[SampledWindow], count: int) -> list[Scene]:
    """Up to `count` windows: each scene's fullest, and then the next fullest of any scene."""
    fullest = {number: window for number, window, _ in reversed(windows)}
    ranked = dict.fromkeys([*sorted(fullest.items()), *((number, window) for number, window, _ in windows)])
    return [scenes[number].read(window) for number, window in list(ranked)[:count]]
