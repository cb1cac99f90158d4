"""`polcover info`."""

import json
from typing import Any

import click
from rasterio.crs import CRS

from polcover.cli.common import json_option, percent, progress_bar
from polcover.cli.scenes import scene_options
from polcover.formats import SceneOptions, multilooked, open_stored
from polcover.inference.tiling import DEFAULT_TILE
from polcover.windows import tiles


@click.command("info")
@click.argument("scene")
@scene_options
@json_option
def command(scene: str, reading: SceneOptions, as_json: bool) -> None:
    """Say what a scene is: format, kind, size, georeference and no-data share."""
    stored = open_stored(scene, reading.matrix, reading.size)
    source = multilooked(stored, reading.looks)
    (rows, columns), place = source.shape, source.georeference
    windows = list(tiles(source.shape, DEFAULT_TILE))
    valid = sum(int(source.read(w).valid.sum()) for w in (progress_bar(windows, "Reading") if windows[1:] else windows))
    facts: dict[str, Any] = {
        "format": stored.format,
        "layers": {name: layer.kind for name, layer in stored.layers.items()},
        "rows": rows,
        "columns": columns,
        "crs": CRS.from_wkt(place.crs).to_string() if place and place.crs else None,
        "transform": place and place.transform,
        "no_data_share": 1 - valid / (rows * columns),
    }
    if as_json:
        click.echo(json.dumps(facts, indent=2))
        return
    where = "none"
    if place:
        a, _, c, _, e, f = place.transform
        where = f"corner ({c:.10g}, {f:.10g}), pixel ({a:.6g}, {e:.6g}), {facts['crs'] or 'no CRS'}"
    kinds = [f"{name}: {kind}" if len(stored.layers) > 1 else kind for name, kind in facts["layers"].items()]
    lines = {
        "Format": stored.format,
        "Kind": ", ".join(kinds),
        "Size": f"{rows} rows x {columns} columns",
        "Georeference": where,
        "No-data": percent(facts["no_data_share"]),
    }
    for heading, text in lines.items():
        click.echo(f"{heading:<14}{text}")
