"""From a path to the bands of its files: which reader takes a file, and which files of a folder are the scene."""

import importlib
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from types import ModuleType

from polcover import matrices
from polcover.advice import option
from polcover.errors import InputError
from polcover.remote import Location, archives, can_be_listed, is_remote_store, is_upload
from polcover.remote.confinement import require_allowed
from polcover.runtime.allowance import checkpoint
from polcover.scenes.band import Band, File
from polcover.scenes.dates import times_in
from polcover.scenes.names import channel_pattern, orbit_in, parse_band_name, parse_channel
from polcover.scenes.options import SceneOptions
from polcover.scenes.products.channel_files import mask_codes
from polcover.scenes.products.sentinel1 import refuse_raw_product
from polcover.text import listed

# Each module offers `recognises(path)` and `list_bands(path, file)`. The first to recognise a path reads it.
_READERS = {
    "SNAP BEAM-DIMAP": "products.snap",
    "PolSARpro": "products.polsarpro",
    "netCDF, Zarr": "containers.cube_files",
    "NumPy": "containers.numpy_files",
    "BIOMASS": "products.biomass",
    "RADARSAT-2": "products.radarsat",
    "UAVSAR": "products.uavsar",
    "GeoTIFF, VRT, ENVI": "raster_files",
    "NISAR": "products.nisar",
    "HDF5": "containers.hdf5",
    "a list of bands": "band_list",
    "STAC": "products.stac",
    "AIRSAR": "products.airsar",
}
# These name other files, and their `list_bands` takes the options and a way to list those.
_CATALOGUES = ("a list of bands", "STAC")
_DEEPEST_FOLDER = 3
# A mask is named as its channels are, with the second of a pair in place of the first.
_MASK_WORDS = (("*", "mask"), ("sl_*", "mask"), ("*", "ls_map"))


def _module(reader: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{_READERS[reader]}")


def reader_of(path: Location) -> str | None:
    return "netCDF, Zarr" if is_remote_store(path) else next((r for r in _READERS if _module(r).recognises(path)), None)


def list_scene(path: Location, options: SceneOptions, key: str = "") -> list[Band]:
    """The bands of a path that the caller gave, perhaps under a name. The file of a channel comes with its fellows."""
    bands = list_path(path, options)
    alone = {options.kind_of(key), bands[0].kind} & {"I", matrices.VALUES} or len(options.band_names) == 1
    bands += _beside(bands, options, with_channels=not (alone or parse_band_name(key).is_radar))
    for band in bands:
        band.key = f"{key}/{band.key}".strip("/")
    return bands


def list_path(path: Location, options: SceneOptions, folder: str = "", within: tuple[Location, ...] = ()) -> list[Band]:
    """Of a file, a folder, an archive or a pattern such as s1_*.tif. It lies in `folder`, or `within` catalogues."""
    checkpoint()
    refuse_raw_product(path)
    given, path = path, archives.unpacked(path)
    is_pattern = "*" in path.name and not path.exists()
    if not (is_pattern or is_remote_store(path) or path.exists()):
        raise InputError(f"the scene {path} does not exist")
    if not is_pattern and (reader := reader_of(path) or ("AIRSAR" if options.size and path.is_file() else None)):
        bands = _read(reader, path, options, folder, within)
    else:
        home = path.parent if is_pattern else path
        entries = archives.contents(home) if home.is_dir() else []
        if is_pattern and not (entries := [entry for entry in entries if fnmatchcase(entry.name, path.name)]):
            raise InputError(f"no file matches {path}")
        bands = list_entries(entries, options, f"{folder}/{'' if is_pattern else path.name}".strip("/"), str(given))
    bands[0].file.parts += () if is_pattern else (given,)
    return bands


def _read(reader: str, path: Location, options: SceneOptions, folder: str, within: tuple[Location, ...]) -> list[Band]:
    if reader in _CATALOGUES:
        if path.resolve() in within:
            raise InputError(f"{path} names itself, directly or through another file")
        list_named, within = _with_mask if reader == "STAC" else list_path, (*within, path.resolve())
        return _module(reader).list_bands(path, options, partial(list_named, options=options, within=within))
    # A folder that is named only for its matrix lies in one that is named for its acquisition.
    stem = path.name if not is_remote_store(path) and path.is_dir() else path.stem
    stem = path.parent.name if path.name.upper() in matrices.ORDER else stem
    file = File(str(archives.as_packed(path)), path, reader, stem, folder, options)
    try:
        bands: list[Band] = _module(reader).list_bands(path, file)
    except InputError as error:
        if path.name in str(error):
            raise
        raise type(error)(f"{file.what}: {error}") from None
    for number, band in enumerate(bands, 1):
        band.number = number
    return bands


def _with_mask(path: Location, options: SceneOptions, within: tuple[Location, ...]) -> list[Band]:
    """The folder is looked into only for a product that has masks."""
    bands, pattern = list_path(path, options, "", within), channel_pattern(path.stem) or ""
    has_mask = any(mask_codes(pattern.replace(*words)) for words in _MASK_WORDS)
    return bands + _beside(bands, options, with_channels=False) if has_mask else bands


def _beside(bands: Sequence[Band], options: SceneOptions, with_channels: bool) -> list[Band]:
    """The bands of the product's mask beside the file of one channel or plane, and of the other channels."""
    file = bands[0].file
    path, terms = file.path, {name.term for band in bands if (name := parse_band_name(band.label)).is_radar}
    is_one_file = file.format in ("GeoTIFF", "VRT", "ENVI", "netCDF") and not file.folder and bands[-1].file is file
    if not (path and is_one_file and (pattern := channel_pattern(path.stem))):
        return []
    with_channels &= len(terms) < 2
    if not can_be_listed(path.parent):
        file.notes += with_channels * [
            f"The folder of {path.name} cannot be listed, so no other channel or mask is read from beside it. "
            "To join channels, name each, as in VV=URL,VH=URL."
        ]
        return []
    alike = (other for other in path.parent.iterdir() if other.suffix.lower() == path.suffix.lower())
    others = sorted(other for other in alike if other.stem != path.stem)
    channels = [other for other in others if with_channels and channel_pattern(other.stem) == pattern]
    masks = [other for other in others if other.stem.lower() in {pattern.replace(*words) for words in _MASK_WORDS}]
    if unknown := [other.name for other in masks if not mask_codes(other.stem)]:
        file.omissions.append(f"It is not known which pixels {listed(unknown)} marks as valid, so it is not obeyed.")
    if channels and pattern != "*":
        file.notes.append(f"The channels are read from {listed(sorted(other.name for other in (path, *channels)))}.")
    return [band for other in channels + [m for m in masks if mask_codes(m.stem)] for band in list_path(other, options)]


def list_entries(entries: Sequence[Location], options: SceneOptions, folder: str, what: str) -> list[Band]:
    """What a folder holds of a scene. That is all that has a date; or else its products and its files of channels; or
    else its other files, the nearest ones. A product's angles are named as its channels, with another word.
    """
    found = dict(_candidates(entries, "", _DEEPEST_FOLDER))
    patterns = (pattern.partition("*") for entry in found.values() if (pattern := channel_pattern(entry.stem)))
    ends = {(start.removesuffix("sl_").rstrip("_-. "), end) for start, _, end in patterns} - {("", "")}
    masks = {name for name, entry in found.items() if mask_codes(entry.stem)}
    main = {name for name, entry in found.items() if _is_main(entry, name)}
    others = {name for name in found.keys() - main - masks if not _is_companion(found[name].stem.lower(), ends)}
    rasters = {name for name in others if reader_of(found[name]) not in _CATALOGUES}
    others = rasters if rasters or main else others  # a catalogue otherwise only describes the files beside it
    times = times_in(name.rpartition(".")[0] or name for name in main | others)
    dated = {name for name in main | others if times[name.rpartition(".")[0] or name]}
    nearest = {name for name in others if name.count("/") == min(other.count("/") for other in others)}
    if not (chosen := dated if len(dated) > 1 else main or nearest):
        raise InputError(
            f"{what} is not a scene in a known format ({', '.join(_READERS)}); "
            f"for AIRSAR data without a header give {option('size')}"
        )
    places = {name: f"{folder}/{name}".rpartition("/")[0].strip("/") for name in sorted(chosen | masks)}
    bands = [band for name, place in places.items() for band in list_path(found[name], options, place)]
    if rest := sorted(name for name in found.keys() - chosen - masks if not name.lower().endswith(("json", ".csv"))):
        reason = "have no date or no channel" if len(dated) > 1 else "are not named as channels, or lie deeper"
        bands[0].file.omissions.append(f"These {reason}, and are left out: {listed(rest)}.")
    return bands


def _is_main(entry: Location, name: str) -> bool:
    """Whether an entry is a product's folder, or a file that its name or its folder's gives a channel."""
    is_channel = channel_pattern(entry.stem) or any(parse_channel(part).is_radar for part in name.split("/")[:-1])
    return entry.is_dir() or (bool(is_channel) and entry.suffix.lower() not in (".json", ".geojson", ".csv"))


def _is_companion(stem: str, ends: Iterable[tuple[str, str]]) -> bool:
    return any(stem.startswith(start) and stem.endswith(end) for start, end in ends)


def _candidates(entries: Sequence[Location], prefix: str, depth: int) -> Iterator[tuple[str, Location]]:
    """The products and files that a reader takes, by their paths from the top. Other folders are looked into if
    there is no product or channel beside them, or if their names give a date, a channel or a direction.
    """
    for entry in entries:
        checkpoint()
        require_allowed(entry)
        refuse_raw_product(entry)
    folders = {entry: bool(reader_of(entry)) for entry in entries if entry.is_dir()}
    products = {folder.stem for folder, is_product in folders.items() if is_product}
    files = (entry for entry in entries if entry not in folders and entry.stem not in products)
    found = [file for file in files if file.suffix.lower() != ".hdr" and (archives.is_archive(file) or reader_of(file))]
    found += [folder for folder, is_product in folders.items() if is_product]
    yield from ((prefix + entry.name, entry) for entry in found)
    has_main, times = any(_is_main(entry, "") for entry in found), times_in(folder.name for folder in folders)
    for folder, is_product in folders.items():
        is_telling = times[folder.name] or parse_channel(folder.name).is_radar or orbit_in(folder.name)
        if depth and not is_product and (is_telling or not has_main or is_upload(folder)):
            yield from _candidates(archives.contents(folder), f"{prefix}{folder.name}/", depth - 1)
