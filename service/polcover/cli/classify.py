"""`polcover classify`."""

from contextlib import ExitStack
from pathlib import Path

import click

from polcover.cli.common import PATH, progress_bar, registry_option
from polcover.cli.scenes import scene_options
from polcover.formats import SceneOptions, open_scene
from polcover.formats.maps import band_writer, label_writer
from polcover.formats.rasters import gdal_window
from polcover.inference.model import load_model
from polcover.inference.tiling import DEFAULT_TILE, classify_window
from polcover.windows import tiles


@click.command("classify")
@click.argument("scene")
@click.option("--model", "reference", required=True, metavar="NAME[:VERSION_OR_ALIAS]")
@click.option("--out", required=True, type=PATH, help="GeoTIFF of labels.")
@click.option("--probabilities", type=PATH, help="GeoTIFF with one band a class.")
@click.option("--tile", default=DEFAULT_TILE, type=click.IntRange(1), help="Side of the windows, in pixels.")
@click.option("--smoothing", type=float, help="The MRF's beta in place of the model's; 0 turns it off.")
@registry_option
@scene_options
def command(
    scene: str,
    reference: str,
    out: Path,
    probabilities: Path | None,
    tile: int,
    smoothing: float | None,
    registry: str,
    reading: SceneOptions,
) -> None:
    """Map a scene."""
    source, model = open_scene(scene, *reading), load_model(reference, registry)
    manifest, grid = model.manifest, (source.shape, source.georeference)
    with ExitStack() as files:
        labels = files.enter_context(
            label_writer(out, *grid, manifest.classes, manifest.unlabelled, manifest.reference)
        )
        bands = probabilities and files.enter_context(
            band_writer(probabilities, *grid, [c.name for c in manifest.classes])
        )
        for window in progress_bar(list(tiles(source.shape, tile, manifest.alignment)), "Classifying"):
            prediction = classify_window(model, source, window, smoothing)
            labels.write(prediction.labels, 1, window=gdal_window(window))
            if bands:
                bands.write(prediction.probabilities, window=gdal_window(window))
    click.echo(f"Wrote {out} with {manifest.reference}")
