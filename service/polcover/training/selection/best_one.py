"""Choosing one feature of a family, as Huang (2017) chooses a principal component."""

from polcover.training.classifiers import AnyClassifier
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.classifiers.discriminant import Discriminant
from polcover.training.selection.base import Selection, Selector, columns_of


class BestOne(Selector):
    """Keep every other feature, and the one of `family` with which the `judge` is most accurate."""

    name: str = "best-one"
    family: str = "gabor"
    judge: AnyClassifier = Discriminant()

    def select(self, training: TrainingSet, classifier: Classifier) -> Selection:
        candidates = columns_of(training, self.family)
        others = [column for column in range(len(training.features)) if column not in candidates]
        parts = [training.columns([*others, column]) for column in candidates]
        accuracies = [100 * self.judge.tuned(part).held_out_accuracy(part) for part in parts]
        curve = [(training.features[column], accuracy) for column, accuracy in zip(candidates, accuracies, strict=True)]
        return Selection(sorted([*others, candidates[accuracies.index(max(accuracies))]]), "Accuracy, %", curve)

    def without(self, family: str) -> Selector:
        return Selector() if family == self.family else self
