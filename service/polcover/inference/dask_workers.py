"""Windows classified on a Dask cluster. Each worker opens the scene and the registry itself, by the same names."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

import rasterio.env

from polcover.arrays import Mask
from polcover.errors import ClusterError, InputError, PolcoverError, RemoteError
from polcover.geo.windows import Window
from polcover.inference.model import load_model
from polcover.inference.scene_job import PackedWindow, Packer, WindowSource
from polcover.inference.tiling import WindowClassifier
from polcover.registry.manifest import ModelCard
from polcover.remote.confinement import Allowed, confined
from polcover.scenes import multilooked, open_stored, scene_files
from polcover.scenes.options import SceneOptions

_PATIENCE_SECONDS = 60
_MOST_UNDER_WAY = 256


class Job(NamedTuple):
    """All that a worker needs.

    `run` is new for each run, so that a worker opens the scene again. What it opened for an earlier one may have
    changed since, have links that expired, or hold the blocks of a read that failed.
    """

    scene: str
    reading: SceneOptions
    stamp: scene_files.Stamp
    registry: str
    card: ModelCard
    smoothing: float | None
    detections: bool
    packer: Packer
    allowed: Allowed | None = None
    run: str = ""

    def __repr__(self) -> str:
        """Dask logs a task's arguments, and URLs may hold secrets."""
        return f"Job({self.card.reference})"


@lru_cache(maxsize=2)
def _opened(job: Job) -> WindowClassifier:
    if "GDAL_CACHEMAX" not in os.environ:  # as the command sets it for itself
        rasterio.env.set_gdal_config("GDAL_CACHEMAX", 128 * 2**20)
    model = load_model(job.card.reference, job.registry)
    if model.card != job.card:
        raise InputError(
            f"a Dask worker finds another {job.card.reference} in {job.registry}; all must share one registry"
        )
    with confined(job.allowed):
        stored = open_stored(job.scene, job.reading)
        stamp = scene_files.stamp(job.scene, stored)
    if stamp.remote != job.stamp.remote:
        raise RemoteError(
            f"{scene_files.public(job.scene)} was replaced during the run: a Dask worker finds another version of it; "
            "run the command again"
        )
    return model.window_classifier(multilooked(stored, job.reading.looks), job.smoothing, job.detections)


def classify_window(job: Job, window: Window, inside: Mask | None = None) -> PackedWindow:
    return job.packer.pack(_opened(job).classify(window), inside)


@contextmanager
def on_cluster(address: str, job: Job) -> Iterator[WindowSource]:
    """The scheduler gives a dead worker's windows to another."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install polcover[dask]") from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False, direct_to_workers=True)
    except (OSError, ValueError) as error:
        raise ClusterError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    job = job._replace(run=secrets.token_hex(8))

    def classify(window: Window, inside: Mask | None) -> PackedWindow:
        try:
            return client.submit(classify_window, job, window, inside, pure=False).result()
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise PolcoverError(f"the Dask cluster lost a window: {error}; run the command again to resume") from None

    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            raise ClusterError(f"the Dask scheduler at {address} has no workers") from None
        yield WindowSource(job.card, job.packer, classify, min(sum(client.nthreads().values()) + 2, _MOST_UNDER_WAY))
