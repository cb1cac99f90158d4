"""Training from start to finish."""

import io
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version as installed_version

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from polcover import __version__
from polcover.formats.class_table import ClassTable
from polcover.formats.feature_files import FORMAT_VERSION
from polcover.inference.model import Model
from polcover.inference.session import INPUT, Session
from polcover.matrices import accepted_kinds
from polcover.progress import Progress, silent
from polcover.registry.manifest import FEATURES, ONNX, PROBE, REPORT, Manifest
from polcover.registry.store import Registry
from polcover.training import report
from polcover.training.fitting import Fitted, fit
from polcover.training.ground import Ground, LabelledScene, survey
from polcover.training.recipe import Recipe
from polcover.training.validation import Verdict, validate

_LIBRARIES = ("numpy", "numba", "scikit-learn", "skl2onnx", "onnx", "onnxruntime")
_PROBE_PIXELS = 64
_CHECKED_PIXELS = 5000


@dataclass(frozen=True, eq=False)
class Trained:
    """A model that is ready to publish. `seconds` is the time of its own fit, with selection and tuning."""

    recipe: Recipe
    seed: int
    ground: Ground
    fitted: Fitted
    verdict: Verdict
    onnx: bytes
    export_error: float
    seconds: float

    def model(self, name: str = "unpublished", version: int = 0) -> Model:
        return Model(self.manifest(name, version), Session(self.onnx))

    def manifest(self, name: str, version: int) -> Manifest:
        ground, fitted = self.ground, self.fitted
        plan = ground.plan.select(fitted.samples.features)
        return Manifest(
            name=name,
            version=version,
            created=datetime.now(UTC).isoformat(timespec="seconds"),
            matrix_kinds={layer: accepted_kinds(kind) for layer, kind in plan.layers.items()},
            features=plan,
            classes=ground.classes,
            unlabelled=ground.unlabelled,
            halo=plan.halo,
            alignment=plan.alignment,
            smoothing=self.verdict.smoothing,
            envelope=ground.envelope,
            class_means={layer: means.T.tolist() for layer, means in ground.class_means.items()},
            outputs=("labels", *Session(self.onnx).outputs),
            recipe=self.recipe.model_dump(mode="json"),
            seed=self.seed,
            training={
                "samples": np.bincount(fitted.samples.y).tolist(),
                "candidates": len(ground.plan.selected),
                "selection": {
                    "criterion": fitted.selection.criterion,
                    "curve": list(fitted.selection.curve),
                    "by_class": list(fitted.selection.by_class),
                },
                "classifier": fitted.classifier.model_dump(mode="json"),
                "temperature": self.verdict.temperature,
                "export_error": self.export_error,
                "notes": list(ground.notes),
            },
            scores=self.verdict.scores,
            libraries={"polcover": __version__} | {library: installed_version(library) for library in _LIBRARIES},
        )


def train(
    scenes: Sequence[LabelledScene],
    recipe: Recipe,
    seed: int = 0,
    table: ClassTable | None = None,
    progress: Progress = silent,
) -> Trained:
    return train_on(survey(scenes, recipe, seed, table, progress), recipe, seed, progress)


def train_on(ground: Ground, recipe: Recipe, seed: int, progress: Progress = silent) -> Trained:
    # A threaded BLAS adds up in an order that depends on the number of cores, and the model must not.
    with threadpool_limits(1):
        start = time.perf_counter()
        [fitted] = [fit(pool, recipe, seed, ground.lattices) for pool in progress([ground.pool], "Fitting")]
        seconds = time.perf_counter() - start
        verdict = validate(ground, recipe, fitted, seed, progress)
        onnx = fitted.to_onnx(verdict.temperature)
        error = fitted.check_export(onnx, _check_pixels(ground, fitted, seed), verdict.temperature)
    return Trained(recipe, seed, ground, fitted, verdict, onnx, error, seconds)


def publish(trained: Trained, name: str, registry: Registry) -> Manifest:
    files = {ONNX: trained.onnx, PROBE: _probe(trained), FEATURES: _feature_file(trained)}
    model = trained.model(name, registry.claim(name))
    return registry.publish(model.manifest, files | {REPORT: report.render(model, trained.ground.plots[0].scene)})


def _check_pixels(ground: Ground, fitted: Fitted, seed: int) -> np.ndarray:
    """Labelled pixels, and others from all over a plot, where classes are less clear."""
    image = ground.plots[0].image
    cells = np.random.default_rng(seed).choice(np.flatnonzero(image.valid), _CHECKED_PIXELS)
    anywhere = np.stack([image.planes[column].ravel()[cells] for column in fitted.columns], 1)
    return np.concatenate([ground.pool.x[:_CHECKED_PIXELS, fitted.columns], anywhere])


def _probe(trained: Trained) -> bytes:
    x = np.ascontiguousarray(trained.fitted.samples.x[:_PROBE_PIXELS])
    session, buffer = Session(trained.onnx), io.BytesIO()
    np.savez(buffer, allow_pickle=False, **{INPUT: x}, **{name: session.run(x, name) for name in session.outputs})
    return buffer.getvalue()


def _feature_file(trained: Trained) -> bytes:
    samples, buffer = trained.fitted.samples, io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file["features"] = samples.x
        file["names"] = np.array(samples.features, h5py.string_dtype())
        file["labels"] = np.array([entry.id for entry in trained.ground.classes])[samples.y]
        file["scene"], file["row"], file["column"] = samples.place.T
        file["region"] = samples.region
    return buffer.getvalue()
