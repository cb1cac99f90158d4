"""The axes of a cube that follows the CF conventions: where its pixels lie, and what its other coordinates mean."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from polcover import geo
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.scenes.band import Sliceable

_AXIS_NAMES = {
    "y": ("y", "lat", "latitude", "northing", "projection_y_coordinate"),
    "x": ("x", "lon", "long", "longitude", "easting", "projection_x_coordinate"),
}
_CRS_KEYS = (
    "crs_wkt", "spatial_ref", "wkt", "crs", "epsg", "epsg_code", "proj:code", "proj:epsg", "proj:wkt2", "_crs",
    "esri_pe_string", "proj4", "proj4text",
)  # fmt: skip
# CF's names of projections and their parameters, and PROJ's.
_PROJECTIONS = {
    "transverse_mercator": "tmerc", "lambert_azimuthal_equal_area": "laea", "latitude_longitude": "longlat",
    "albers_conical_equal_area": "aea", "lambert_conformal_conic": "lcc", "polar_stereographic": "stere",
    "mercator": "merc", "lambert_cylindrical_equal_area": "cea", "sinusoidal": "sinu", "azimuthal_equidistant": "aeqd",
}  # fmt: skip
_PARAMETERS = {
    "latitude_of_projection_origin": "lat_0", "longitude_of_projection_origin": "lon_0",
    "longitude_of_central_meridian": "lon_0", "straight_vertical_longitude_from_pole": "lon_0",
    "scale_factor_at_central_meridian": "k", "scale_factor_at_projection_origin": "k", "false_easting": "x_0",
    "false_northing": "y_0", "semi_major_axis": "a", "semi_minor_axis": "b", "inverse_flattening": "rf",
    "earth_radius": "R", "longitude_of_prime_meridian": "pm",
}  # fmt: skip
_TIME_UNITS = re.compile(
    r"\s*(\w+?)s?\s+since\s+(\d{1,4})-(\d\d?)-(\d\d?)(?:[ T]+(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?"
    r"\s*(?:z|utc|([+-])(\d\d?):?(\d\d)?)?\s*",
    re.IGNORECASE,
)
_SECONDS = {
    "week": 604_800, "day": 86_400, "d": 86_400, "hour": 3600, "hr": 3600, "h": 3600, "minute": 60, "min": 60,
    "second": 1, "sec": 1, "s": 1, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9,
}  # fmt: skip
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_KILOMETRES, _MOST_COORDINATE_BYTES = ("km", "kilomet"), 2**24
_SPACING_TOLERANCE = 0.25  # pixels; coordinates in single precision are off by nearly that


class Variable(NamedTuple):
    """An array with named axes. `attributes` have lower-case keys, and `chunks` are stored together."""

    axes: tuple[str, ...]
    values: Sliceable
    attributes: Mapping[str, Any]
    chunks: tuple[int, ...]

    def ticks(self) -> Array:
        """The values of a coordinate."""
        if np.prod(self.values.shape, dtype=float) * self.values.dtype.itemsize > _MOST_COORDINATE_BYTES:
            raise InputError("a coordinate of the cube has more values than any scene needs")
        return np.atleast_1d(self.values[...])

    def texts(self) -> list[str]:
        """Labels, which netCDF may store letter by letter."""
        ticks = self.ticks()
        labels = [b"".join(row) for row in ticks] if ticks.ndim == 2 else ticks.tolist()
        return [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in labels]


class Cube(NamedTuple):
    """Variables by name, coordinates included, and the attributes of the whole."""

    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]
    is_upload: bool = False


class MapAxes(NamedTuple):
    """The names of the axes of rows and columns, and whether each is stored against the direction of a map."""

    y: str
    x: str
    georeference: Georeference | None = None
    from_south: bool = False
    from_east: bool = False


def turned(values: Array, axes: MapAxes) -> Array:
    """(..., H, W) values in the cube's directions, with north at the top and east to the right."""
    return values[..., :: -1 if axes.from_south else 1, :: -1 if axes.from_east else 1]


def plain_attributes(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """With lower-case keys, text for bytes, and numbers for arrays of one."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {str(key).lower(): plain(value) for key, value in attributes.items()}


def named_map_axes(cube: Cube, raster: Variable) -> tuple[str, str] | None:
    """The axes of a variable that are y and x by their names or attributes."""
    named: dict[str, str] = {}
    for axis in raster.axes:
        attributes = cube.variables[axis].attributes if axis in cube.variables else {}
        words = {str(word).lower() for word in (axis, attributes.get("axis"), attributes.get("standard_name"))}
        named |= {direction: axis for direction, names in _AXIS_NAMES.items() if words & set(names)}
    return (named["y"], named["x"]) if len(set(named.values())) == 2 else None


def map_axes(cube: Cube, raster: Variable, what: str, notes: list[str]) -> MapAxes:
    """Where no axis is named, the last two that are not time are rows and columns."""
    timeless = [axis for axis in raster.axes if times_of(cube.variables.get(axis), what) is None]
    if len(timeless) < 2:
        raise InputError(f"{what} has no rows and columns, but only the axes {', '.join(raster.axes)[:200]}")
    y, x = named_map_axes(cube, raster) or timeless[-2:]
    mapping = cube.variables.get(str(raster.attributes.get("grid_mapping", "")).partition(":")[0])
    mapping = mapping or cube.variables.get("spatial_ref") or cube.variables.get("crs")
    stated = mapping.attributes if mapping else {}
    sources, spacings = [stated, raster.attributes, cube.attributes], [_spacing(cube, axis, what) for axis in (y, x)]
    crs = _crs(cube, sources, x, what)
    if spacings[0] and spacings[1]:
        (top, down), (left, across) = spacings[0], spacings[1]
        if _names_corners([*sources, cube.variables[x].attributes], left, across):
            notes.append("The cube's coordinates are those of its pixels' upper left corners, as it says.")
            top, left = top - abs(down) / 2, left + abs(across) / 2
        top, left = top - down / 2, left - across / 2
    elif (transform := _transform(sources)) and not any(spacings):
        across, shear_x, left, shear_y, down, top = transform
        if shear_x or shear_y:
            return MapAxes(y, x, Georeference(crs, (across, shear_x, left, shear_y, down, top)))
    else:
        if {"lat", "latitude"} & {name.lower() for name in cube.variables}:
            notes.append("Each pixel's latitude and longitude are not used, so the cube has no georeference.")
        return MapAxes(y, x)
    if not crs and abs(down) == abs(across) == 1:  # the coordinates only count pixels
        return MapAxes(y, x)
    if not crs:
        notes.append("The cube names no CRS that can be read, so labels must be in its own coordinates.")
    height, width = (raster.values.shape[raster.axes.index(axis)] for axis in (y, x))
    top, left = max(top, top + height * down), min(left, left + width * across)
    return MapAxes(y, x, Georeference(crs, (abs(across), 0.0, left, 0.0, -abs(down), top)), down > 0, across < 0)


def _spacing(cube: Cube, axis: str, what: str) -> tuple[float, float] | None:
    """The first coordinate, and the step to the next. One that has `bounds` lies in their middle."""
    coordinate = cube.variables.get(axis)
    if not coordinate or len(coordinate.axes) != 1 or coordinate.values.dtype.kind not in "fiu":
        return None
    bounds, said = cube.variables.get(str(coordinate.attributes.get("bounds"))), coordinate.attributes.get
    ticks = coordinate.ticks().astype(np.float64) * float(said("scale_factor", 1)) + float(said("add_offset", 0))
    if bounds and bounds.values.shape == (len(ticks), 2):
        ticks = bounds.ticks().mean(axis=1, dtype=np.float64)
    ticks *= 1000 if str(said("units")).startswith(_KILOMETRES) else 1
    if len(ticks) < 2:
        return None
    if (abs(abs(np.diff(ticks)) - 360) < 1).sum() == 1:  # longitudes that wrap at the antimeridian
        ticks = np.unwrap(ticks, period=360)
    step = float(ticks[-1] - ticks[0]) / (len(ticks) - 1)
    if not (abs(ticks - ticks[0] - step * np.arange(len(ticks))) < _SPACING_TOLERANCE * abs(step)).all():
        raise InputError(f"the coordinates {axis[:80]!r} of {what} are not evenly spaced; resample it to a grid")
    return float(ticks[0]), step


def _names_corners(sources: list[Mapping[str, Any]], first: float, step: float) -> bool:
    """Coordinates are those of pixels' centres, but stackstac's `transform` shows corners, and sentle says so."""
    for attributes in sources:
        if "coord_save_mode" in attributes:
            return attributes["coord_save_mode"] == "top-left"
        with suppress(TypeError, ValueError, KeyError, IndexError):
            a, _, c = map(float, list(attributes["transform"])[:3])
            return bool(np.isclose(a, abs(step))) and abs((first - c) / step - round((first - c) / step)) < 0.01
    return False


def _transform(sources: list[Mapping[str, Any]]) -> list[float] | None:
    """The affine map of pixels' corners, from GDAL's attribute or GeoZarr's. A `node` grid gives that of centres."""
    for attributes in sources:
        if len(numbers := str(attributes.get("geotransform", "")).split()) == 6:
            return [float(numbers[at]) for at in (1, 2, 0, 4, 5, 3)]
        if (stated := attributes.get("spatial:transform", attributes.get("proj:transform"))) is not None:
            (a, b, c, d, e, f), shift = map(float, stated[:6]), (attributes.get("spatial:registration") == "node") / 2
            return [a, b, c - shift * (a + b), d, e, f - shift * (d + e)]
    return None


def _crs(cube: Cube, sources: list[Mapping[str, Any]], x: str, what: str) -> str:
    texts = [attributes[key] for attributes in sources for key in _CRS_KEYS if key in attributes]
    texts = [text.get("wkt") if isinstance(text, Mapping) else text for text in texts]
    texts += [cube.variables["epsg"].texts()[0]] if "epsg" in cube.variables else []
    units = str(cube.variables[x].attributes.get("units", "")) if x in cube.variables else ""
    if projection := _PROJECTIONS.get(str(sources[0].get("grid_mapping_name"))):
        stated = {short: float(sources[0][key]) for key, short in _PARAMETERS.items() if key in sources[0]}
        stated |= {key: 1000 * stated[key] for key in ("x_0", "y_0") if key in stated and units.startswith(_KILOMETRES)}
        parallels = ("lat_1", "lat_2") if projection in ("aea", "lcc") else ("lat_ts",)
        stated |= zip(parallels, np.ravel(sources[0].get("standard_parallel", ())).tolist(), strict=False)
        stated = {key: value for key, value in stated.items() if value or key != "rf"}  # 0 stands for a sphere
        texts.append(" ".join(f"+{key}={value}" for key, value in {"proj": projection, **stated}.items()))
    for text in map(str, texts):
        if code := re.fullmatch(r"(?i)(?:\+init=)?(?:epsg:)?(\d{4,6})", text.strip()):
            text = f"EPSG:{code[1]}"
        with suppress(InputError), geo.rasters.as_input_error(what):
            return geo.grids.parsed_crs(text)
    is_plain = sources[0].get("grid_mapping_name", "latitude_longitude") == "latitude_longitude"  # and not rotated
    return geo.grids.wkt(4326) if is_plain and (x.lower().startswith("lon") or units.startswith("degree")) else ""


def times_of(coordinate: Variable | None, what: str) -> list[datetime | None] | None:
    """The times of a coordinate in UTC, with None where one is missing. None if the coordinate is no time."""
    if not coordinate or len(coordinate.axes) > 1:
        return None
    if coordinate.values.dtype.kind == "M":
        times: list[datetime | None] = coordinate.ticks().astype("datetime64[s]").tolist()
        return times
    units = str(coordinate.attributes.get("units", ""))
    if " since " not in units or coordinate.values.dtype.kind not in "fiu":
        return None
    match, calendar = _TIME_UNITS.fullmatch(units), str(coordinate.attributes.get("calendar", "standard")).lower()
    with suppress(ValueError, OverflowError):
        if match and (seconds := _SECONDS.get(match[1].lower())) and calendar in _CALENDARS:
            year, month, day, hour, minute = (int(number or 0) for number in match.groups()[1:6])
            zone = timedelta(hours=int(match[9] or 0), minutes=int(match[10] or 0)) * (-1 if match[8] == "-" else 1)
            origin = datetime(year, month, day, hour, minute) + timedelta(seconds=float(match[7] or 0)) - zone
            ticks = coordinate.ticks().astype(np.float64)
            missing = ~(abs(ticks) < 9e18) | (ticks == coordinate.attributes.get("_fillvalue"))
            return [
                None if gap else origin + timedelta(seconds=t * seconds) for t, gap in zip(ticks, missing, strict=True)
            ]
    raise InputError(
        f"the times of {what} are {units[:80]!r} in the {calendar[:40]} calendar, which give no dates; "
        "save them as days since a date, in the standard calendar"
    )
