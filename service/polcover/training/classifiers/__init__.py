"""Classifiers, by the names that recipes use."""

from typing import Annotated

from pydantic import SerializeAsAny

from polcover.options import one_of
from polcover.training.classifiers.base import Classifier
from polcover.training.classifiers.forests import ExtraTrees, RandomForest

CLASSIFIERS: dict[str, type[Classifier]] = {
    "extra-trees": ExtraTrees,
    "random-forest": RandomForest,
}

AnyClassifier = Annotated[SerializeAsAny[Classifier], one_of("classifier", CLASSIFIERS)]
