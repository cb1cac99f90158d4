"""A fitted model as ONNX, and the check that the two agree."""

from dataclasses import replace

import numpy as np

from polcover.arrays import Floats
from polcover.errors import ExportError
from polcover.inference.forest import VOTES, Forest
from polcover.inference.session import DETECTIONS, INPUT, PROBABILITIES, TOLERANCE, Session
from polcover.training.assessment.calibration import Calibration
from polcover.training.classifiers.trees import as_arrays
from polcover.training.fitting import Fitted
from polcover.training.graph import Graph
from polcover.training.scaling import LIMIT


def to_onnx(fitted: Fitted, calibration: Calibration | None = None) -> bytes:
    graph, classes = Graph(), len(fitted.estimator.classes_)
    x = fitted.scaling.export(graph, INPUT) if fitted.scaling else INPUT
    probabilities = _adjusted(graph, fitted.classifier.export(fitted.estimator, graph, x), fitted, calibration)
    detections = fitted.classifier.export_detections(fitted.estimator, graph, x)
    outputs = {PROBABILITIES: probabilities} | ({DETECTIONS: detections} if detections else {})
    return graph.serialise(len(fitted.columns), classes, outputs)


def to_forest(fitted: Fitted, calibration: Calibration | None = None) -> Forest | None:
    """The same model for the faster kernel, if it is a forest."""
    if not (trees := fitted.classifier.trees_of(fitted.estimator)):
        return None
    graph, features, classes = Graph(), len(fitted.columns), len(fitted.estimator.classes_)
    nodes, roots, leaves = as_arrays(trees)
    # A product drops the padding and takes the mean in one step.
    mean = graph.op("MatMul", VOTES, np.eye(leaves.shape[1], classes, dtype=np.float32) / len(trees))
    shown = np.array(fitted.levels.columns if fitted.levels else [], np.uint32)
    levels = fitted.levels and fitted.levels._replace(columns=np.arange(len(shown)))
    outputs = {PROBABILITIES: _adjusted(graph, mean, replace(fitted, levels=levels), calibration)}
    head = graph.serialise(len(shown), classes, outputs, **{VOTES: leaves.shape[1]})
    offset, scale = fitted.scaling or (np.zeros(features, np.float32), np.ones(features, np.float32))
    limit = np.array([LIMIT if fitted.scaling else np.inf], np.float32)
    return Forest(nodes, roots, leaves, offset, scale, limit, np.frombuffer(head, np.uint8), shown)


def to_session(fitted: Fitted, calibration: Calibration | None = None) -> Session:
    """The model as the server will run it."""
    return Session(to_forest(fitted, calibration) or to_onnx(fitted, calibration))


def _adjusted(graph: Graph, probabilities: str, fitted: Fitted, calibration: Calibration | None) -> str:
    if fitted.levels:
        probabilities = fitted.levels.export(graph, probabilities, INPUT)
    return calibration.export(graph, probabilities, fitted.rarity) if calibration else probabilities


def check_export(fitted: Fitted, exported: bytes | Forest, x: Floats, calibration: Calibration | None = None) -> float:
    """The largest difference between the export's outputs and the estimator's, which must be within tolerance."""
    session, expected = Session(exported), fitted.predict(x)
    if calibration:
        expected[PROBABILITIES] = calibration.apply(expected[PROBABILITIES], fitted.rarity)
    error = float(np.max([abs(session.run(x, name) - output).max() for name, output in expected.items()]))
    if not error <= TOLERANCE:
        raise ExportError(
            f"the ONNX export of the {fitted.classifier.name} classifier differs from the fitted one by {error:.2g}, "
            f"over the limit of {TOLERANCE:g}; nothing was published"
        )
    return error
