"""What every feature selector offers."""

from collections.abc import Sequence
from typing import NamedTuple

from polcover.options import Options
from polcover.training.classifiers.base import Classifier, Task


class Selection(NamedTuple):
    """The chosen columns, and the way there: the `criterion`'s value after each step, with the step's description.

    A selector that also settles the classifier's settings returns them as `classifier`.
    """

    columns: Sequence[int]
    criterion: str = ""
    curve: Sequence[tuple[str, float]] = ()
    classifier: Classifier | None = None


class Selector(Options):
    """The selector that keeps every feature, and the base of the others."""

    name: str = "all"

    def select(self, task: Task, classifier: Classifier) -> Selection:
        return Selection(range(len(task.features)))
