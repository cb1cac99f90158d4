"""Sentinel-1 as ESA distributes it, which is refused: it is neither calibrated nor on a map."""

import re
from collections.abc import Sequence

from polcover.errors import InputError
from polcover.remote import Location
from polcover.scenes.band import Band

_PRODUCT = re.compile(
    r".*\.safe|s1[a-d]_\w\w_(grd|slc|raw)._\w{4}(_\d{8}t\d{6}){2}_\d{6}_\w{6}_\w{4}(_cog)?(\.safe)?(\.zip)?",
    re.IGNORECASE,
)
_IMAGE = re.compile(r"s1[a-d]-\w{2,3}-(grd|slc)-[hv]{2}-\d{8}t.*|(iw|ew)-[hv]{2}", re.IGNORECASE)


def _refusal(what: object) -> InputError:
    return InputError(
        f"{what} is raw Sentinel-1, which is neither calibrated nor corrected for the terrain. "
        "Get RTC backscatter instead (OPERA RTC-S1 or HyP3 at ASF, or sar_backscatter in openEO), or run SNAP's "
        "Calibration and Terrain Correction on it and give the result"
    )


def refuse_raw_product(path: Location) -> None:
    """A SAFE folder, its manifest or its zip file. One that holds other things, under a product's name, may pass."""
    if path.name.lower() == "manifest.safe":
        path = path.parent
    if path.name.lower().startswith("s2") or not _PRODUCT.fullmatch(path.name):
        return
    if path.suffix.lower() in (".safe", ".zip") or (path / "manifest.safe").exists():
        raise _refusal(path)


def refuse_raw_image(bands: Sequence[Band], stem: str, software: str) -> None:
    """A measurement file, by its name or tags. Calibrated files often keep those, but do not hold digital numbers."""
    is_raw = bands[0].stored.dtype.name == "uint16" or (bands[0].is_complex and len(bands) == 1)
    if is_raw and (_IMAGE.fullmatch(stem) or software.startswith("Sentinel-1 IPF")):
        raise _refusal(bands[0].file.what)
