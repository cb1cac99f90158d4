"""`polcover parcels`."""

from collections import Counter
from collections.abc import Mapping

import click

from polcover.arrays import Array
from polcover.cli.common import PATH, print_notes, print_table, progress_bar
from polcover.errors import InputError
from polcover.files import check_uploads
from polcover.labels.class_table import read_class_table
from polcover.labels.vector_layers import VectorLayer
from polcover.outputs.summaries import percent
from polcover.remote import Location
from polcover.text import listed


@click.command("parcels")
@click.argument("map_path", metavar="MAP", type=PATH)
@click.option("--polygons", required=True, type=PATH, help="The parcels, in any format that labels may have.")
@click.option("--out", required=True, type=PATH, help="A GeoPackage, GeoParquet or CSV file.")
@click.option("--probabilities", type=PATH, help="The map's probabilities, whose means then decide.")
@click.option("--layer", "--label-layer", metavar="NAME", help="The layer of a GeoPackage.")
@click.option("--classes", type=PATH, help="A class table, which names or merges the map's classes.")
def command(
    map_path: Location,
    polygons: Location,
    out: Location,
    probabilities: Location | None,
    layer: str | None,
    classes: Location | None,
) -> None:
    """Give each parcel its class, confidence and shares.

    Every feature and attribute is kept.

    \b
    Example:
      polcover classify scene.tif --model crops --out map.tif --probabilities p.tif
      polcover parcels map.tif --polygons register.gpkg --probabilities p.tif --out parcels.gpkg
    """
    from polcover.inference.parcels import classify_parcels
    from polcover.outputs import tables

    tables.check_format(out)
    check_uploads(out)
    table, register = read_class_table(classes) if classes else None, _register(polygons, layer)
    if out.resolve() in {path.resolve() for path in (polygons, register.file, classes) if path}:
        raise InputError(f"{out} is one of the inputs, and would be lost; choose another --out")
    result = classify_parcels(register, map_path, probabilities, table, progress_bar)
    added = result.columns()
    tables.write_table(out, register.geometries, _joined(register, added, result.notes), register.crs)
    counts, rows = Counter(added["predicted"]), []
    for name in result.names:
        chosen = added["predicted"] == name
        confidence = percent(added["confidence"][chosen].mean() if counts[name] else None)
        rows.append((name, f"{counts[name]:,}", f"{result.pixels[chosen].sum():,}", confidence))
    print_table(("Predicted", "Parcels", "Pixels", "Mean confidence"), rows)
    print_notes(result.notes)
    basis = "their mean probabilities" if probabilities else "their pixels' classes"
    click.echo(f"Wrote {len(result.pixels):,} parcels to {out}, by {basis}")


def _register(path: Location, layer: str | None) -> VectorLayer:
    from polcover.labels.layer_choice import filled_layers
    from polcover.labels.reading import RasterFile, open_labels

    if isinstance(file := open_labels(path), RasterFile):
        raise InputError(f"{path} is a raster, but --polygons needs polygons")
    if layer and file.layer and layer.lower() != file.layer.lower():
        raise InputError(f"the layer is named twice, as {file.layer!r} and by --layer; leave one out")
    first, *others = layers = filled_layers(file._replace(layer=layer or file.layer))
    if others:
        raise InputError(f"{path} has the layers {listed([layer.name for layer in layers])}; name one with --layer")
    if first.file.suffix.lower() == ".shp" and first.lacks(".dbf"):
        raise InputError(f"{first.file.with_suffix('.dbf').name}, which holds the attributes of {path}, is missing")
    return first


def _joined(register: VectorLayer, added: Mapping[str, Array], notes: list[str]) -> dict[str, Array]:
    """The register's attributes and then the new ones. An attribute whose name is taken gets a number."""
    from polcover.outputs.tables import free_name

    given, kept = {**register.extras, **register.values}, dict[str, Array]()
    for heading, column in given.items():
        name = heading
        if free_name(heading, [*added, *kept]) != heading:
            name = free_name(heading, [*added, *kept, *given])
            notes.append(f"The attribute {heading!r} is kept as {name!r}, since its name is taken.")
        kept[name] = column
    return kept | dict(added)
