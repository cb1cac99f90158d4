"""A trained model, and the files that the registry holds of it."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.metadata import version as installed_version
from typing import Any

import h5py
import numpy as np

from polcover import __version__
from polcover.features.novelty import Novelty
from polcover.geo.windows import round_up
from polcover.inference.forest import Forest
from polcover.inference.model import Model
from polcover.inference.session import INPUT, Session
from polcover.matrices import accepted_kinds
from polcover.outputs.feature_files import FORMAT_VERSION
from polcover.registry.earlier_reading import READING
from polcover.registry.manifest import FEATURES, FOREST, ONNX, PROBE, REPORT, Manifest
from polcover.registry.store import Registry
from polcover.registry.trained_input import pixel_sides
from polcover.timeline.harm import Harm
from polcover.training.assessment import report
from polcover.training.assessment.cross_validation import Assessment
from polcover.training.data.training_data import TrainingData
from polcover.training.fitting import Fitted
from polcover.training.recipe import Recipe

_LIBRARIES = ("numpy", "numba", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")
_PROBE_PIXELS = 64


@dataclass(frozen=True, eq=False)
class Trained:
    """A model that is ready to publish. Its `recipe` has no choice left open, and `choices` says how each was made."""

    recipe: Recipe
    seed: int
    data: TrainingData
    fitted: Fitted
    assessment: Assessment
    onnx: bytes
    export_error: float
    choices: Sequence[dict[str, Any]] = ()
    novelty: Novelty | None = None
    forest: Forest | None = None
    harm: Harm | None = None

    @cached_property
    def session(self) -> Session:
        return Session(self.forest or self.onnx)

    def model(self, name: str = "unpublished", version: int = 0) -> Model:
        return Model(self.manifest(name, version), self.session)

    def manifest(self, name: str, version: int) -> Manifest:
        data, fitted, calibration = self.data, self.fitted, self.assessment.calibration
        plan = data.plan.select(fitted.samples.features)
        alignment = self.assessment.smoothing.alignment(plan.alignment)
        return Manifest(
            name=name,
            version=version,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            matrix_kinds={layer: accepted_kinds(kind) for layer, kind in plan.layers.items()},
            features=plan,
            classes=data.classes,
            unlabelled=data.unlabelled,
            halo=round_up(plan.halo, alignment),
            alignment=alignment,
            pixel_sides=pixel_sides(data.scenes),
            trained_layers=data.layers,
            looks=None if data.looks == (1, 1) else data.looks,
            smoothing=self.assessment.smoothing,
            envelope=None,
            novelty=self.novelty,
            timelines=tuple(data.timelines),
            missing_dates=self.harm,
            reading=READING,
            largest_tile=data.tile if data.timelines else None,
            class_means={layer: means.T.tolist() for layer, means in data.class_means.items()},
            outputs=("labels", *self.session.outputs, *(["novelty"] if self.novelty else [])),
            recipe=self.recipe.model_dump(mode="json"),
            seed=self.seed,
            training={
                "samples": np.bincount(fitted.samples.y).tolist(),
                "candidates": len(data.plan.selected),
                "selection": {
                    "criterion": fitted.selection.criterion,
                    "curve": list(fitted.selection.curve),
                    "by_class": list(fitted.selection.by_class),
                },
                "classifier": fitted.classifier.model_dump(mode="json"),
                "temperature": calibration and calibration.temperature,
                "doubt": calibration.doubt if calibration else 0.0,
                "choices": list(self.choices),
                "export_error": self.export_error,
                "dates": sorted({str(day) for scene in data.scenes for day, _ in scene.metadata.dates.values()}),
                "notes": list(data.notes),
            },
            scores=self.assessment.scores,
            libraries={"polcover": __version__} | {library: installed_version(library) for library in _LIBRARIES},
        )


def publish(trained: Trained, name: str, registry: Registry) -> Manifest:
    files = {ONNX: trained.onnx, PROBE: _probe(trained), FEATURES: _feature_file(trained)}
    files |= {FOREST: trained.forest.to_bytes()} if trained.forest else {}
    model = trained.model(name, registry.claim(name))
    return registry.publish(model.manifest, files | {REPORT: report.render(model, trained.data.windows[0].read())})


def _probe(trained: Trained) -> bytes:
    x = np.ascontiguousarray(trained.fitted.samples.x[:_PROBE_PIXELS])
    session, buffer = trained.session, io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{INPUT: x}, **{name: session.run(x, name) for name in session.outputs})
    return buffer.getvalue()


def _feature_file(trained: Trained) -> bytes:
    samples, buffer = trained.fitted.samples, io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file["features"] = samples.x
        file["names"] = np.array(samples.features, h5py.string_dtype())
        file["labels"] = np.array([entry.id for entry in trained.data.classes])[samples.y]
        file["scene"], file["row"], file["column"] = samples.place.T
        file["region"] = samples.region
    return buffer.getvalue()
