"""What a model says of a scene."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from polcover.arrays import Floats, Ints, Mask
from polcover.caching import computed_once
from polcover.features.novelty import novelty_warning
from polcover.georeference import Georeference
from polcover.legend import LandClass
from polcover.parallel import over_rows, pool_map
from polcover.registry.manifest import Remarks
from polcover.scene import no_data_warning
from polcover.windows import Window

IMAGES = ("labels", "probabilities", "detections", "picture", "novelty")


def in_8_bits(probabilities: Floats) -> Ints:
    """(K, H, W) probabilities times 255, rounded."""
    out = np.empty(probabilities.shape, np.uint8)
    pool_map(lambda k: np.copyto(out[k], probabilities[k] * np.float32(255) + 0.5, "unsafe"), range(len(out)))
    return out


@dataclass(frozen=True, eq=False)
class Prediction:
    """`labels` (H, W) in the user's class ids, and `probabilities` (K, H, W) in the order of `classes`.

    No-data pixels have the label `unlabelled` and zero probabilities. `model` is NAME:VERSION.
    `novelty` (H, W) is the distance from what was labelled, over 1 outside it, or None if the model lacks it.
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
    novelty: Floats | None = None

    @property
    def classes(self) -> Ints:
        return np.array([entry.id for entry in self.legend], self.labels.dtype)

    @property
    def class_names(self) -> list[str]:
        return [entry.name for entry in self.legend]

    @property
    def valid(self) -> Mask:
        return self.labels != self.unlabelled

    @computed_once
    def confidence(self) -> Floats:
        """(H, W): the largest probability."""
        largest = np.empty(self.probabilities.shape[1:], np.float32)
        over_rows(lambda a, b: np.max(self.probabilities[:, a:b], axis=0, out=largest[a:b]), largest.shape)
        return largest

    def with_8_bits(self) -> Self:
        """For an answer: the probabilities as bytes, and the confidence still that of the floats."""
        coarse = replace(self, probabilities=in_8_bits(self.probabilities))  # type: ignore[arg-type]
        vars(coarse)["confidence"] = self.confidence
        return coarse

    @property
    def novel_pixels(self) -> int:
        return 0 if self.novelty is None else int(np.count_nonzero(self.novelty > 1))

    @property
    def novel_share(self) -> float | None:
        """The share of the valid pixels whose novelty is over 1, or None if the model has no such measure."""
        return None if self.novelty is None else self.novel_pixels / max(int(np.count_nonzero(self.valid)), 1)

    def crop(self, window: Window) -> Self:
        images = {name: image[..., *window.slices] for name in IMAGES if (image := getattr(self, name)) is not None}
        return replace(
            self, georeference=self.georeference and self.georeference.moved(window.top, window.left), **images
        )

    def with_remarks(self, remarks: Remarks) -> Self:
        """With what was said of the whole scene, and warnings if it is nearly empty or much of it is novel."""
        empty = no_data_warning(int(np.count_nonzero(self.valid)), self.labels.size)
        novel = novelty_warning(self.novel_share, remarks.usual_novel_share)
        return replace(self, warnings=(*remarks.warnings, *self.warnings, *novel, *empty), notes=remarks.notes)
