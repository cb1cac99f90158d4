"""`polcover stratify`."""

import click

from polcover.cli.common import PATH, print_blocks, seed_option
from polcover.remote import Location


@click.command("stratify")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--out", required=True, type=PATH, help="A GeoJSON or CSV file of points.")
@click.option("--count", type=click.IntRange(1, 100_000), help="How many points. By default, as --precision needs.")
@click.option(
    "--precision",
    type=click.FloatRange(0.5, 25),
    metavar="POINTS",
    help="The wanted 95% margin of the overall accuracy, in percentage points.  [default: 4]",
)
@click.option(
    "--accuracy", default=80.0, type=click.FloatRange(10, 100), metavar="PERCENT", help="The accuracy that you expect."
)
@click.option("--unlabelled", type=int, help="The map's value of no class, if it has no no-data value and is not 0.")
@seed_option
def command(
    map_path: Location,
    out: Location,
    count: int | None,
    precision: float | None,
    accuracy: float,
    unlabelled: int | None,
    seed: int,
) -> None:
    """Draw random points in each class of a map, to measure its accuracy and areas.

    Fill in each point's true class, in QGIS or a spreadsheet, and give the file to `evaluate --areas`. Keep the
    attributes `stratum` and `stratum_area`, which weight the points.

    \b
    Example:
      polcover stratify map.tif --count 500 --out points.geojson
      polcover evaluate map.tif --labels points.geojson --areas
    """
    from polcover.analysis.stratifying import stratify
    from polcover.labels.suggested import check_output

    check_output(out)
    points = stratify(map_path, count, precision=precision, accuracy=accuracy, unlabelled=unlabelled, seed=seed)
    points.save(out)
    print_blocks(points.summary())
    click.echo(f"Wrote {len(points):,} points to {out}. Give each the true class of its pixel, and move none.")
