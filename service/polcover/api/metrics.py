"""Prometheus metrics. No label takes its value from a request: routes are patterns, and names are known ones."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

from polcover.inference.prediction import PixelCounts, Prediction
from polcover.registry.manifest import ModelCard
from polcover.warning import Code, MapWarning

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_SHARES = (0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
_MODEL = ["model", "version"]
_FAULTS = ("client", "server")
_STAGES = ("receive", "queue", "decode", "features", "classify", "novelty", "smooth", "encode")
_TILE_STATUSES = (200, 400, 406, 408, 413, 415, 422, 499, 500, 503)

REQUESTS = Counter(
    "polcover_requests", "Requests, by the status that the client got; 499 if it got none.", ["route", "status"]
)
ERRORS = Counter("polcover_errors", "Requests that failed, probes apart, by fault: client (4xx) or server.", ["fault"])
REQUEST_SECONDS = Histogram("polcover_request_seconds", "Time to build an answer.", ["route"], buckets=_SECONDS)
MODEL_REQUESTS = Counter("polcover_model_requests", "Tile requests to a version, by status.", [*_MODEL, "status"])
MODEL_ERRORS = Counter("polcover_model_errors", "Tile requests to a version that failed.", [*_MODEL, "fault"])
MODEL_SECONDS = Histogram(
    "polcover_model_request_seconds", "Time to answer a tile with a map.", _MODEL, buckets=_SECONDS
)
STAGE_SECONDS = Histogram(
    "polcover_stage_seconds", f"Time in each stage of a tile: {', '.join(_STAGES)}.", ["stage"], buckets=_SECONDS
)
PIXELS = Counter("polcover_pixels", "Pixels classified and delivered, with halo and no-data.", _MODEL)
CALLER_PIXELS = Counter("polcover_caller_pixels", "Pixels classified for a token's name, in both servers.", ["caller"])
CLASS_PIXELS = Counter("polcover_class_pixels", "Pixels answered, by class id.", ["model", "class_id"])
CONFIDENCE = Histogram("polcover_confidence", "A tile's mean largest probability.", ["model"], buckets=_SHARES)
# These two repeat the last two by version. A further label on those would change what queries of them match.
MODEL_CLASS_PIXELS = Counter("polcover_model_class_pixels", "Pixels that a version answered.", [*_MODEL, "class_id"])
MODEL_CONFIDENCE = Histogram("polcover_model_confidence", "A tile's confidence, by version.", _MODEL, buckets=_SHARES)
OUT_OF_RANGE = Counter("polcover_out_of_range_tiles", "Tiles warned of as unlike the training data.", ["model"])
NOVEL_PIXELS = Counter("polcover_novel_pixels", "Pixels answered whose novelty is over 1.", ["model"])
IN_FLIGHT = Gauge("polcover_tiles_in_flight", "Tiles being classified or waiting.", multiprocess_mode="livesum")
WAITING = Gauge("polcover_tiles_waiting", "Tiles waiting for their turn or for memory.", multiprocess_mode="livesum")
REJECTED = Counter("polcover_rejected", "Tiles refused or given up: queue, memory or deadline.", ["reason"])
READY = Gauge("polcover_ready", "1 if every worker would pass the readiness probe.", multiprocess_mode="livemin")
MODEL_LOADED = Gauge("polcover_model_loaded", "Workers that hold this version.", _MODEL, multiprocess_mode="livesum")
LOAD_FAILURES = Counter("polcover_model_load_failures", "Versions that failed to load.", ["model"])
REGISTRY_UP = Gauge("polcover_registry_up", "1 if every worker last reached the registry.", multiprocess_mode="livemin")
WORKER_MEMORY = Gauge(
    "polcover_worker_memory_bytes", "The largest worker's resident size.", multiprocess_mode="livemax"
)
WORKER_RESTARTS = Counter("polcover_worker_restarts", "Workers replaced: for memory, deadline or exit.", ["reason"])


def start_at_zero(tile_routes: Iterable[str]) -> None:
    """A counter that first appears at 1 shows Prometheus no increase, so an alert would miss the first event."""
    for reason in ("queue", "memory", "deadline"):
        REJECTED.labels(reason)
    for reason in ("memory", "deadline", "exit"):
        WORKER_RESTARTS.labels(reason)
    for fault in _FAULTS:
        ERRORS.labels(fault)
    for route in tile_routes:
        REQUEST_SECONDS.labels(route)
        for status in (*_TILE_STATUSES, 401, 404):
            REQUESTS.labels(route, status)
    for stage in _STAGES:
        STAGE_SECONDS.labels(stage)


def start_model_at_zero(card: ModelCard) -> None:
    """As `start_at_zero`, for a version that has just been loaded."""
    for by_version in (PIXELS, MODEL_SECONDS, MODEL_CONFIDENCE):
        by_version.labels(card.name, card.version)
    for status in _TILE_STATUSES:
        MODEL_REQUESTS.labels(card.name, card.version, status)
    for fault in _FAULTS:
        MODEL_ERRORS.labels(card.name, card.version, fault)
    for metric in (CONFIDENCE, OUT_OF_RANGE, LOAD_FAILURES):
        metric.labels(card.name)
    if card.novelty:
        NOVEL_PIXELS.labels(card.name)
    for entry in card.classes:
        CLASS_PIXELS.labels(card.name, entry.id)
        MODEL_CLASS_PIXELS.labels(card.name, card.version, entry.id)


def record_request(route: str, status: int, seconds: float, stages: Mapping[str, float], model: str | None) -> None:
    """`model` is NAME:VERSION, if the request brought a tile to a model that is loaded."""
    fault = "client" if status < 500 else "server"
    REQUESTS.labels(route, status).inc()
    REQUEST_SECONDS.labels(route).observe(seconds)
    if status >= 400 and not route.endswith(("/readyz", "/health/ready")):
        ERRORS.labels(fault).inc()
    if model:
        name, _, version = model.partition(":")
        MODEL_REQUESTS.labels(name, version, status).inc()
        if status >= 400:
            MODEL_ERRORS.labels(name, version, fault).inc()
        else:
            MODEL_SECONDS.labels(name, version).observe(seconds)
    for stage, spent in stages.items():
        STAGE_SECONDS.labels(stage).observe(spent)


class TileSummary(NamedTuple):
    """What the metrics and the headers say of a prediction, which is small enough to keep until it is delivered."""

    model: str
    pixels: int
    class_pixels: Mapping[int, int]
    mean_confidence: float | None
    counts: PixelCounts | None  # of a model that measures novelty
    warnings: tuple[MapWarning, ...]
    notes: tuple[str, ...]

    @classmethod
    def of(cls, prediction: Prediction, pixels: int) -> Self:
        by_class = {entry.id: int(np.count_nonzero(prediction.labels == entry.id)) for entry in prediction.legend}
        valid = sum(by_class.values())
        confidence = float(prediction.confidence.sum(dtype=np.float64)) / valid if valid else None
        counts = None if prediction.novelty is None else prediction.counts
        return cls(prediction.model, pixels, by_class, confidence, counts, prediction.warnings, prediction.notes)


def record_tile(tile: TileSummary, caller: str) -> None:
    CALLER_PIXELS.labels(caller).inc(tile.pixels)
    name, _, version = tile.model.partition(":")
    PIXELS.labels(name, version).inc(tile.pixels)
    OUT_OF_RANGE.labels(name).inc(any(warning.code in (Code.NOVEL, Code.OUT_OF_RANGE) for warning in tile.warnings))
    if tile.counts:
        NOVEL_PIXELS.labels(name).inc(tile.counts.novel)
    for class_id, count in tile.class_pixels.items():
        CLASS_PIXELS.labels(name, class_id).inc(count)
        MODEL_CLASS_PIXELS.labels(name, version, class_id).inc(count)
    if tile.mean_confidence is not None:
        CONFIDENCE.labels(name).observe(tile.mean_confidence)
        MODEL_CONFIDENCE.labels(name, version).observe(tile.mean_confidence)


def exposition() -> bytes:
    """The metrics as text: those of all workers under gunicorn, else this process's."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return generate_latest(REGISTRY)
    registry = CollectorRegistry()
    multiprocess.MultiProcessCollector(registry)
    return generate_latest(registry)
