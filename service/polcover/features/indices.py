"""The usual indices of optical bands, and which bands are which colour."""

import re
from collections.abc import Iterable

# Each is (a - b) / (a + b) of two colours.
_INDICES = {
    "NDVI": ("nir", "red"),  # Rouse et al., 1974
    "NDWI": ("green", "nir"),  # McFeeters, 1996
    "MNDWI": ("green", "swir1"),  # Xu, 2006
    "NDYI": ("green", "blue"),  # Sulik and Long, 2016
    "NDRE": ("nir", "rededge"),  # Gitelson and Merzlyak, 1994
    "NDMI": ("nir", "swir1"),  # Gao, 1996
    "NBR": ("nir", "swir2"),  # Key and Benson, 2006
    "NDTI": ("swir1", "swir2"),  # van Deventer et al., 1997
}
# Each colour's names, the best first: the common ones of STAC, and the numbers of three kinds of sensor.
_COMMON = {
    "blue": "blue",
    "green": "green",
    "red": "red",
    "rededge": "rededge1 rededge",
    "nir": "nir nir08",
    "swir1": "swir16 swir1",
    "swir2": "swir22 swir2",
}
_VISIBLE = {"blue": "b2", "green": "b3", "red": "b4"}
_SENTINEL_2 = _VISIBLE | {"rededge": "b5", "nir": "b8 b8a", "swir1": "b11", "swir2": "b12"}
_LANDSAT_8 = _VISIBLE | {"nir": "b5", "swir1": "b6", "swir2": "b7"}
_LANDSAT_7 = {"blue": "b1", "green": "b2", "red": "b3", "nir": "b4", "swir1": "b5", "swir2": "b7"}


def indices_of(bands: Iterable[str]) -> dict[str, tuple[str, str]]:
    """The indices that these bands allow and do not hold already, each with its two bands.

    Numbers are Sentinel-2's if there is a band that Landsat lacks. Up to Landsat 7, B6 was no reflectance.
    """
    named = {_short(band): band for band in bands}
    is_landsat_7 = "b6" not in named and "b7" in named
    sensor = _SENTINEL_2 if named.keys() & {"b8", "b8a", "b12"} else _LANDSAT_7 if is_landsat_7 else _LANDSAT_8
    colours = {
        colour: named[name]
        for colour, common in _COMMON.items()
        for name in reversed(f"{common} {sensor.get(colour, '')}".split())
        if name in named
    }
    return {
        index: (colours[first], colours[second])
        for index, (first, second) in _INDICES.items()
        if {first, second} <= colours.keys() and index.lower() not in named
    }


def is_reflectance(band: str) -> bool:
    return bool(re.fullmatch(r"b(\d+|8a)|coastal|blue|green|red|(rededge|nir|swir)\d*", _short(band)))


def _short(band: str) -> str:
    """b4 of B04, SR_B4, S2-L2A-B04 or B04_10m."""
    number = re.search(r"(?<![a-z0-9])(?<!st_)b0?(\d\d?|8a)(?![a-z0-9])", band.lower())
    return f"b{number[1]}" if number else re.sub(r"[\W_]", "", band.lower())
