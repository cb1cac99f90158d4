"""`polcover parcels`."""

import click

from polcover.cli.common import PATH, print_blocks, progress_bar
from polcover.errors import InputError
from polcover.files import check_uploads
from polcover.labels.class_table import read_class_table
from polcover.remote import Location


@click.command("parcels")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--polygons", required=True, type=PATH, help="The parcels, in any format that labels may have.")
@click.option("--out", required=True, type=PATH, help="A GeoPackage, GeoParquet or CSV file.")
@click.option("--probabilities", type=PATH, help="The map's probabilities, whose means then decide.")
@click.option(
    "--declared",
    metavar="ATTRIBUTE",
    help="The attribute that holds each parcel's declared class. Adds agrees, declared_share and second.",
)
@click.option("--layer", "--label-layer", metavar="NAME", help="The layer of a GeoPackage.")
@click.option("--classes", type=PATH, help="A class table, which names or merges the map's classes.")
def command(
    map_path: Location,
    polygons: Location,
    out: Location,
    probabilities: Location | None,
    declared: str | None,
    layer: str | None,
    classes: Location | None,
) -> None:
    """Give each parcel its class, confidence and shares.

    Every feature and attribute is kept. To check declarations that trained the model, use `train --held-out` instead.

    \b
    Example:
      polcover classify scene.tif --model crops --out map.tif --probabilities p.tif
      polcover parcels map.tif --polygons register.gpkg --probabilities p.tif --out parcels.gpkg
      polcover parcels map.tif --polygons register.gpkg --declared crop --out checked.csv
    """
    from polcover.analysis.registers import parcel_table, read_register
    from polcover.outputs import tables

    tables.check_format(out)
    check_uploads(out)
    table, register = read_class_table(classes) if classes else None, read_register(polygons, layer)
    if out.resolve() in {path.resolve() for path in (polygons, register.file, classes) if path}:
        raise InputError(f"{out} is one of the inputs, and would be lost; choose another --out")
    result = parcel_table(map_path, register, probabilities, table, declared, progress_bar)
    result.save(out)
    print_blocks(result.summary())
    basis = "their mean probabilities" if probabilities else "their pixels' classes"
    click.echo(f"Wrote {len(result):,} parcels to {out}, by {basis}")
