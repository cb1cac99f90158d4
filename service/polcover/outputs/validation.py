"""A model's `scores` in words, for the summary of training, the report and a notebook."""

from collections.abc import Mapping
from typing import Any

from polcover.advice import option
from polcover.outputs.summaries import percent
from polcover.text import listed

Scores = Mapping[str, Any]

# Under this many regions a class, a figure is called low unless it is over this accuracy.
_ENOUGH_REGIONS, _HIGH_ACCURACY = 4, 0.95
# Under this recall, a class is all but missing from the map.
_LEAST_RECALL = 0.2
_UNCHECKED = "this and the next figure are too high if the scenes overlap, which was not checked"
# What each figure's interval counts as independent cases.
_CASES = {"held_out": "region", "held_out_scenes": "area", "held_out_dates": "scene"}


def left_out(figures: Scores | None) -> list[str]:
    """The names of the classes of which the figures tested no pixel."""
    return [entry["name"] for entry in figures["classes"] if entry["recall"] is None] if figures else []


def without(names: list[str], most: int = 8) -> str:
    return f" without {listed(names, most)}" if names else ""


def has_few_regions(figures: Scores | None) -> bool:
    """Whether each fold had to do without so much of the labels that the figure is probably too low."""
    if not figures or "regions" not in figures or figures["overall_accuracy"] > _HIGH_ACCURACY:
        return False
    return bool(figures["regions"] < _ENOUGH_REGIONS * (len(figures["classes"]) - len(left_out(figures))))


def why_no_interval(key: str) -> str:
    return f"only one {_CASES[key]} could be tested, and an interval needs two"


def _figure(scores: Scores, key: str) -> str:
    figures = scores[key]
    if interval := figures.get("interval"):
        doubt = f"95% interval {interval[0]:.0%} to {interval[1]:.0%}"
    elif "interval" in figures:
        doubt = f"no interval: {why_no_interval(key)}"
    else:
        spread = "" if figures["spread"] is None else f"spread over folds {percent(figures['spread'])}; "
        doubt = f"{spread}no interval: the release that trained it measured none"
    overall = percent(figures["overall_accuracy"]) + without(left_out(figures))
    return f"{overall} ({doubt}), class average {percent(figures['average_accuracy'])}"


def accuracy_facts(scores: Scores, is_series: bool) -> dict[str, str | None]:
    """Each figure by its heading. Where scenes are series, those of one area are seasons and not dates."""
    facts: dict[str, str | None] = {}
    if scores.get("held_out_scenes"):
        # Only manifests with the key for dates come from folds of ground.
        promise = "expect this on a new scene" if "held_out_dates" in scores else _UNCHECKED
        facts["Held-out scenes"] = f"{_figure(scores, 'held_out_scenes')}; {promise}"
    if scores.get("held_out_dates"):
        time, promise = ("seasons", "in another season") if is_series else ("dates", "on another date")
        facts[f"Held-out {time}"] = f"{_figure(scores, 'held_out_dates')}; expect this {promise} of the same area"
    facts["Held-out regions"] = (
        _figure(scores, "held_out") if scores["held_out"] else "not measured: no class has two regions far enough apart"
    )
    facts["Random pixels"] = "not measured"
    if random := scores["random_split"]:
        overall = percent(random["overall_accuracy"]) + without(left_out(random))
        facts["Random pixels"] = f"{overall} (optimistic: test pixels lie next to training pixels)"
    return facts


def limits(scores: Scores) -> list[str]:
    """Sentences on what the figures do not show."""
    sentences = [
        f"{sentence}: {', '.join(names)}."
        for key, sentence in (
            ("held_out_scenes", "In too few scenes to hold out, so not in the figure for scenes"),
            ("held_out", "Too few regions to hold out, so not in the figure for regions"),
        )
        if (names := left_out(scores.get(key)))
    ]
    few = "With so few regions a class, each fold lacks much of the labels, and its figure may be too low."
    return sentences + [few] * has_few_regions(scores["held_out"])


def rare_class_warnings(scores: Scores, balance: float | None = None) -> list[str]:
    """A warning of the classes that held-out maps hardly find, with the lowest recall that any figure gives each."""
    recalls: dict[str, float] = {}
    for figures in filter(None, map(scores.get, _CASES)):
        for entry in figures["classes"]:
            if entry["recall"] is not None and entry["recall"] < recalls.get(entry["name"], _LEAST_RECALL):
                recalls[entry["name"]] = entry["recall"]
    if not recalls:
        return []
    names = listed([f"{name} ({recalls[name]:.0%})" for name in sorted(recalls, key=recalls.__getitem__)], 40)
    these = "these classes" if len(recalls) > 1 else "this class"
    cure = f"Label more of {these}, or merge what looks alike in a class table"
    if balance != 1:
        cure = f"To favour rare classes, train with {option('balance', 1)}; or label more of {these}"
    return [f"held-out maps find under {_LEAST_RECALL:.0%} of {names}. {cure}"]
