"""Bright and dark line detectors on all despeckled channels at once, after the EARSeL paper (2007)."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from polcover.arrays import Doubles, Floats, Ints, Mask
from polcover.features.base import ANY_KIND, Family, Unit
from polcover.features.despeckled import Scales, fit_noise
from polcover.features.terms import channel_names, level
from polcover.matrices import mix
from polcover.options import WindowSize
from polcover.runtime.compiler import inline, kernel
from polcover.runtime.parallel import over_rows, pool_map
from polcover.scene import Layer
from polcover.speckle import wavelet
from polcover.speckle.means import add_scaled

# A strip whose brightness differs by less than this is neither clearly bright nor dark, and T fades in proportion.
_CLEAR_DB = 2.0


class Lines(Family):
    """Hotelling's T between a strip and the less different of the two strips beside it, at the best orientation.

    A line counts as bright if the mean of its levels is above both sides', and as dark if it is below both. `noise` and
    `whitening` are fitted: the latter gives differences between neighbouring strips unit covariance.
    """

    raw: bool = True
    length: Annotated[WindowSize, Field(ge=3, le=63)] = 15
    width: Annotated[WindowSize, Field(le=15)] = 3
    orientations: Annotated[int, Field(ge=2, le=32)] = 8
    scales: Scales = 3
    noise: tuple[tuple[float, ...], ...] = ()
    whitening: tuple[tuple[float, ...], ...] = ()

    kinds: ClassVar[tuple[str, ...]] = ANY_KIND
    joint: ClassVar[bool] = True

    @property
    def halo(self) -> int:
        return wavelet.reach(self.scales) + self._reach + self.width + 1

    @property
    def _reach(self) -> int:
        return math.ceil(math.hypot(self.length, self.width) / 2)

    def outputs(self, kind: str) -> Mapping[str, Unit]:
        return dict.fromkeys(("bright", "dark"), Unit.NUMBER)

    def merge(self, layers: Sequence[Layer]) -> Layer:
        levels = [level(layer, channel) for layer in layers for channel in channel_names(layer.kind)]
        return Layer("levels", np.stack(levels), layers[0].valid)

    def working_planes(self, kind: str) -> int:
        return 15 * len(self.noise)

    def fit(self, parts: Sequence[Layer], width: int) -> Self:
        channels = len(parts[0].planes)
        noise = tuple(fit_noise([part.planes[c] for part in parts], parts, self.scales) for c in range(channels))
        fitted = self.model_copy(update={"noise": noise})
        moments, count = np.zeros((channels, channels)), 0
        for part in parts:
            for means, (dy, dx) in self._strips(fitted._cleaned(part), part.valid):
                beside = np.roll(means, (dy, dx), (1, 2))[:, ::3, ::3]
                full = (means[-1, ::3, ::3] > 0.5) & (beside[-1] > 0.5)
                differences = (means[:-1, ::3, ::3] - beside[:-1])[:, full].astype(np.float64)
                moments, count = moments + differences @ differences.T, count + differences.shape[1]
        whitening = np.linalg.inv(np.linalg.cholesky(moments / max(count, 1) + 1e-4 * np.eye(channels)))
        return fitted.model_copy(update={"whitening": tuple(map(tuple, whitening.tolist()))})

    def compute(self, layer: Layer, wanted: Collection[str]) -> Mapping[str, Floats]:
        weights: Doubles = np.vstack([self.whitening, np.full(len(layer.planes), 1 / len(layer.planes))])
        out = np.zeros((2, *layer.valid.shape), np.float32)
        for means, side in self._strips(mix(self._cleaned(layer), weights), layer.valid):
            over_rows(_test_rows, out.shape, means, *side, self.width + 1, out)
        return {"bright": out[0], "dark": out[1]}

    def _cleaned(self, layer: Layer) -> Floats:
        channels = zip(layer.planes, self.noise, strict=True)
        return np.stack(pool_map(lambda channel: wavelet.shrink(channel[0], layer.valid, channel[1]), channels))

    def _strips(self, planes: Floats, valid: Mask) -> Iterator[tuple[Floats, tuple[int, int]]]:
        """For each orientation, the strips' means and then their valid share, and the offset of the next strip.

        The means have a border of `width` + 1 pixels.
        """
        border = self.width + 1
        padded = np.pad(np.concatenate([planes, valid[None]]), ((0, 0), *[(self._reach + border,) * 2] * 2))
        down, right = np.mgrid[-self._reach : self._reach + 1, -self._reach : self._reach + 1]
        for angle in np.arange(self.orientations) * np.pi / self.orientations:
            sin, cos = np.sin(angle), np.cos(angle)
            inside = (abs(right * cos + down * sin) < self.length / 2) & (
                abs(down * cos - right * sin) < self.width / 2
            )
            means = np.empty((len(padded), valid.shape[0] + 2 * border, valid.shape[1] + 2 * border), np.float32)
            over_rows(_strip_rows, means.shape, padded, np.argwhere(inside).copy(), means)
            yield means, (round(self.width * cos), round(-self.width * sin))


@kernel
def _strip_rows(padded: Floats, offsets: Ints, means: Floats, top: int, bottom: int) -> None:
    share = np.float32(1 / len(offsets))
    for y in range(top, bottom):
        for plane in range(means.shape[0] - 1, -1, -1):
            row, filled = means[plane, y], means[-1, y]
            row[:] = 0.0
            for k in range(len(offsets)):
                add_scaled(row, padded[plane, y + offsets[k, 0], offsets[k, 1] :], share)
            if plane < means.shape[0] - 1:
                for x in range(row.size):
                    row[x] /= max(filled[x], share)


@inline
def _signed_t_squared(means: Floats, y: int, x: int, side_y: int, side_x: int, out: Floats) -> None:
    """Along a row, T^2 between strips and those beside them, with the sign of the difference in brightness."""
    out[:] = 0.0
    for plane in range(means.shape[0] - 2):
        own, other = means[plane, y, x:], means[plane, side_y, side_x:]
        for k in range(out.size):
            out[k] += (own[k] - other[k]) * (own[k] - other[k])
    own, other = means[-2, y, x:], means[-2, side_y, side_x:]
    n1, n2 = means[-1, y, x:], means[-1, side_y, side_x:]
    for k in range(out.size):
        side = min(max((own[k] - other[k]) / _CLEAR_DB, -1.0), 1.0)
        out[k] *= side * abs(side) * 2 * n1[k] * n2[k] / max(n1[k] + n2[k], 1e-6)


@kernel
def _test_rows(means: Floats, dy: int, dx: int, border: int, out: Floats, top: int, bottom: int) -> None:
    left, right = np.empty(out.shape[2], np.float32), np.empty(out.shape[2], np.float32)
    for y in range(top, bottom):
        _signed_t_squared(means, y + border, border, y + border + dy, border + dx, left)
        _signed_t_squared(means, y + border, border, y + border - dy, border - dx, right)
        bright, dark = out[0, y], out[1, y]
        for x in range(left.size):
            bright[x] = max(bright[x], math.sqrt(max(min(left[x], right[x]), 0.0)))
            dark[x] = max(dark[x], math.sqrt(max(min(-left[x], -right[x]), 0.0)))
