"""A scene's maps, computed by a classifier here or on a Dask cluster. The command and the job server share this."""

from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

from polcover.geo.masks import PackedMask
from polcover.geo.windows import DEFAULT_TILE
from polcover.inference.dask_workers import Job, on_cluster
from polcover.inference.scene_job import Outcome, Packer, WindowSource, map_scene
from polcover.inference.tiling import WindowClassifier
from polcover.outputs import maps
from polcover.progress import Progress
from polcover.remote import Location
from polcover.remote.confinement import allowed
from polcover.scenes import multilooked, scene_files
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource


class Run(NamedTuple):
    """What is asked for. The workers of a `scheduler` open the `scene` and the `registry` themselves."""

    scene: str
    reading: SceneOptions
    outputs: Mapping[str, Location]
    registry: str
    scheduler: str | None = None
    smoothing: float | None = None
    bits: int = 32
    tile: int = DEFAULT_TILE

    def write(
        self, stored: SceneSource, classifier: WindowClassifier, area: PackedMask | None, progress: Progress
    ) -> Outcome:
        card, source = classifier.card, multilooked(stored, self.reading.looks)
        if "novelty" in self.outputs:
            card.require_novelty()
        stamp, side = scene_files.stamp(self.scene, stored), card.tile_side(self.tile)
        tilings = [
            maps.tiling(name, source.shape, side, card.classes, card.unlabelled, self.bits) for name in self.outputs
        ]
        packer = Packer(tuple(zip(self.outputs, tilings, strict=True)))
        here = WindowSource(
            card,
            packer,
            lambda window, inside: packer.pack(classifier.classify(window), inside),
            classifier.concurrency,
        )
        registry = self.registry if "://" in self.registry else str(Path(self.registry).expanduser().absolute())
        scene, detections = scene_files.absolute(self.scene), "detections" in self.outputs
        job = Job(scene, self.reading, stamp, registry, card, self.smoothing, detections, packer, allowed.get())
        with on_cluster(self.scheduler, job) if self.scheduler else nullcontext(here) as windows:
            identity = [scene_files.public(self.scene), stamp, self.reading, self.smoothing]
            return map_scene(source, windows, self.outputs, identity, progress, area)
