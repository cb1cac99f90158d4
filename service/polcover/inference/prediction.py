"""What a model says of a scene."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.georeference import Georeference
from polcover.legend import LandClass
from polcover.registry.manifest import Remarks
from polcover.windows import Window

IMAGES = ("labels", "probabilities", "detections", "picture")

NO_DATA_WARNING = "nearly every pixel is no-data; check the scene's units, its no-data value and its mask"
_LEAST_VALID_SHARE = 0.05


def no_data_warning(valid: int, pixels: int) -> tuple[str, ...]:
    return (NO_DATA_WARNING,) if valid < _LEAST_VALID_SHARE * pixels else ()


@dataclass(frozen=True, eq=False)
class Prediction:
    """`labels` (H, W) in the user's class ids, and `probabilities` (K, H, W) in the order of `classes`.

    No-data pixels have the label `unlabelled` and zero probabilities. `model` is NAME:VERSION.
    """

    labels: Ints
    probabilities: Floats
    legend: tuple[LandClass, ...]
    unlabelled: int
    model: str
    detections: Floats | None = None
    georeference: Georeference | None = None
    warnings: tuple[str, ...] = ()
    picture: Ints | None = None
    notes: tuple[str, ...] = ()

    @property
    def classes(self) -> Ints:
        return np.array([entry.id for entry in self.legend], self.labels.dtype)

    @property
    def class_names(self) -> list[str]:
        return [entry.name for entry in self.legend]

    @property
    def valid(self) -> Mask:
        return self.labels != self.unlabelled

    @property
    def confidence(self) -> Floats:
        """(H, W): the largest probability."""
        return self.probabilities.max(axis=0)

    def crop(self, window: Window) -> Self:
        images = {name: image[..., *window.slices] for name in IMAGES if (image := getattr(self, name)) is not None}
        return replace(
            self, georeference=self.georeference and self.georeference.moved(window.top, window.left), **images
        )

    def with_remarks(self, remarks: Remarks) -> Self:
        """With what was said of the whole scene, and a warning if it is nearly empty."""
        empty = no_data_warning(int(np.count_nonzero(self.valid)), self.labels.size)
        return replace(self, warnings=(*remarks.warnings, *self.warnings, *empty), notes=remarks.notes)

    def without_probabilities(self) -> Self:
        """For sending on where only labels are wanted: the probabilities have no classes."""
        return replace(self, probabilities=self.probabilities[:0].copy())
