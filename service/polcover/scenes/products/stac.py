"""The bands of STAC items: their assets of radar with its masks, or else their other rasters."""

import re
from collections.abc import Callable
from itertools import zip_longest
from pathlib import PurePosixPath

from polcover import geo
from polcover.advice import option
from polcover.errors import InputError, input_errors
from polcover.geo.georeference import Georeference
from polcover.matrices import VALUES
from polcover.remote import Location, is_remote_store
from polcover.scenes.band import Band, File, Source, Statement, grouped
from polcover.scenes.clouds import cloud_mask
from polcover.scenes.dates import Time, describe_dates, time_in
from polcover.scenes.names import Role, calibration_in, parse_band_name, parse_orbit, units_in
from polcover.scenes.options import SceneOptions
from polcover.scenes.products.channel_files import mask_codes
from polcover.scenes.products.stac_items import Entry, Json, items_of, recognises
from polcover.text import listed

__all__ = ["list_bands", "recognises"]

_NO_DATA_ROLES = {"thumbnail", "overview", "visual", "metadata"}
_MASK_ROLES = {"mask", "data-mask", "layover-shadow-mask"}
_LANDSAT_BAND = re.compile(r"(OLI|ETM|TM)_B\d")
_RASTERS, _CUBES = (".tif", ".tiff", ".vrt"), (".nc", ".nc4", ".h5", ".hdf5", ".zarr")
# Properties in which the items of one series should agree.
_NOT_OBEYED = {"sat:relative_orbit": "relative orbits", "sar:frequency_band": "radar bands"}
_NOT_OBEYED |= {"sar:observation_direction": "look directions", "sar:instrument_mode": "modes"}

# It lists a file's bands, and those of its product's mask if that lies beside it.
Opener = Callable[[Location], list[Band]]


def list_bands(path: Location, options: SceneOptions, open_asset: Opener) -> list[Band]:
    """Only the assets of items in the period are opened."""
    bands, unread = list[Band](), list[str]()
    with input_errors(f"{path} is not valid STAC", (AttributeError, KeyError, TypeError, ValueError)):
        items = items_of(path)
        days = [time and time.day for time in (_time(item.properties) for item in items)]
        wanted = options.period.select(filter(None, days))
        # An item with a period of its own may hold dates of the one that is asked for.
        kept = [item for item, day in zip(items, days, strict=True) if not day or day in wanted or _spans(item)]
        if not kept:
            held = describe_dates(filter(None, days))
            raise InputError(f"{path} has {held}, and none in the period of {option('dates')}")
        for item in kept:
            bands += _item_bands(item, options, open_asset, unread)
        stated = {key: {str(item.properties.get(key)) for item in kept} for key in _NOT_OBEYED}
    if not bands:
        raise InputError(f"{path} has no item with a GeoTIFF, netCDF, HDF5 or Zarr asset of radar, such as vv or vh")
    first = bands[0].file
    first.parts += tuple(dict.fromkeys([path, *(item.file for item in items)]))
    first.omissions += [f"These assets are passed over: {listed([*dict.fromkeys(unread)])}."] * bool(unread)
    for key, values in stated.items():
        if len(values := values - {"None"}) > 1:
            first.omissions.append(f"The items are of the {_NOT_OBEYED[key]} {listed(sorted(values))}, and are mixed.")
    return bands


def _time(properties: Json) -> Time | None:
    return time_in(str(properties.get("datetime") or properties.get("start_datetime") or ""))


def _spans(item: Entry) -> bool:
    start, end = (time_in(str(item.properties.get(f"{key}_datetime"))) for key in ("start", "end"))
    return bool(start and end and (end.day - start.day).days > 1)


def _band_entries(asset: Json) -> list[Json]:
    """What the eo and raster extensions say of each band; STAC 1.1 says both in `bands`, or on the asset itself."""
    lists = [asset.get(key) or [] for key in ("eo:bands", "raster:bands", "bands")]
    by_band = list(zip_longest(*lists, fillvalue={})) or [()]
    return [{k.removeprefix("raster:"): v for said in (asset, *band) for k, v in said.items()} for band in by_band]


def _file_name(asset: Json) -> PurePosixPath:
    return PurePosixPath(PurePosixPath(str(asset["href"]).partition("?")[0]).name)


def _channel_of(key: str, asset: Json) -> str:
    """The name of the one channel or matrix element that an asset holds."""
    entries, stated = _band_entries(asset), asset.get("sar:polarizations") or ()
    if parse_band_name(key).role in (Role.VALUES, Role.MASK, Role.DERIVED) or entries[1:] or stated[1:]:
        return ""
    names = key, str(entries[0].get("name", "")), *stated, _file_name(asset).stem
    return next((name for name in names if parse_band_name(name).is_radar), "")


def _may_be_radar(key: str, asset: Json) -> bool:
    names = [parse_band_name(str(name)) for name in (key, *(entry.get("name", "") for entry in _band_entries(asset)))]
    return any(name.is_radar for name in names) or all(name.role is Role.UNNAMED for name in names)


def _item_bands(item: Entry, options: SceneOptions, open_asset: Opener, unread: list[str]) -> list[Band]:
    """An item's channels; or else its rasters or cubes that may be radar; or else its plain values.

    An item with a mask of clouds or a red band is optical, whatever its other rasters are called.
    """
    assets = item.content.get("assets") or {}
    roles = {key: {*(asset.get("roles") or ())} for key, asset in assets.items()}
    files = {key: _file_name(asset) for key, asset in assets.items() if not _NO_DATA_ROLES & roles[key]}
    rasters = [key for key in files if "tiff" in str(assets[key].get("type")) or files[key].suffix.lower() in _RASTERS]
    masks = [key for key in rasters if mask_codes(files[key].stem)]
    data = [key for key in rasters if key not in masks and not _MASK_ROLES & roles[key]]
    plain = [key for key in rasters if parse_band_name(key).role is Role.VALUES and (key in data or cloud_mask(key))]
    is_optical = len(plain) > 1 and any(cloud_mask(key) or key == "red" for key in plain)
    chosen = (
        [key for key in data if _channel_of(key, assets[key])]
        or plain * is_optical
        or [key for key in data if _may_be_radar(key, assets[key])]
        or [key for key in files if files[key].suffix.lower() in _CUBES]
        or plain
    )
    chosen += [key for key in data if key not in chosen and options.matrix and options.kind_of(key) == VALUES] + masks
    unread += [key for key in rasters if key not in chosen] if chosen else [f"all of {item.content.get('id')}"]
    # A catalogue may list one file for several ways to reach it, as 0_VV and s3_0_VV.
    copies = grouped(chosen, lambda key: (files[key], min(filter(key.endswith, chosen), key=len)))
    dates, bands = {time_in(files[key].name) for key in chosen}, []
    for keys in copies.values():
        key, held = _first_readable(item, {key: assets[key] for key in keys}, open_asset)
        _describe([band for band in held if band.file is held[0].file], key, assets[key], item, len(dates) > 1)
        bands += [band for band in held if band.file is held[0].file or not masks]
        for file in {band.file for band in held}:
            file.format, file.stated = "STAC", file.stated or held[0].file.stated
    return bands


def _first_readable(item: Entry, copies: Json, open_asset: Opener) -> tuple[str, list[Band]]:
    alternates = [(key, other) for key, asset in copies.items() for other in asset.get("alternate", {}).values()]
    errors = []
    for key, asset in [*copies.items(), *alternates]:
        try:
            if not (is_remote_store(path := item.resolve(asset["href"])) or path.exists()):
                raise InputError(f"{item.file} names the asset {path}, which does not exist")
            return key, open_asset(path)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def _describe(bands: list[Band], key: str, asset: Json, item: Entry, has_many_dates: bool) -> None:
    """STAC's names, units, scale, no-data value and grid hold where the file itself gives none.

    An openEO job is one item with an asset for each date, so the item's time yields to their names.
    """
    file, entries, properties = bands[0].file, _band_entries(asset), item.properties
    file.channel = _channel_of(key, asset)
    item_rank = Source.LOOSE_TAG if has_many_dates else Source.FILE_METADATA
    for said, rank in (properties, item_rank), (asset, Source.FILE_METADATA):
        facts: dict[str, object] = {"time": _time(said), "orbit": parse_orbit(str(said.get("sat:orbit_state")))}
        facts["calibration"] = calibration_in(str(said.get("card4l:measurement_type") or said.get("title")))
        facts["units"] = units_in(str(said.get("card4l:measurement_convention")))
        file.stated.insert(0, Statement(rank, facts))
    place = bands[0].place or _place({**properties, **asset}, file)
    for band, entry in zip(bands, entries * len(bands) if len(entries) == 1 else entries, strict=False):
        if band.is_mask:
            continue
        name = str(entry.get("name") or key * (len(bands) == 1 and parse_band_name(key).role is Role.VALUES))
        # The Landsats number their bands differently, so those go by their keys, such as red.
        name = key if len(bands) == 1 and (cloud_mask(key) or _LANDSAT_BAND.fullmatch(name)) else name
        if name and len(entries) == len(bands) and not parse_band_name(band.label).is_radar:
            band.label = name
        fills = () if entry.get("nodata") is None or float(entry["nodata"]) in band.fills else (float(entry["nodata"]),)
        scaling = float(entry.get("scale") or 1), float(entry.get("offset") or 0)
        if (band.scale, band.offset) == (1, 0):
            band.scale, band.offset = scaling
        elif scaling not in ((1, 0), (band.scale, band.offset)):
            file.notes.append("The catalogue gives another scale or offset than its files, whose own are used.")
        file.rests_on_catalogue |= bool(fills or scaling[1] or place != band.place)
        band.fills, band.place = band.fills + fills, place
        band.learn(Source.FILE_METADATA, units=units_in(str(entry.get("unit"))))


def _place(said: Json, file: File) -> Georeference | None:
    if "proj:transform" not in said:
        return None
    crs = said.get("proj:wkt2") or said.get("proj:code") or (said.get("proj:epsg") and f"EPSG:{said['proj:epsg']}")
    a, b, c, d, e, f = map(float, said["proj:transform"][:6])
    with geo.rasters.as_input_error(file.what, "has a CRS in its item that cannot be read"):
        return Georeference(geo.grids.parsed_crs(crs) if crs else "", (a, b, c, d, e, f))
