"""Scoring a map against labels, and against another map."""

from collections.abc import Iterator, Mapping
from typing import Any

from polcover.advice import current_route, option
from polcover.analysis.scoring import score
from polcover.inference.class_maps import MapArgument, open_map
from polcover.labels.arguments import LabelArgument, PathLike, label_source, table_of
from polcover.labels.base import LabelOptions
from polcover.outputs.summaries import Block, Facts, Summarised, Table, note_lines, percent


class Evaluation(Summarised, Mapping[str, Any]):
    """What `evaluate` found: a mapping with the keys of `polcover evaluate --json`, which prints as that command does.

    Accuracies are fractions. The main keys, which are attributes too, are `overall_accuracy`, `average_accuracy`,
    `kappa`, `classes`, `confusion_matrix` and `notes`, with `areas` and `against` if those were asked for.

    Example:
        >>> result = polcover.evaluate("map.tif", "test.gpkg")
        >>> recalls = {entry["name"]: entry["recall"] for entry in result["classes"]}
    """

    def __init__(self, figures: dict[str, Any]) -> None:
        self._figures = figures

    def __getitem__(self, key: str) -> Any:
        return self._figures[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._figures)

    def __len__(self) -> int:
        return len(self._figures)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_figures", ()):
            raise AttributeError(f"this Evaluation has no {name!r}")
        return self._figures[name]

    def summary(self) -> list[Block]:
        blocks = list(_accuracies(self))
        blocks += _areas(self["areas"]) if "areas" in self else ()
        blocks += _comparison(self["against"], self["pixels"]) if "against" in self else ()
        return blocks


def evaluate(
    map: MapArgument,
    labels: LabelArgument,
    *,
    areas: bool = False,
    against: MapArgument | None = None,
    classes: PathLike | Mapping[int, str] | None = None,
    unlabelled: int | None = None,
    attribute: str | None = None,
    label_layer: str | None = None,
) -> Evaluation:
    """Score a map against labels that it was not trained on, as `polcover evaluate` does.

    Args:
        map: The path of a map, or a `Prediction`.
        labels: The true classes: the path of a label file, a GeoDataFrame, a DataFrame of points, an (H, W) array of
            class ids, or the result of `stratify` with its classes filled in. Points of `stratify` are weighted.
        areas: Whether to estimate each class's area. The labels must then be a random sample.
        against: Another map, to learn which of the two is better on these labels.
        classes: The path of a class table, or class names by id.
        unlabelled: The labels' value for no label. By default it is their no-data value, or else 0.
        attribute: The attribute of polygons or points that holds the class.
        label_layer: The layer of a GeoPackage.

    Returns:
        An `Evaluation`.

    Raises:
        PolcoverError: A map or the labels cannot be read, or they do not belong together.

    Example:
        >>> result = polcover.evaluate(prediction, "test.gpkg", against="old.tif")
        >>> is_better = result["against"]["overall_accuracy"]["better"] == "map"
    """
    options = LabelOptions(unlabelled, attribute, label_layer, table_of(classes))
    return evaluate_map(map, labels, options, areas, against)


def evaluate_map(
    source: MapArgument, labels: LabelArgument, options: LabelOptions, areas: bool, against: MapArgument | None
) -> Evaluation:
    maps = [open_map(source, options)]
    if against is not None:
        other = open_map(against, options, "against")
        maps.append(other._replace(name="the other map") if other.name == maps[0].name else other)
    return Evaluation(score(maps, label_source(labels), options, areas))


def _span(interval: list[float] | None) -> str:
    return "{:.1%} to {:.1%}".format(*interval) if interval else "-"


def _accuracies(result: Mapping[str, Any]) -> Iterator[Block]:
    yield f"Labels from {result['labels']}"
    yield from note_lines(result["notes"])
    yield ""
    overall = f"{percent(result['overall_accuracy'])} of {result['pixels']:,} pixels"
    if result["weighted"]:
        yield "Every accuracy is weighted by area. Precision is the user's accuracy, and recall the producer's."
        if "areas" not in result:
            overall += f" (95% interval {_span(result['overall_accuracy_interval'])})"
            yield f"For each class's area, add {option('areas', '' if current_route.get() == 'command' else True)}."
        yield ""
    unscored = result["no_data_pixels"]
    yield Facts(
        {
            "Overall accuracy": overall,
            "Average accuracy": percent(result["average_accuracy"]),
            "Kappa": "-" if result["kappa"] is None else f"{result['kappa']:.4f}",
            "Not scored": f"{unscored:,} labelled pixels that are no-data in the map" if unscored else None,
        }
    )
    yield ""
    classes = result["classes"]
    counted = ["pixels", "regions"] + ["features"] * any(c.get("features", 0) > c["regions"] for c in classes)
    rows = [
        (c["id"], c["name"], *(c[key] for key in counted), percent(c["precision"]), percent(c["recall"]))
        for c in classes
    ]
    yield Table(("Id", "Class", *(key.title() for key in counted), "Precision", "Recall"), rows, 2)
    yield ""
    yield "Confusion matrix: a row is a true class, a column a mapped one"
    counts = [(entry["id"], *row) for entry, row in zip(classes, result["confusion_matrix"], strict=True)]
    yield Table(("", *(str(entry["id"]) for entry in classes)), counts)


def _areas(report: Mapping[str, Any]) -> Iterator[Block]:
    yield ""
    yield f"Areas in {report['unit']}, corrected for map error, with standard errors (SE) and 95% intervals"
    rows = [
        (
            c["id"],
            c["name"],
            c["samples"],
            *(f"{c[key]:,.1f}" for key in ("mapped", "estimated", "standard_error")),
            "{:,.1f} to {:,.1f}".format(*c["interval"]),
            _span(c["precision_interval"]),
            _span(c["recall_interval"]),
        )
        for c in report["classes"]
    ]
    yield Table(("Id", "Class", "Samples", "Mapped", "Estimated", "SE", "95% interval", "Precision", "Recall"), rows, 2)
    accuracy, interval = percent(report["overall_accuracy"]), _span(report["overall_accuracy_interval"])
    yield f"Overall accuracy, weighted by area: {accuracy} (95% interval {interval})"
    yield from note_lines(report["notes"])


def _points(difference: Mapping[str, Any] | None) -> tuple[str, str]:
    """A difference in percentage points with its interval, and whether that shows it."""
    if not difference:
        return "-", ""
    interval = "{:+.1f} to {:+.1f}".format(*(100 * end for end in difference["interval"] or (0, 0)))
    shown = {"map": "better", "other": "worse", None: ""}[difference["better"]]
    return f"{100 * difference['difference']:+.1f} ({interval if difference['interval'] else 'no interval'})", shown


def _comparison(report: Mapping[str, Any], scored: int) -> Iterator[Block]:
    yield ""
    yield f"Comparing {report['map']} with {report['other']}: differences in percentage points, with 95% intervals"
    rows = [(c["id"], c["name"], *_points(c["recall"]), *_points(c["precision"])) for c in report["classes"]]
    yield Table(("Id", "Class", "Recall", "", "Precision", ""), rows, 2)
    if lacking := scored - report["pixels"]:
        yield from note_lines([f"{lacking:,} labelled pixels are no-data in {report['other']}, and are not compared."])
    overall = report["overall_accuracy"]
    accuracies = f"{percent(overall['map'])} against {percent(overall['other'])}"
    yield f"Overall accuracy is {accuracies}, a difference of {_points(overall)[0]}."
    if better := overall["better"]:
        yield f"These labels show that {report[better]} is better than {report['other' if better == 'map' else 'map']}."
    elif not report["differing_pixels"]:
        yield "The two maps give the same class to every labelled pixel."
    elif not overall["interval"]:
        yield "These labels do not show which map is better: they are a single region, and an interval needs two."
    else:
        yield (
            f"These labels do not show which map is better: with {report['cases']:,} separate regions or points, "
            "the difference could be chance."
        )
