"""`polcover classify`."""

import math

import click
from click.core import ParameterSource

from polcover.cli.common import PATH, print_notes, print_warnings, progress_bar, registry_option
from polcover.cli.scenes import scene_options
from polcover.cli.within import area_of, within_option
from polcover.geo.windows import DEFAULT_TILE
from polcover.inference.model import load_model
from polcover.inference.scene_run import Run
from polcover.remote import Location
from polcover.scenes import multilooked, open_stored, scene_files
from polcover.scenes.options import SceneOptions
from polcover.smoothing.potts import LARGEST_BETA


@click.command("classify")
@click.argument("scene")
@click.option("--model", "reference", required=True, metavar="NAME[:VERSION_OR_ALIAS]", help="The model to map with.")
@click.option("--out", "labels", required=True, type=PATH, help="GeoTIFF of labels.")
@click.option("--probabilities", type=PATH, help="GeoTIFF with one band a class.")
@click.option(
    "--probability-bits",
    "bits",
    default="32",
    type=click.Choice(["8", "32"]),
    help="With 8, probabilities are stored as bytes from 0 to 255.",
)
@click.option("--confidence", type=PATH, help="GeoTIFF of the largest probability.")
@click.option("--novelty", type=PATH, help="GeoTIFF of the distance from what was labelled; over 1 is outside it.")
@click.option("--detections", type=PATH, help="GeoTIFF of a logistic model's detection images.")
@within_option
@click.option("--tile", default=DEFAULT_TILE, type=click.IntRange(1), help="Side of the windows, in pixels.")
@click.option(
    "--smoothing",
    type=click.FloatRange(0, LARGEST_BETA),
    help="The strength of the MRF, if not the model's own. 0 turns it off.",
)
@registry_option
@click.option("--url", metavar="SERVICE", help="Send the windows to this service.")
@click.option("--token", envvar="POLCOVER_TOKEN", show_envvar=True, help="The service's bearer token.")
@click.option("--concurrency", default=4, type=click.IntRange(1), help="Windows sent to the service at once.")
@click.option("--scheduler", metavar="DASK_ADDRESS", help="Run on this Dask cluster.")
@scene_options
def command(
    scene: str,
    reading: SceneOptions,
    reference: str,
    bits: str,
    within: Location | None,
    tile: int,
    smoothing: float | None,
    registry: str,
    url: str | None,
    token: str | None,
    concurrency: int,
    scheduler: str | None,
    **paths: Location | None,
) -> None:
    """Map a scene of any size.

    To resume a run that was interrupted, give the same command again.

    \b
    Example:
      polcover classify scene.tif --model crops --out map.tif --novelty novelty.tif
    """
    if url and (
        scheduler or click.get_current_context().get_parameter_source("registry") is ParameterSource.COMMANDLINE
    ):
        raise click.UsageError("--url goes with neither --registry nor --scheduler: the service has its own models")
    stored, outputs = open_stored(scene, reading), {name: path for name, path in paths.items() if path}
    source = multilooked(stored, reading.looks)
    scene_files.check_outputs(scene, stored, outputs.values())
    detections, probabilities = "detections" in outputs, "probabilities" in outputs or "confidence" in outputs
    area = area_of(within, source, outputs.values())
    if url:
        from polcover.client import Client

        client = Client(url, token=token, concurrency=concurrency)
        classifier = client.window_classifier(source, reference, smoothing, detections, probabilities)
    else:
        classifier = load_model(reference, registry).window_classifier(source, smoothing, detections)
    card, check = classifier.card, classifier.check
    print_notes(check.notes)
    print_warnings(check.warnings)
    run = Run(scene, reading, outputs, registry, scheduler, smoothing, int(bits), tile)
    outcome = run.write(stored, classifier, area, progress_bar)
    if area:
        click.echo(f"Within {area.count:,} pixels, {area.count / math.prod(source.shape):.1%} of the scene")
    for warning, count in outcome.warnings.items():
        click.echo(f"Warning, for {count} of {outcome.windows} tiles: {warning}.", err=True)
    if novelty := card.novelty:
        share, usual = outcome.counts.novel_share, novelty.training_share
        here = "this area" if area else "this scene"
        click.echo(f"Novel pixels: {share:.1%} of {here}, and about {usual:.0%} of the training scenes")
    print_warnings(outcome.counts.warnings(check.usual_novel_share))
    resumed = f", resuming after {outcome.resumed} of {outcome.windows} tiles" if outcome.resumed else ""
    click.echo(f"Wrote {', '.join(map(str, outputs.values()))} with {classifier.card.reference}{resumed}")
