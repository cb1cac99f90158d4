"""A back-propagation network."""

from typing import Any, Literal

from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt
from sklearn.neural_network import MLPClassifier

from polcover.options import Choices
from polcover.training.classifiers.base import Classifier, TrainingSet
from polcover.training.graph import Graph


class Network(Classifier):
    """A multilayer perceptron trained by Adam. `hidden` has each layer's width, and `decay` is the L2 penalty."""

    name: str = "network"
    hidden: Choices[PositiveInt] = (64,)
    activation: Literal["relu", "logistic", "tanh"] = "relu"
    decay: NonNegativeFloat = 0.01
    learning_rate: PositiveFloat = 0.003
    epochs: PositiveInt = 200

    def estimator(self, training: TrainingSet) -> Any:
        return MLPClassifier(
            self.hidden,
            self.activation,
            alpha=self.decay,
            learning_rate_init=self.learning_rate,
            max_iter=self.epochs,
            random_state=training.seed,
        )

    def export(self, estimator: Any, graph: Graph, x: str) -> str:
        return graph.stock(estimator, x)
