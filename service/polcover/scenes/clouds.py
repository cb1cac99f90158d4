"""The bands beside optical ones that measure no ground: masks of clouds, and other marks of quality."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polcover.arrays import Array, Ints, Mask

_QUALITY = re.compile(r"(.*[_-])?(aot|wvp|clp|cld|snw|qa\d*|msk|cloud_?prob\w*)([_-].*)?")


class CloudMask(NamedTuple):
    """Which of a mask's codes are clear, and in words what it hides."""

    clear_codes: Callable[[Ints], Mask]
    hides: str

    def is_clear(self, stored: Array) -> Mask:
        """A fill value is one more code: many files call QA60's 0, which is clear, no-data."""
        codes = np.ceil(np.nan_to_num(stored)).astype(np.int64) if stored.dtype.kind == "f" else stored
        return self.clear_codes(codes.astype(np.uint16, copy=False))


_MASKS = {
    # Vegetation, bare ground, water, and what is only dark or unclassified.
    r"(.*[_-])?scl([_-]\d+m)?": CloudMask(
        lambda codes: (codes == 2) | ((codes >= 4) & (codes <= 7)), "cloud, shadow, snow or fill"
    ),
    r"(.*[_-])?qa60": CloudMask(lambda codes: codes & 0b11 << 10 == 0, "cloud or cirrus"),
    # Landsat Collection 2: fill, dilated cloud, cirrus, cloud, shadow and snow.
    r"(.*[_-])?qa_pixel": CloudMask(lambda codes: codes & 0b111111 == 0, "cloud, shadow, snow or fill"),
    # These bits are those of HLS. They also find 2, 3 and 4, which are Fmask's own codes for the same.
    r"(.*[_-])?fmask": CloudMask(lambda codes: codes & 0b11110 == 0, "cloud, shadow, snow or fill"),
    r"clm|(is_)?(cloud|shadow|cloud_?shadow)s?(_?mask)?": CloudMask(lambda codes: codes == 0, "other than 0"),
    r"mask|(is_)?(clear|valid)(_?mask)?": CloudMask(lambda codes: codes != 0, "0"),
}


def cloud_mask(name: str) -> CloudMask | None:
    return next((mask for pattern, mask in _MASKS.items() if re.fullmatch(pattern, name.lower())), None)


def marks_quality(name: str) -> bool:
    """Whether a band is a mask, or tells of the air or the processing."""
    return bool(cloud_mask(name) or _QUALITY.fullmatch(name.lower()))
