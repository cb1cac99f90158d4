"""Drawing a random sample from each class of a map."""

from polcover.advice import option
from polcover.analysis.checks import LARGEST_SEED, check_range
from polcover.analysis.feature_tables import FeatureTable, PointTable
from polcover.analysis.samples import tally_of
from polcover.errors import InputError
from polcover.geo.pixel_areas import SQUARE_METRES_A_HECTARE, has_areas
from polcover.inference.class_maps import MapArgument, open_map
from polcover.labels.base import LabelOptions
from polcover.outputs.places import SamplePoint, columns_of
from polcover.outputs.summaries import Block, Table, note_lines, percent
from polcover.smoothing.potts import MOST_CLASSES
from polcover.text import listed
from polcover.training.assessment import stratification
from polcover.training.assessment.stratification import LEAST_POINTS, MOST_POINTS

_USUAL_PRECISION = 4.0


def stratify(
    map: MapArgument,
    count: int | None = None,
    *,
    precision: float | None = None,
    accuracy: float = 80.0,
    unlabelled: int | None = None,
    seed: int = 0,
) -> FeatureTable:
    """Draw random points in each class of a map, to measure its accuracy and areas, as `polcover stratify` does.

    Args:
        map: The path of a map, or a `Prediction`.
        count: How many points. By default, as many as `precision` needs.
        precision: The wanted 95% margin of the overall accuracy, in percentage points. It is 4 unless given.
        accuracy: The accuracy that you expect, in percent. A better map needs fewer points.
        unlabelled: The map's value of no class, if it has no no-data value and is not 0.
        seed: Seeds the draw.

    Returns:
        A `FeatureTable` of points in random order, with `row`, `column`, `stratum`, `stratum_area` and a blank `class`.
        Fill that in, here or in the file that `save` writes, and give the points to `evaluate`.

    Raises:
        PolcoverError: The map cannot be read, or has nothing to sample.

    Example:
        >>> polcover.stratify(prediction, count=500).save("points.csv")
    """
    if count is not None and precision is not None:
        raise InputError(f"give {option('count')} or {option('precision')}, not both")
    precision = _USUAL_PRECISION if precision is None else precision
    check_range("count", 1 if count is None else count, 1, MOST_POINTS, whole=True)
    check_range("precision", precision, 0.5, 25)
    check_range("accuracy", accuracy, 10, 100)
    check_range("seed", seed, 0, LARGEST_SEED, whole=True)
    mapped, _, name = open_map(map, LabelOptions(unlabelled))
    if not (ids := sorted(mapped.classes)):
        raise InputError(f"every pixel of {name} is no-data, so there is nothing to sample")
    if len(ids) > MOST_CLASSES:
        raise InputError(f"{name} holds {len(ids)} different values, too many to be class ids")
    if count and count < len(ids):
        raise InputError(f"the map has {len(ids)} classes, and each needs a point; give a larger {option('count')}")
    tally = tally_of(mapped)
    areas, pixels = tally.areas, tally.pixels.sum(axis=0)
    count = count or stratification.sample_size(precision / 100, accuracy / 100, areas, pixels)
    points = stratification.allocate(count, areas, pixels)
    unit = SQUARE_METRES_A_HECTARE if has_areas(mapped.georeference) else 1
    area_of = {class_id: max(round(area * unit), 1) for class_id, area in zip(ids, areas.tolist(), strict=True)}
    drawn = stratification.draw_points(mapped.blocks, tally, points, seed).tolist()
    sample = [SamplePoint(row, column, stratum, area_of[stratum]) for row, column, stratum in drawn]

    names, notes = [mapped.names.get(class_id, f"class {class_id}") for class_id in ids], list(mapped.notes)
    if len(drawn) < count:
        notes.append(f"The map has only {len(drawn):,} pixels with a class, and all of them are taken.")
    if few := [name for name, short in zip(names, points < pixels.clip(max=LEAST_POINTS), strict=True) if short]:
        notes.append(f"With under {LEAST_POINTS} points, {listed(few, 20)} will have wide intervals.")
    rows = zip(ids, names, (percent(share) for share in areas / areas.sum()), points, strict=True)
    margin = 100 * stratification.expected_margin(points, areas, accuracy / 100)
    summary: list[Block] = [
        Table(("Id", "Class", "Share of the map", "Points"), list(rows), 2),
        *note_lines(notes),
        f"If the map is {accuracy:g}% right, these points measure that to within {margin:.1f} percentage points.",
    ]
    return PointTable(columns_of(sample), mapped.georeference, notes, summary)
