"""A fitted model as ONNX, and the check that the two agree."""

import numpy as np

from polcover.arrays import Floats
from polcover.errors import ExportError
from polcover.inference.session import DETECTIONS, INPUT, PROBABILITIES, TOLERANCE, Session
from polcover.training.assessment.calibration import Calibration
from polcover.training.fitting import Fitted
from polcover.training.graph import Graph


def to_onnx(fitted: Fitted, calibration: Calibration | None = None) -> bytes:
    graph, classes = Graph(), len(fitted.estimator.classes_)
    x = fitted.scaling.export(graph, INPUT) if fitted.scaling else INPUT
    probabilities = fitted.classifier.export(fitted.estimator, graph, x)
    if fitted.levels:
        probabilities = fitted.levels.export(graph, probabilities, INPUT)
    if calibration:
        probabilities = calibration.export(graph, probabilities, classes)
    detections = fitted.classifier.export_detections(fitted.estimator, graph, x)
    outputs = {PROBABILITIES: probabilities} | ({DETECTIONS: detections} if detections else {})
    return graph.serialise(len(fitted.columns), classes, outputs)


def check_export(fitted: Fitted, onnx: bytes, x: Floats, calibration: Calibration | None = None) -> float:
    """The largest difference between the export's outputs and the estimator's, which must be within tolerance."""
    session, expected = Session(onnx), fitted.predict(x)
    if calibration:
        expected[PROBABILITIES] = calibration.apply(expected[PROBABILITIES])
    error = float(np.max([abs(session.run(x, name) - output).max() for name, output in expected.items()]))
    if not error <= TOLERANCE:
        raise ExportError(
            f"the ONNX export of the {fitted.classifier.name} classifier differs from the fitted one by {error:.2g}, "
            f"over the limit of {TOLERANCE:g}; nothing was published"
        )
    return error
