"""Land-cover maps from polarimetric SAR. The names in `__all__` are the public interface; every module is internal."""

import importlib
import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from polcover.analysis.evaluation import Evaluation, evaluate
    from polcover.analysis.feature_tables import FeatureTable
    from polcover.analysis.registers import parcels
    from polcover.analysis.stratifying import stratify
    from polcover.analysis.suggesting import suggest
    from polcover.client import Client
    from polcover.errors import PolcoverError
    from polcover.inference.model import Model, load_model
    from polcover.inference.prediction import Prediction
    from polcover.scenes import open_scene
    from polcover.training.workflow import train

# onnxruntime's wheels send telemetry unless this is set before they are imported.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__version__ = "0.4.0"
__all__ = [
    "Client",
    "Evaluation",
    "FeatureTable",
    "Model",
    "PolcoverError",
    "Prediction",
    "evaluate",
    "load_model",
    "open_scene",
    "parcels",
    "stratify",
    "suggest",
    "train",
]

# Imported at first use, so that a command loads only what it needs.
_HOMES = {
    "Client": "client",
    "Evaluation": "analysis.evaluation",
    "FeatureTable": "analysis.feature_tables",
    "Model": "inference.model",
    "PolcoverError": "errors",
    "Prediction": "inference.prediction",
    "evaluate": "analysis.evaluation",
    "load_model": "inference.model",
    "open_scene": "scenes",
    "parcels": "analysis.registers",
    "stratify": "analysis.stratifying",
    "suggest": "analysis.suggesting",
    "train": "training.workflow",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'polcover' has no attribute {name!r}")
    return getattr(importlib.import_module(f"polcover.{_HOMES[name]}"), name)
