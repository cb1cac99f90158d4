"""`polcover stratify`."""

import click

from polcover.cli.common import PATH, print_notes, print_table, seed_option
from polcover.errors import InputError
from polcover.geo.pixel_areas import tally_classes
from polcover.labels.base import LabelOptions
from polcover.outputs.places import SamplePoint, write_places
from polcover.outputs.summaries import percent
from polcover.remote import Location
from polcover.smoothing.potts import MOST_CLASSES
from polcover.text import listed

_USUAL_PRECISION = 4.0


@click.command("stratify")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--out", required=True, type=PATH, help="GeoJSON file of points.")
@click.option("--count", type=click.IntRange(1, 100_000), help="How many points. By default, as --precision needs.")
@click.option(
    "--precision",
    type=click.FloatRange(0.5, 25),
    metavar="POINTS",
    help=f"The wanted 95% margin of the overall accuracy, in percentage points.  [default: {_USUAL_PRECISION:g}]",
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

    Fill in each point's true class, in QGIS for example, and give the file to `evaluate --areas`.

    \b
    Example:
      polcover stratify map.tif --count 500 --out points.geojson
      polcover evaluate map.tif --labels points.geojson --areas
    """
    from polcover.labels.map_windows import read_map
    from polcover.labels.suggested import check_output
    from polcover.training.assessment import stratification

    if count and precision:
        raise click.UsageError("give --count or --precision, not both")
    check_output(out)
    mapped = read_map(map_path, LabelOptions(unlabelled))
    ids = sorted(mapped.classes)
    if not ids:
        raise InputError(f"every pixel of {map_path} is no-data, so there is nothing to sample")
    if len(ids) > MOST_CLASSES:
        raise InputError(f"{map_path} holds {len(ids)} different values, too many to be class ids")
    if count and count < len(ids):
        raise InputError(f"the map has {len(ids)} classes, and each needs a point; give a larger --count")
    tally = tally_classes(mapped.blocks.parts, mapped.blocks.shape, ids, mapped.georeference)
    areas, pixels = tally.areas, tally.pixels.sum(axis=0)
    count = count or stratification.sample_size((precision or _USUAL_PRECISION) / 100, accuracy / 100, areas, pixels)
    points = stratification.allocate(count, areas, pixels)
    drawn = stratification.draw_points(mapped.blocks, tally, points, seed)
    write_places(out, [SamplePoint(*point) for point in drawn.tolist()], mapped.georeference)

    names = [mapped.names.get(class_id, f"class {class_id}") for class_id in ids]
    rows = zip(ids, names, map(percent, areas / areas.sum()), points, strict=True)
    print_table(("Id", "Class", "Share of the map", "Points"), rows, text_columns=2)
    print_notes(mapped.notes)
    if len(drawn) < count:
        print_notes([f"The map has only {len(drawn):,} pixels with a class, and all of them are taken."])
    short = points < pixels.clip(max=stratification.LEAST_POINTS)
    if few := [name for name, is_short in zip(names, short, strict=True) if is_short]:
        print_notes([f"With under {stratification.LEAST_POINTS} points, {listed(few, 20)} will have wide intervals."])
    margin = 100 * stratification.expected_margin(points, areas, accuracy / 100)
    click.echo(
        f"If the map is {accuracy:g}% right, these points measure that to within {margin:.1f} percentage points."
    )
    click.echo(f"Wrote {len(drawn):,} points to {out}. Give each the true class of its pixel, and move none.")
