"""`polcover info`."""

import json
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

import click
import numpy as np

from polcover import geo, matrices
from polcover.arrays import Mask
from polcover.cli.common import json_option, percent, print_notes, progress_bar
from polcover.cli.scenes import scene_options
from polcover.errors import InputError
from polcover.geo.windows import DEFAULT_TILE, Window, tiles
from polcover.remote import Location, located
from polcover.scene import no_data_warning
from polcover.scenes import list_bands, multilooked, open_stored, scene_of
from polcover.scenes.band import grouped
from polcover.scenes.dates import describe_dates
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import LayerSource, SceneSource
from polcover.text import listed


@click.command("info")
@click.argument("scene")
@scene_options
@click.option("--bands", "list_file", metavar="FILE.csv", help="Write the list of bands, which is a scene too.")
@json_option
def command(scene: str, reading: SceneOptions, list_file: str | None, as_json: bool) -> None:
    """Say what a scene is.

    This prints its format, kind, channels, dates, units, size, georeference, no-data and gaps, and what was guessed.
    Where a band is misread or the scene is refused, write the list of bands, correct it, and give it as the scene.

    \b
    Example:
      polcover info scene_VV.tif
      polcover info season/ --bands bands.csv
    """
    stored = open_stored(scene, reading) if list_file is None else _open_and_list(scene, reading, located(list_file))
    source = multilooked(stored, reading.looks)
    (rows, columns), place = source.shape, source.georeference
    windows = list(tiles(stored.shape, DEFAULT_TILE // 2 if len(stored.layers) > 16 else DEFAULT_TILE))
    shown = progress_bar(windows, "Reading") if windows[1:] else windows
    valid, present = 0, np.zeros(len(stored.layers))
    for window in shown:
        in_scene, in_layers = _pixels_with_data(stored, window)
        valid, present = valid + in_scene, present + in_layers
    pixels, groups = math.prod(stored.shape), stored.by_series()
    first = {name: dates[0] for name, dates in groups.items()}
    days = {name: [layer.day for layer in dates if layer.day] for name, dates in groups.items() if dates[0].day}
    gaps = {name: 1 - count / max(valid, 1) for name, count in zip(stored.layers, present.tolist(), strict=True)}
    gaps = {name: share for name, share in gaps.items() if stored.layers[name].series}
    facts: dict[str, Any] = {
        "format": stored.format,
        "layers": {name: layer.kind for name, layer in stored.layers.items()},
        "channels": {name: layer.channels for name, layer in stored.layers.items()},
        "intensities_only": {name: layer.intensities_only for name, layer in stored.layers.items()},
        "units": {name: _units([layer]) for name, layer in stored.layers.items()},
        "rows": rows,
        "columns": columns,
        "crs": geo.grids.crs_text(place.crs) if place and place.crs else None,
        "transform": place.transform if place and not place.points else None,
        "control_points": len(place.points) if place else 0,
        "no_data_share": 1 - valid / pixels,
        "dates": {name: [day.isoformat() for day in dates] for name, dates in days.items()},
        "gap_share": statistics.fmean(gaps.values()) if gaps and valid else 0.0,
        "calibration": {name: layer.calibration for name, layer in first.items() if layer.calibration},
        "orbit": {name: layer.orbit for name, layer in first.items() if layer.orbit},
        "notes": stored.notes,
        "warnings": no_data_warning(valid, pixels),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    radar = {name: layer for name, layer in first.items() if layer.kind != matrices.VALUES}
    by_layer = {
        "Kind": {name: layer.kind for name, layer in first.items()},
        "Channels": {name: _channels(layer) for name, layer in radar.items()},
        "Dates": {name: describe_dates(dates) for name, dates in days.items()},
        "Orbit": facts["orbit"],
        "Calibration": facts["calibration"],
        "Units": {name: _units(groups[name]).replace("db", "dB") for name in radar},
    }
    lines = {
        "Format": stored.format,
        **{heading: _by_layer(texts, len(groups)) for heading, texts in by_layer.items() if texts},
        "Size": f"{rows} rows x {columns} columns",
        "Georeference": geo.grids.describe(place) if place else "none",
        "No-data": percent(facts["no_data_share"]),
    }
    if gaps and valid:
        worst = max(gaps, key=gaps.__getitem__)
        most = f"{percent(gaps[worst])} on {stored.layers[worst].day}"
        lines["Gaps"] = f"{percent(facts['gap_share'])} on average, and at most {most}" if gaps[worst] else "none"
    for heading, text in lines.items():
        click.echo(f"{heading:<14}{text}")
    print_notes(stored.notes)
    for warning in facts["warnings"]:
        click.echo(f"Warning: {warning}.")


def _open_and_list(scene: str, reading: SceneOptions, out: Location) -> SceneSource:
    """The list is written also of a scene that is refused, since correcting it is the cure."""
    from polcover.scenes.band_list import write_list

    if out.suffix.lower() != ".csv":
        raise InputError(f"the list of bands is written as CSV, so --bands must end in .csv, and not be {out.name}")
    bands = list_bands(scene, reading)
    if out.resolve() in {part.resolve() for band in bands for part in band.file.parts}:
        raise InputError(f"cannot write {out}: it is a file of the scene")
    try:
        stored = scene_of(bands, reading)
    except InputError as error:
        write_list(out, bands, None)
        raise InputError(
            f"{error}.\nWhat was understood is written to {out}: correct it, and give it as the scene"
        ) from None
    return stored.noting(*write_list(out, bands, stored), f"The list of bands is written to {out}.")


def _pixels_with_data(scene: SceneSource, window: Window) -> tuple[int, list[int]]:
    """How many pixels have data, and how many of those have it in each layer. In a series, any date's data counts.

    A series of plain values blanks no pixel of the radar.
    """
    packed, by_group = [], dict[str, Mask]()
    for name, layer in scene.layers.items():
        present, group = layer.valid_pixels(window), layer.series or name
        by_group[group] = by_group.get(group, present) | present
        packed.append(np.packbits(present))
    optional = {layer.series for layer in scene.layers.values() if layer.kind == matrices.VALUES}
    needed = [pixels for group, pixels in by_group.items() if group not in optional] or list(by_group.values())
    valid = np.packbits(np.logical_and.reduce(needed))
    return int(np.bitwise_count(valid).sum()), [int(np.bitwise_count(valid & bits).sum()) for bits in packed]


def _by_layer(texts: Mapping[str, str], layers: int) -> str:
    """Over three layers that are alike are summed up."""
    entries = []
    for text, names in grouped(texts, texts.__getitem__).items():
        shown = names if len(names) < 4 else [f"{len(names)} layers, {names[0]} to {names[-1]}"]
        entries += [f"{name}: {text}" if layers > 1 else text for name in shown]
    return listed(entries, 12)


def _units(dates: Sequence[LayerSource]) -> str:
    return ", ".join(dict.fromkeys(str(units) for layer in dates for units in layer.units)) or "power"


def _channels(layer: LayerSource) -> str:
    names = "+".join(layer.channels) or ("not named" if layer.kind in ("C2", "I") else "quad-pol")
    return f"{names} (intensities only)" if layer.intensities_only and layer.kind != "I" else names
