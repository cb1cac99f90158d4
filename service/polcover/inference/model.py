"""A loaded model version."""

import io
import os
from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from polcover.advice import option
from polcover.arrays import Floats
from polcover.errors import InputError, MismatchError, RegistryError
from polcover.features import envelope
from polcover.features.plan import FeatureImage
from polcover.geo.windows import DEFAULT_TILE
from polcover.inference.forest import Forest
from polcover.inference.prediction import Prediction
from polcover.inference.predictor import Maps, Predictor
from polcover.inference.session import DETECTIONS, INPUT, TOLERANCE, Session
from polcover.inference.tiling import SceneLike, WindowClassifier, as_scene, with_margin
from polcover.legend import label_dtype
from polcover.options import Runtime
from polcover.outputs.validation import rare_class_warnings
from polcover.registry.manifest import FOREST, ONNX, PROBE, Manifest, ModelCard, SceneCheck
from polcover.registry.references import Reference
from polcover.registry.store import Registry
from polcover.runtime.heap import return_free_memory
from polcover.runtime.timing import Stopwatch
from polcover.scene import COVERAGE, Channels, Scene
from polcover.scenes.dates import describe_dates
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import Readable
from polcover.smoothing.potts import LARGEST_BETA
from polcover.timeline.gaps import spread_doubt

# While one window is in the graph cut, which mostly takes one thread, another keeps the pool busy.
_CONCURRENCY = 2


class Model:
    """One version of a trained model, ready to classify scenes in this process.

    Get one from `load_model` or `train`. It may be used from several threads at once.

    Example:
        >>> model = polcover.load_model("crops")
        >>> labels = model.classify(polcover.open_scene("scene.tif")).labels
    """

    def __init__(self, manifest: Manifest, session: Session) -> None:
        self.manifest = manifest
        self.card = ModelCard.model_validate(dict(manifest))
        self.size = session.size
        self._predictor = Predictor(
            manifest.features, manifest.features.selected, session, manifest.smoothing, manifest.novelty
        )

    @property
    def reference(self) -> str:
        """NAME:VERSION."""
        return self.manifest.reference

    @property
    def scores(self) -> dict[str, Any]:
        """What validation measured: `held_out`, `held_out_scenes`, `held_out_dates` and `random_split`, or None."""
        keys = "held_out", "held_out_scenes", "held_out_dates", "random_split"
        return {key: self.manifest.scores.get(key) for key in keys}

    @property
    def notes(self) -> tuple[str, ...]:
        """What was guessed, converted or left out in reading the training scenes and labels."""
        return tuple(self.manifest.training["notes"])

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the model: the classes that held-out maps hardly find."""
        return tuple(rare_class_warnings(self.manifest.scores, self.manifest.recipe.get("balance")))

    def __repr__(self) -> str:
        return f"<Model {self.reference}: {len(self.manifest.classes)} classes>"

    def _repr_html_(self) -> str:
        from polcover.outputs.notebooks import model_summary

        return model_summary(self.manifest)

    @classmethod
    def load(cls, registry: Registry, name: str, version: int, runtime: Runtime = "auto") -> Self:
        """Read a version, and refuse it unless it reproduces the outputs that were recorded at training."""
        manifest = registry.manifest(name, version)
        onnx, probe = registry.read(manifest, ONNX), registry.read(manifest, PROBE)
        forest = registry.read(manifest, FOREST) if FOREST in manifest.checksums and runtime == "auto" else None
        try:
            session = Session(Forest.from_bytes(forest) if forest else onnx)
            return_free_memory()  # parsing a forest in ONNX takes over ten times its size for a moment
            with np.load(io.BytesIO(probe)) as recorded:
                error = np.max(
                    [abs(session.run(recorded[INPUT], key) - recorded[key]).max() for key in session.outputs]
                )
        except Exception as failure:  # onnxruntime's errors share no base class
            raise RegistryError(f"{manifest.reference} cannot be run: {failure}") from failure
        if not error <= TOLERANCE:
            raise RegistryError(
                f"{manifest.reference} fails its probe: outputs differ from those at training by {error:.2g}. It was "
                f"trained with onnxruntime {manifest.libraries.get('onnxruntime')}; use that release or train it again"
            )
        return cls(manifest, session)

    def classify(
        self,
        scene: SceneLike,
        *,
        matrix: str | None = None,
        smoothing: float | None = None,
        detections: bool = False,
        tile: int = DEFAULT_TILE,
        units: str | None = None,
        gain_db: float | None = None,
        channels: str | Sequence[str] | None = None,
        dates: str | None = None,
        scale: float | None = None,
    ) -> Prediction:
        """Classify a scene, and hold the whole result in memory.

        Args:
            scene: A path or the result of `open_scene`; an xarray Dataset or DataArray; an array of complex
                (H, W, n, n) matrices or real (n * n, H, W) planes; or a dict of arrays by layer, channel or date,
                such as `{"VV": vv, "VH": vh}`.
            matrix: The kind of an array, such as "T3" or "C3".
            smoothing: The strength of the MRF, from 0 to 100, in place of the model's own. 0 turns it off.
            detections: Whether to compute a logistic model's detection images too.
            tile: The side in pixels of the windows that are computed at a time.
            units, gain_db, channels, dates, scale: How paths and arrays are read, as in `open_scene`.

        Returns:
            A `Prediction`. Read its `warnings` before you trust it.

        Raises:
            PolcoverError: The scene cannot be read, or does not have the model's layers or channels.

        Example:
            >>> prediction = model.classify({"VV": vv, "VH": vh}, units="db")
        """
        reading = SceneOptions(matrix, units=units, gain_db=gain_db, channels=channels, dates=dates, scale=scale)
        source = as_scene(scene, reading)
        return self.window_classifier(source, smoothing, detections).stitch(source.shape, tile)

    def window_classifier(self, scene: Readable, smoothing: float | None, detections: bool) -> WindowClassifier:
        scene, check = self.prepare(scene)
        classify = partial(self.classify_tile, smoothing=smoothing, detections=detections)
        beta = self.manifest.smoothing.beta if smoothing is None else smoothing
        return WindowClassifier(self.card, partial(with_margin, self.card, beta, scene, classify), _CONCURRENCY, check)

    def prepare(self, scene: Readable, keep: bool = True) -> tuple[Readable, SceneCheck]:
        """The scene as the model takes it, and what to say of it. One that does not fit the model is refused."""
        scene = self.card.prepare_input(scene, keep)
        try:
            self.manifest.features.check(scene.kinds)
        except MismatchError as error:
            if not (days := [acquired.day for acquired in scene.metadata.dates.values() if acquired.series]):
                raise
            raise MismatchError(
                f"{error}. That is a series of {describe_dates(days)}, and {self.reference} has no timeline; "
                f"choose as many dates as it has layers with {option('dates')}, or train a model on the series"
            ) from None
        return scene, self.card.compare(scene)

    def classify_tile(
        self,
        pixels: Scene,
        smoothing: float | None = None,
        detections: bool = False,
        stopwatch: Stopwatch | None = None,
    ) -> Prediction:
        """Classify in one piece."""
        manifest, stopwatch = self.manifest, stopwatch or Stopwatch()
        manifest.features.check(pixels.kinds)
        beta = manifest.smoothing.beta if smoothing is None else smoothing
        if not 0 <= beta <= LARGEST_BETA:
            raise InputError(f"smoothing must be a number from 0 to {LARGEST_BETA:g}, not {beta}")
        if detections and DETECTIONS not in self._predictor.session.outputs:
            raise MismatchError(f"{manifest.reference} has no detection images; only logistic models have them")
        with stopwatch.stage("features"):
            pixels = self._as_in_training(pixels)
            strange = manifest.envelope and manifest.envelope.excludes(pixels, list(manifest.features.layers))
        # The features go straight to the predictor, so that it can free them before the graph cut.
        maps = self._predictor.map(self._features(pixels, stopwatch), pixels.valid, beta, detections, stopwatch)
        with stopwatch.stage("smooth"):
            ids = np.array([entry.id for entry in manifest.classes], label_dtype(manifest.classes, manifest.unlabelled))
            labels = ids.take(maps.labels)
            labels[~pixels.valid] = manifest.unlabelled
            if COVERAGE in pixels.layers:
                spread_doubt(maps.probabilities, pixels.layers[COVERAGE])
        return Prediction(
            labels,
            maps.probabilities,
            manifest.classes,
            manifest.unlabelled,
            manifest.reference,
            maps.detections,
            pixels.georeference,
            pixels.metadata.warnings + ((envelope.WARNING,) if strange else ()),
            novelty=maps.novelty,
        )

    def features_and_maps(self, pixels: Scene) -> tuple[dict[str, Floats], Maps]:
        """The planes of the features by name, on the model's grid, and what the model makes of them."""
        plan = self.manifest.features
        image = plan.compute(self._as_in_training(pixels))
        maps = self._predictor.map(image, pixels.valid, self.manifest.smoothing.beta)
        return dict(zip(plan.selected, image.planes, strict=True)), maps

    def _as_in_training(self, pixels: Scene) -> Scene:
        """A model of intensities is not shown off-diagonal terms."""
        plain = {layer.name for layer in self.card.trained_layers if layer.intensities_only}
        layers = dict(pixels.layers)
        for name, layer in layers.items() if plain else ():
            is_plain = layer.kind == "C2" and pixels.metadata.channels.get(name, Channels()).intensities_only
            if (len(layers) == 1 or name in plain) and not is_plain:
                layers[name] = layer.intensities_only()
        return pixels.with_layers(layers)

    def _features(self, pixels: Scene, stopwatch: Stopwatch) -> FeatureImage:
        with stopwatch.stage("features"):
            return self.manifest.features.compute(pixels)


def load_model(reference: str, registry: str | os.PathLike[str] = "models") -> Model:
    """Load a model version, and check that it still gives the outputs that it gave at training.

    Args:
        reference: NAME, NAME:VERSION or NAME:ALIAS. A bare name means the alias `production`, or else the newest.
        registry: The registry's folder or URL.

    Returns:
        The `Model`.

    Raises:
        PolcoverError: The registry cannot be reached, or the version is missing or damaged.

    Example:
        >>> model = polcover.load_model("crops:3", registry="s3://bucket/models")
    """
    store, parsed = Registry(registry), Reference.parse(reference)
    return Model.load(store, parsed.name, store.resolve(parsed))
