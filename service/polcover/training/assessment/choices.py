"""Making a recipe's choices by held-out validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from polcover.arrays import Doubles, Ints
from polcover.progress import Progress, silent
from polcover.training.assessment.candidates import Candidates
from polcover.training.assessment.intervals import standard_error
from polcover.training.data.patch_size import Patches
from polcover.training.recipe import Recipe

# To replace the cautious option, another must score this much more, and be 95% sure not to be over a point worse.
_LEAST_GAIN, _STANDARD_ERRORS, _TOLERATED_LOSS = 0.0025, 1.645, 0.01

NO_SAMPLES = np.empty(0, int)


class Settled(NamedTuple):
    """A recipe with no choice left open, and a record of each choice for the manifest."""

    recipe: Recipe
    record: Sequence[dict[str, Any]]


class _Outcomes(NamedTuple):
    """For each held-out sample: 1 if it was mapped right, its share of the score, and its region."""

    right: Doubles
    weights: Doubles
    regions: Ints

    @property
    def score(self) -> float:
        return float(np.average(self.right, weights=self.weights))


def make_choices(
    candidates: Candidates, recipe: Recipe, patch_size: int, unseen: Ints = NO_SAMPLES, progress: Progress = silent
) -> Settled:
    """Take the choices in turn. The samples `unseen` have no say, so that they can test the result."""
    settled, record = recipe.without_choices(), []
    patches = Patches.of(candidates.pool, patch_size)
    for choice in progress(list(recipe.choices), "Choosing settings") if recipe.choices else ():
        options, cautious = recipe.options_for(choice, patches), recipe.cautious_option(choice, patches)
        variants = {label: settled.with_option(option) for label, option in options.items()}
        outcomes = {label: _outcomes(candidates, variant, unseen) for label, variant in variants.items()}
        tested = {label: outcome for label, outcome in outcomes.items() if len(outcome.right)}
        chosen, reason = _decide(tested, cautious, patches.labelled)
        if (first := next(iter(options))) != cautious:
            needed = options[first].least_patch
            reason += f" Patches are about {patch_size} pixels wide, and '{first}' is cautious only from {needed}."
        if untried := [f"'{label}'" for label in recipe.choices[choice] if label not in options]:
            reason += f" Not tried, with about {patches.per_class:.0f} labelled patches a class: {', '.join(untried)}."
        scores = {label: tested[label].score if tested else None for label in options}
        record.append({"choice": choice, "chosen": chosen, "cautious": cautious, "reason": reason, "scores": scores})
        settled = variants[chosen]
    return Settled(settled, record)


def _decide(outcomes: dict[str, _Outcomes], cautious: str, patches: float) -> tuple[str, str]:
    """The best of the options that clearly beat the cautious one on the same samples, and the reason in words.

    Two options may agree on a few labelled patches and differ on the next, so a patch's worth is added to the error.
    """
    if not outcomes:
        return cautious, "Nothing could be held out, so this is the cautious option."
    base, gains = outcomes[cautious], {}
    for label, other in outcomes.items():
        gain = other.score - base.score
        error = np.hypot(standard_error(other.right - base.right, base.weights, base.regions), 1 / patches)
        if gain > max(_STANDARD_ERRORS * error - _TOLERATED_LOSS, _LEAST_GAIN):
            gains[label] = gain
    if not gains:
        return cautious, "This is the cautious option, and no other was clearly better on held-out ground."
    best = max(gains, key=gains.__getitem__)
    return best, f"On held-out ground it was {100 * gains[best]:.1f} points better than '{cautious}', the cautious one."


def _outcomes(candidates: Candidates, recipe: Recipe, unseen: Ints) -> _Outcomes:
    """The score is the mean of overall and average accuracy, so that small classes count.

    Held-out regions and held-out scenes have an equal say in it.
    """
    pool = candidates.pool
    maps = [fold_map.without(unseen) for fold_map in candidates.maps(recipe)] if candidates.folds else []
    parts = [_Outcomes(np.empty(0), np.empty(0), NO_SAMPLES)]
    for split in filter(None, (candidates.by_region, candidates.by_scene)):
        test = np.concatenate([maps[index].test for index in split])
        labels = np.concatenate([maps[index].labels for index in split])
        y, weight = pool.y[test], pool.weight[test]
        areas = np.bincount(y, weight)
        shares = weight / areas.sum() + weight / areas[y] / np.count_nonzero(areas)
        parts.append(_Outcomes((labels == y).astype(np.float64), shares, pool.region[test]))
    return _Outcomes(*map(np.concatenate, zip(*parts, strict=True)))
