"""A model version's report: one HTML page that needs no other file."""

import base64
import math
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from polcover import matrices
from polcover.arrays import Array
from polcover.features.plan import describe
from polcover.inference.model import Model
from polcover.notes import is_doubtful, once
from polcover.outputs.pictures import encode, label_picture, pauli_picture
from polcover.outputs.validation import has_few_regions, rare_class_warnings, why_no_interval
from polcover.registry.manifest import Manifest
from polcover.scene import Scene
from polcover.timeline import Timeline

_LONGEST_SIDE = 1200
# Confidence from 0 to 1, dark to light.
_RAMP = np.array([[40, 11, 84], [137, 34, 106], [221, 81, 58], [250, 176, 25], [252, 253, 190]])
_NOVELTY_STOPS = (0, 1, 1.001, 2)
_NOVELTY_RAMP = np.array([[255, 255, 255], [150, 160, 175], [250, 160, 40], [170, 20, 30]])


def render(model: Model, scene: Scene) -> bytes:
    """The report, with pictures of `scene`."""
    manifest, prediction = model.manifest, model.classify_tile(scene)
    stops = np.linspace(0, 1, len(_RAMP))
    confidence = np.stack([np.interp(prediction.confidence, stops, channel) for channel in _RAMP.T], axis=-1)
    selection, notes = manifest.training["selection"], once(manifest.training["notes"])
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["percent"] = lambda value: "n/a" if value is None else f"{100 * value:.1f}%"
    template = environment.from_string((resources.files(__package__) / "report.html").read_text(encoding="utf-8"))
    return template.render(
        model=manifest,
        few_regions=has_few_regions(manifest.scores["held_out"]),
        doubts=[note for note in notes if is_doubtful(note)],
        notes=[note for note in notes if not is_doubtful(note)],
        why_no_interval=why_no_interval,
        warnings=rare_class_warnings(manifest.scores, manifest.recipe.get("balance")),
        layers=describe(manifest.features.layers, manifest.timelines),
        courses=[chart for timeline in manifest.timelines for chart in _courses(manifest, timeline)],
        pauli=_data_url(pauli_picture(scene), "JPEG"),
        labels=_data_url(label_picture(prediction.labels, manifest.classes), "PNG"),
        confidence=_data_url((confidence * scene.valid[..., None]).astype(np.uint8), "JPEG"),
        novelty=None if prediction.novelty is None else _data_url(novelty_picture(prediction.novelty), "JPEG"),
        novel_share=prediction.novel_share,
        ramp=", ".join("#" + bytes(colour.tolist()).hex() for colour in _RAMP),
        selection=selection,
        curve=_curve(selection["curve"]) if selection["curve"] else None,
    ).encode()


def novelty_picture(novelty: Array) -> Array:
    """From white to grey up to 1, and from orange to dark red beyond it. No-data is black."""
    channels = [np.interp(novelty, _NOVELTY_STOPS, channel) for channel in _NOVELTY_RAMP.T]
    return (np.stack(channels, axis=-1) * (novelty > 0)[..., None]).astype(np.uint8)


def _data_url(picture: Array, image_format: str) -> str:
    stride = math.ceil(max(picture.shape[:2]) / _LONGEST_SIDE)
    data = base64.b64encode(encode(np.ascontiguousarray(picture[::stride, ::stride]), image_format))
    return f"data:image/{image_format.lower()};base64,{data.decode()}"


def _courses(manifest: Manifest, timeline: Timeline) -> Iterator[dict[str, Any]]:
    """For each channel, every class's mean level at each step, as points in the unit square."""
    kind, first = manifest.features.layers[timeline.layers[0]], timeline.layers[0]
    planes = matrices.diagonal(matrices.ORDER[kind])
    named = next(layer.channels for layer in manifest.trained_layers if layer.name == first)
    channels = named if kind in ("C2", "I") and named else [matrices.plane_names(kind)[plane] for plane in planes]
    means = np.array([manifest.class_means[layer] for layer in timeline.layers])
    for channel, plane in zip(channels, planes, strict=True):
        levels, title = means[..., plane].T, "values"
        if kind != matrices.VALUES:
            levels, title = 10 * np.log10(np.maximum(levels, 1e-10)), f"{channel}, dB"
        low, high = math.floor(levels.min()), math.floor(levels.max()) + 1
        yield {
            "title": title if len(manifest.timelines) == 1 else f"{timeline.series}: {title}",
            "low": low,
            "high": high,
            "lines": [
                list(zip(np.linspace(0, 1, timeline.steps), (row - low) / (high - low), strict=True)) for row in levels
            ],
            "days": [timeline.day_at(share * timeline.step_offsets[-1]) for share in (0, 0.5, 1)],
        }


def _curve(steps: Sequence[tuple[str, float]]) -> dict[str, Any]:
    """The steps as points in the unit square, and the values at its bottom and top."""
    values = [value for _, value in steps]
    low, high = math.floor(min(values)), math.floor(max(values)) + 1
    points = [
        {"x": (index + 0.5) / len(steps), "y": (value - low) / (high - low), "label": label, "value": value}
        for index, (label, value) in enumerate(steps)
    ]
    return {"points": points, "low": low, "high": high}
