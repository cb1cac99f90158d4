"""Maps in a notebook, as xarray data, a Matplotlib plot or a picture with its legend; and models."""

import base64
import html
import importlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rasterio.crs import CRS

from polcover.arrays import Array, Ints
from polcover.errors import InputError
from polcover.geo import grids
from polcover.geo.georeference import Georeference
from polcover.legend import LandClass
from polcover.notes import once
from polcover.outputs.pictures import label_png, label_rgba
from polcover.outputs.summaries import Block, Facts, Table, as_html, note_lines, percent
from polcover.outputs.validation import accuracy_facts, limits, rare_class_warnings

_SHOWN_PIXELS = 640


def library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        extra = "" if package == "geopandas" else ", or polcover with the extra [notebook]"
        raise InputError(f"this needs {package}; install it{extra}") from None


def _north_up(place: Georeference) -> bool:
    return not (place.points or place.transform[1] or place.transform[3])


def dataset(
    images: Mapping[str, Array],
    classes: Sequence[LandClass],
    unlabelled: int,
    place: Georeference | None,
    facts: Mapping[str, Any],
) -> Any:
    """(H, W) and (K, H, W) images as a Dataset that follows the CF conventions, and so rioxarray's."""
    ids = np.array([entry.id for entry in classes], images["labels"].dtype)
    data = library("xarray").Dataset(
        {name: (("class", "y", "x")[-image.ndim :], image) for name, image in images.items()},
        {"class": [entry.name for entry in classes], "class_id": ("class", ids)},
        dict(facts),
    )
    meanings = " ".join("_".join(entry.name.split()) for entry in classes)
    data["labels"].attrs |= {"flag_values": ids, "flag_meanings": meanings, "_FillValue": ids.dtype.type(unlabelled)}
    if not place:
        return data
    (a, b, c, d, e, f), (height, width) = place.transform, images["labels"].shape
    rows, columns = np.arange(height) + 0.5, np.arange(width) + 0.5
    if _north_up(place):
        data.coords.update({"x": ("x", c + a * columns, {"axis": "X"}), "y": ("y", f + e * rows, {"axis": "Y"})})
        if place.crs:
            geographic = CRS.from_wkt(place.crs).is_geographic
            for axis, name, units in (("x", "longitude", "degrees_east"), ("y", "latitude", "degrees_north")):
                projected = {"standard_name": f"projection_{axis}_coordinate"}
                data[axis].attrs |= {"standard_name": name, "units": units} if geographic else projected
    else:
        centres = grids.to_map(place, np.stack(np.meshgrid(columns, rows), -1).reshape(-1, 2))
        x, y = centres.T.reshape(2, height, width)
        data.coords.update({"xc": (("y", "x"), x), "yc": (("y", "x"), y)})
    mapping = {"crs_wkt": place.crs, "spatial_ref": place.crs} if place.crs else {}
    mapping |= {} if place.points else {"GeoTransform": " ".join(map(str, (c, a, b, f, d, e)))}
    data.coords["spatial_ref"] = ((), 0, mapping)
    for name in images:
        data[name].encoding["grid_mapping"] = "spatial_ref"
    return data


def plot(labels: Ints, classes: Sequence[LandClass], place: Georeference | None, title: str, axes: Any) -> Any:
    """The axes are the map's coordinates where rows and columns follow them, and else the pixels'."""
    axes = axes or library("matplotlib.pyplot").subplots(layout="constrained")[1]
    extent = None
    if place and _north_up(place):
        (left, top), (right, bottom) = grids.to_map(place, np.array([(0, 0), labels.shape[::-1]]))
        extent = left, right, bottom, top
    axes.imshow(label_rgba(labels, classes), extent=extent, interpolation="nearest")
    if extent:
        axes.set(xlim=sorted(extent[:2]), ylim=sorted(extent[2:]))
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.locator_params(nbins=4)
    axes.set(title=title, xlabel="x" if extent else "column", ylabel="y" if extent else "row")
    patches = [library("matplotlib.patches").Patch(color=entry.colour) for entry in classes]
    legend = axes.legend(patches, [""] * len(classes), loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text, entry in zip(legend.get_texts(), classes, strict=True):
        text.set(text=entry.name, parse_math=False)  # or else $ starts a formula, and a leading _ hides the class
    return axes


def thumbnail(labels: Ints, classes: Sequence[LandClass]) -> bytes:
    """A PNG of a size that suits a notebook, however large the map is."""
    scale = _SHOWN_PIXELS / max(labels.shape)
    scale = int(scale) or scale
    rows, columns = ((np.arange(max(round(size * scale), 1)) / scale).astype(int) for size in labels.shape)
    return label_png(labels[np.ix_(rows, columns)], classes)


def summary(labels: Ints, classes: Sequence[LandClass], title: str, warnings: Sequence[str]) -> str:
    """HTML with the map, each class's share of the valid pixels, and the warnings."""
    counts = [np.count_nonzero(labels == entry.id) for entry in classes]
    legend = "".join(
        f'<div><span style="color: {entry.colour}">&#9632;</span> {html.escape(entry.name)} '
        f"{count / max(sum(counts), 1):.1%}</div>"
        for entry, count in zip(classes, counts, strict=True)
    )
    picture = base64.b64encode(thumbnail(labels, classes)).decode()
    return (
        '<div class="tex2jax_ignore mathjax_ignore"><div style="display: flex; flex-wrap: wrap; gap: 1em">'
        f'<div><img alt="The map" src="data:image/png;base64,{picture}"></div>'
        f"<div><b>{html.escape(title)}</b>{legend}</div></div>"
        + "".join(f"<p><b>Warning:</b> {html.escape(warning)}.</p>" for warning in warnings)
        + "</div>"
    )


def model_summary(manifest: Any) -> str:
    """HTML with a model's figures, warnings, classes and notes, from its `Manifest`."""
    scores = manifest.scores
    facts = accuracy_facts(scores, bool(manifest.timelines))
    facts["Recipe"] = f"{manifest.recipe['name']}, seed {manifest.seed}"
    blocks: list[Block] = [f"Model {manifest.reference}, trained {manifest.created}", Facts(facts), *limits(scores)]
    blocks += [f"Warning: {warning}." for warning in rare_class_warnings(scores, manifest.recipe.get("balance"))]
    where = "scenes" if scores.get("held_out_scenes") else "regions"
    held_out = scores.get("held_out_scenes") or scores["held_out"]
    tested = held_out["classes"] if held_out else [{"pixels": 0, "recall": None}] * len(manifest.classes)
    rows = [
        (entry.id, entry.name, percent(score["precision"] if score["pixels"] else None), percent(score["recall"]))
        for entry, score in zip(manifest.classes, tested, strict=True)
    ]
    blocks.append(Table(("Id", "Class", f"Precision on held-out {where}", "Recall"), rows, 2))
    return as_html([*blocks, *note_lines(once(manifest.training["notes"]))])
