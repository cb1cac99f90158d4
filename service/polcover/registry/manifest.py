"""`manifest.json`: everything about a model version but its weights."""

import json
from datetime import date
from typing import Any, NamedTuple, Self

from pydantic import BaseModel, ConfigDict, Field, PositiveInt, model_validator

from polcover.errors import InputError, MismatchError, RegistryError
from polcover.features.envelope import Envelope
from polcover.features.novelty import Novelty
from polcover.features.plan import FeaturePlan
from polcover.legend import LandClass
from polcover.options import Options, validated
from polcover.registry.earlier_reading import as_in_training
from polcover.registry.trained_input import TrainedLayer, compare_layers, compare_pixels
from polcover.scenes.source import Readable
from polcover.smoothing.settings import Smoothing
from polcover.timeline import Timeline
from polcover.timeline.harm import Harm
from polcover.timeline.scenes import before_multilook, on_timelines
from polcover.warning import Code, MapWarning

FORMAT_VERSION = 1

MANIFEST = "manifest.json"
ONNX = "model.onnx"
FOREST = "forest.npz"
PROBE = "probe.npz"
FEATURES = "features.h5"
REPORT = "report.html"


class SceneCheck(NamedTuple):
    """`warnings` are reasons to doubt a map. `notes` say what was guessed, converted or left out.

    A larger share of novel pixels than `usual_novel_share` is one more reason.
    """

    warnings: tuple[MapWarning, ...] = ()
    notes: tuple[str, ...] = ()
    usual_novel_share: float = 1.0
    looks: tuple[int, int] = (1, 1)


class ModelCard(BaseModel):
    """The part of a manifest that one needs to cut a scene into tiles and to write its map."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    name: str
    version: int = Field(description="The version that was meant.")
    created: str = Field(description="When it was published.")
    classes: tuple[LandClass, ...] = Field(description="Each class's id, name and colour.")
    unlabelled: int = Field(description="The label of no-data pixels.")
    halo: int = Field(description="Send this many pixels around a tile, and its probabilities are the whole scene's.")
    alignment: int = Field(description="Tiles must start on multiples of this.")
    matrix_kinds: dict[str, tuple[str, ...]] = Field(description="The kinds that each layer takes.")
    class_means: dict[str, tuple[tuple[float, ...], ...]] = Field(description="The classes' means in each layer.")
    pixel_sides: tuple[float, ...] = Field(default=(), description="Those of the training scenes, in metres.")
    trained_layers: tuple[TrainedLayer, ...] = Field(default=(), description="What each layer held in training.")
    looks: tuple[int, int] | None = Field(default=None, description="The rows and columns averaged in training.")
    novelty: Novelty | None = Field(default=None, description="The measure of distance from what was labelled.")
    timelines: tuple[Timeline, ...] = Field(default=(), description="The season of each series that it takes.")
    missing_dates: Harm | None = Field(default=None, description="What missing dates cost it in validation.")
    reading: int = Field(1, description="2, or 1 for a model that groups bands as releases up to 0.3.0 did.")
    largest_tile: PositiveInt | None = Field(default=None, description="The longest side that scenes are cut to.")

    def __hash__(self) -> int:
        return hash((self.name, self.version, self.created))

    @property
    def reference(self) -> str:
        return f"{self.name}:{self.version}"

    def tile_side(self, wanted: int) -> int:
        return min(wanted, self.largest_tile or wanted)

    def prepare_input(self, scene: Readable, keep: bool = True) -> Readable:
        """The scene with its layers and series as the model takes them."""
        scene = before_multilook(scene, lambda source: as_in_training(source, self))
        steps = {layer for timeline in self.timelines for layer in timeline.layers}
        others = [layer.name for layer in self.trained_layers if layer.name not in steps]
        orbit = next((layer.orbit for layer in self.trained_layers if layer.name in steps and layer.orbit), "")
        sizes = {
            line.series: max(abs(mean[0]) for step in line.layers for mean in self.class_means[step])
            for line in self.timelines
        }
        return on_timelines(scene, self.timelines, others, keep=keep, orbit=orbit, harm=self.missing_dates, sizes=sizes)

    def compare(self, scene: Readable) -> SceneCheck:
        """What to say of a scene before it is classified. One that does not fit the model is refused."""
        warnings, notes = compare_layers(self.trained_layers, scene)
        warnings += compare_pixels(self.pixel_sides, scene)
        if self.looks and (looks := scene.metadata.looks) != self.looks:
            text = (
                f"the model was trained with {self.looks[0]}x{self.looks[1]} looks, but this scene is read with "
                f"{looks[0]}x{looks[1]}; unless its pixels already match, read it with the same looks"
            )
            warnings.append(MapWarning(Code.OTHER_LOOKS, text))
        usual_share = self.novelty.usual_share if self.novelty else 1.0
        warnings = [*scene.metadata.warnings, *warnings]
        return SceneCheck(tuple(warnings), (*scene.metadata.notes, *notes), usual_share, scene.metadata.looks)

    def require_novelty(self) -> None:
        if not self.novelty:
            raise MismatchError(
                f"{self.reference} was stored without a measure of novelty; train it again to get one. "
                "It still warns of tiles that are far outside the range of its training data"
            )


class Manifest(ModelCard, Options):
    format_version: int = FORMAT_VERSION
    features: FeaturePlan = Field(description="The speckle filter and the features.")
    smoothing: Smoothing = Field(description="The MRF. Its beta is the default of the parameter smoothing.")
    envelope: Envelope | None = Field(description="The range of the training data, for a model without novelty.")
    outputs: tuple[str, ...] = Field(description="The outputs that it has, beside confidence and picture.")
    recipe: dict[str, Any] = Field(description="The settings that it was trained with.")
    seed: int
    training: dict[str, Any] = Field(description="What it was trained on.")
    scores: dict[str, Any] = Field(description="What validation measured at training.")
    libraries: dict[str, str] = Field(description="The versions of the libraries that trained it.")
    checksums: dict[str, str] = Field(default_factory=dict, description="Those of the version's files.")

    @model_validator(mode="after")
    def _one_doubt_a_class(self) -> Self:
        if (count := len(self.smoothing.doubts)) not in (0, len(self.classes)):
            raise ValueError(f"its smoothing has {count} doubts for {len(self.classes)} classes")
        return self

    @property
    def training_dates(self) -> set[date]:
        in_series = {day for timeline in self.timelines for days in timeline.dates for day in days}
        return in_series | set(map(date.fromisoformat, self.training.get("dates", ())))

    @classmethod
    def parse(cls, data: bytes, source: str) -> Self:
        try:
            values = json.loads(data)
            version = int(values["format_version"])
        except (ValueError, KeyError, TypeError):
            raise RegistryError(f"the manifest of {source} is damaged") from None
        if version > FORMAT_VERSION:
            raise RegistryError(
                f"{source} has format {version}, but this polcover reads up to {FORMAT_VERSION}; upgrade"
            )
        try:
            return validated(cls, values, f"the manifest of {source} is damaged, or from a later polcover")
        except InputError as error:
            raise RegistryError(str(error)) from None
