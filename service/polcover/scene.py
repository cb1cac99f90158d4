"""A scene in memory: named layers of matrix planes, a valid mask and a georeference."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from polcover import matrices
from polcover.advice import option
from polcover.arrays import Floats, Ints, Mask
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.geo.windows import Shape, Window
from polcover.runtime.caching import computed_once
from polcover.runtime.parallel import over_rows
from polcover.warning import Code, MapWarning

SOLE_LAYER = "main"
# The plain values that hold each pixel's share of a model's season. They are no feature, but lower the confidence.
COVERAGE = "season.coverage"

# Ratios and logarithms floor each power at this share of the span, which lies below any sensor's noise.
POWER_FLOOR = 1e-5

# Beyond these a value is a fill value, not backscatter, and a window's sum of it would not fit a float32.
_LARGEST = 1e30
_SMALLEST = 1e-30
_LEAST_VALID_SHARE = 0.05


class Channels(NamedTuple):
    """A layer's polarisations, if its file names them, and whether it holds only their intensities.

    Where the file says so, `calibration` is sigma0, gamma0 or beta0, and `orbit` is ascending or descending.
    """

    names: tuple[str, ...] = ()
    intensities_only: bool = False
    calibration: str = ""
    orbit: str = ""


class Acquisition(NamedTuple):
    """A layer's date, and the name of the series that it belongs to, if any."""

    day: date
    series: str = ""


class Metadata(NamedTuple):
    """What is known of a scene beside its pixels. `notes` say what was guessed, converted or left out in reading it."""

    channels: Mapping[str, Channels] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    looks: Shape = (1, 1)
    dates: Mapping[str, Acquisition] = MappingProxyType({})
    warnings: tuple[MapWarning, ...] = ()


@dataclass(frozen=True, eq=False)
class Layer:
    """One band or date: (n * n, H, W) planes of kind T3, T6, C2, I or VALUES, which are zero outside `valid`."""

    kind: str
    planes: Floats
    valid: Mask

    @property
    def order(self) -> int:
        return matrices.ORDER[self.kind]

    @computed_once
    def t3(self) -> Floats:
        """The coherency planes; of a PolInSAR pair, the first pass's."""
        return self.planes if self.kind == "T3" else matrices.mix(self.planes, matrices.conversion(self.kind, "T3"))

    @computed_once
    def c3(self) -> Floats:
        """The covariance planes; of a PolInSAR pair, the first pass's."""
        return matrices.mix(self.planes, matrices.conversion(self.kind, "C3"))

    @computed_once
    def span(self) -> Floats:
        """The total power, (H, W); of a PolInSAR pair, the mean of both passes."""
        weights = np.zeros((1, len(self.planes)))
        weights[0, matrices.diagonal(self.order)] = 0.5 if self.kind == "T6" else 1.0
        return np.maximum(matrices.mix(self.planes, weights)[0], np.float32(_SMALLEST)) * self.valid

    @computed_once
    def floor(self) -> Floats:
        """The least power that features reckon with, (H, W); 1 at no-data."""
        return self.span * np.float32(POWER_FLOOR) + ~self.valid

    def with_planes(self, planes: Floats) -> "Layer":
        return Layer(self.kind, planes, self.valid)

    def intensities_only(self) -> "Layer":
        """The layer without the off-diagonal terms of its covariance matrix."""
        kept = np.isin(np.arange(len(self.planes)), matrices.diagonal(self.order))
        weights = np.diag(kept.astype(np.float64))
        if self.kind == "T3":
            weights = matrices.conversion("C3", "T3") @ weights @ matrices.conversion("T3", "C3")
        return self.with_planes(matrices.mix(self.planes, weights))


@dataclass(frozen=True, eq=False)
class Scene:
    """Co-registered layers. A pixel is valid only if it is valid in all of them."""

    layers: Mapping[str, Layer]
    georeference: Georeference | None = None
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def valid(self) -> Mask:
        return next(iter(self.layers.values())).valid

    @property
    def shape(self) -> Shape:
        height, width = self.valid.shape
        return height, width

    @property
    def kinds(self) -> dict[str, str]:
        return {name: layer.kind for name, layer in self.layers.items()}

    def read(self, window: Window | None = None) -> "Scene":
        """The part of the scene inside `window`."""
        if window is None or window == Window.whole(self.shape):
            return self
        rows, columns = window.slices
        valid = self.valid[rows, columns].copy()
        layers = {
            name: Layer(layer.kind, layer.planes[:, rows, columns].copy(), valid) for name, layer in self.layers.items()
        }
        return Scene(layers, self.georeference and self.georeference.moved(window.top, window.left), self.metadata)

    def with_layers(self, layers: Mapping[str, Layer]) -> "Scene":
        return replace(self, layers=layers)


def build_scene(
    layers: Mapping[str, tuple[str, Floats]], mask: Mask | None = None, georeference: Georeference | None = None
) -> Scene:
    """A scene from each layer's kind and planes, which it takes over and may change."""
    valid, built = valid_pixels(layers, mask), {}
    for name, (kind, planes) in layers.items():
        if not valid.all():
            np.copyto(planes, 0, where=~valid)
        working = matrices.working_kind(kind)
        converted = planes if working == kind else matrices.mix(planes, matrices.conversion(kind, working))
        built[name] = Layer(working, converted, valid)
    return Scene(built, georeference)


def valid_pixels(layers: Mapping[str, tuple[str, Floats]], mask: Mask | None) -> Mask:
    """A pixel is no-data where `mask` is false, a value is not finite, or a radar layer's span is not positive."""
    shape = next(iter(layers.values()))[1].shape[1:]
    valid = np.ones(shape, bool) if mask is None else np.array(mask, bool, order="C")
    for kind, planes in layers.values():
        if kind == matrices.VALUES:
            valid &= abs(planes[0]) < _LARGEST
            continue
        diagonal = np.array(matrices.diagonal(matrices.ORDER[kind]))
        _refuse_decibels(planes, diagonal)
        over_rows(_find_no_data, shape, planes, diagonal, valid)
    return valid


def _refuse_decibels(planes: Floats, diagonal: Ints) -> None:
    """Real data has the odd negative power and a fill value is constant, but decibels are often negative and vary."""
    stride = max(1, planes[0].size // 4096) | 1
    powers = planes.reshape(len(planes), -1)[:, ::stride][diagonal]
    if not (powers < 0).any():
        return
    powers = powers[:, (abs(powers) < 200).all(axis=0) & powers.any(axis=0)]
    negative = powers[:, powers.sum(axis=0) < 0]
    if np.unique(negative[0]).size >= max(8, powers.shape[1] / 4):
        raise InputError(
            "the powers on the matrix diagonal are negative, so they look like decibels; "
            f"give {option('units', 'db')} for intensities, and a matrix with off-diagonal terms as linear power"
        )


def _find_no_data(planes: Floats, diagonal: Ints, valid: Mask, top: int, bottom: int) -> None:
    """In NumPy, so that `polcover info` need not start Numba. Most strips hold no value that is out of range."""
    strip, good = planes[:, top:bottom], valid[top:bottom]
    with np.errstate(over="ignore", invalid="ignore"):
        good &= sum(strip[plane] for plane in diagonal) > _SMALLEST
    if not -_LARGEST < strip.min() <= strip.max() < _LARGEST:
        good &= (abs(strip) < _LARGEST).all(axis=0)


def no_data_warning(valid: int, pixels: int) -> tuple[MapWarning, ...]:
    warning = "nearly every pixel is no-data; check the scene's units, its no-data value and its mask"
    return (MapWarning(Code.NO_DATA, warning),) if valid < _LEAST_VALID_SHARE * pixels else ()
