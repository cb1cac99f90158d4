"""BIOMASS level 1: SCS, which is complex, and DGM, which is amplitudes."""

import re

from polcover.advice import option
from polcover.errors import InputError
from polcover.remote import Location
from polcover.scenes.band import Band, File, Source
from polcover.scenes.names import calibration_in, parse_channel
from polcover.scenes.raster_files import geotiff_bands
from polcover.text import read_text

_MEASUREMENT = re.compile(r"bio_.*_i(_abs\.tiff?|_phase\.tiff?|\.vrt)|bio_.*_annot\.xml", re.IGNORECASE)
_QUANTITY = re.compile(r"<(?:\w+:)?pixelQuantity[^>]*>\s*([A-Za-z]+-Nought)")
_NO_DATA = -9999


def _amplitude_files(path: Location) -> list[Location]:
    if path.is_file() and not _MEASUREMENT.fullmatch(path.name):
        return []
    folders = [path, path / "measurement"] if path.is_dir() else [path.parent, path.parent.parent / "measurement"]
    files = {file for folder in folders if folder.is_dir() for file in folder.iterdir()}
    found = sorted(file for file in files if _MEASUREMENT.fullmatch(file.name) and file.stem.lower().endswith("_abs"))
    return [file for file in found if path.is_dir() or path.name.startswith(file.stem[: -len("_i_abs")])]


def recognises(path: Location) -> bool:
    return len(_amplitude_files(path)) == 1


def list_bands(path: Location, file: File) -> list[Band]:
    """The product's folder, or one of its measurement files. The look-up tables are not applied."""
    [amplitudes] = _amplitude_files(path)
    phases = amplitudes.with_name(amplitudes.stem[: -len("abs")] + "phase" + amplitudes.suffix)
    if "_scs_" in amplitudes.name.lower() and not phases.exists():
        raise InputError(f"{amplitudes} belongs to a complex product, but {phases.name} is not beside it")
    annotations = sorted((amplitudes.parent.parent / "annotation").glob("*_annot.xml"))
    quantity = match[1] if annotations and (match := _QUANTITY.search(read_text(annotations[0]))) else "as stored"
    file.notes.append(f"The powers are {quantity}; the look-up tables are not applied.")
    bands = list[Band]()
    for word, part in {"Amplitude": amplitudes, "Phase": phases}.items():
        held = geotiff_bands(part, file) if part.exists() else []
        names = file.options.band_names or [band.name.term or band.label for band in held]
        channels = [name.term for name in map(parse_channel, names) if name.is_radar]
        if held and len(channels) != len(held):
            raise InputError(
                f"{part} does not name its {len(held)} channels; give them in order as {option('channels')}"
            )
        for band, channel in zip(held, channels, strict=False):
            band.label = band.variable = f"{word}_{channel}"
            band.units, band.sources, band.fills = None, {}, (*band.fills, _NO_DATA)
            bands.append(band.learn(Source.BAND_METADATA, calibration=calibration_in(quantity)))
            band.place = bands[0].place
    return bands
