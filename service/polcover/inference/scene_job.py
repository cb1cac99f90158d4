"""A scene of any size to Cloud-Optimized GeoTIFFs, in a run that can be resumed.

Each window is compressed where it is computed. Its tiles are added to drafts in a work folder, and a journal lists the
windows that have reached the disk. The final files are made from these, and take their names only when they are whole.
"""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from polcover.arrays import Mask
from polcover.errors import InputError
from polcover.files import check_uploads
from polcover.geo.masks import PackedMask
from polcover.geo.windows import Shape, Window, tiles
from polcover.inference.prediction import PixelCounts, Prediction, in_8_bits
from polcover.inference.tiling import in_order
from polcover.outputs import cog, maps
from polcover.outputs.tiles import Tiling
from polcover.progress import Progress, silent
from polcover.registry.manifest import ModelCard
from polcover.remote import Location
from polcover.scenes.source import Readable, grid_of

_JOURNAL, _JOURNAL_FORMAT = "journal", 2


class Tally(NamedTuple):
    """What is said of a window beside its images."""

    warnings: list[str]
    counts: PixelCounts


class PackedWindow(NamedTuple):
    tally: Tally
    parts: dict[str, list[bytes]]


class Packer(NamedTuple):
    """Each output's name, as in a Prediction, with how it is stored."""

    tilings: tuple[tuple[str, Tiling], ...]

    def pack(self, prediction: Prediction, inside: Mask | None = None) -> PackedWindow:
        """Pixels that are not `inside` are stored as no-data, and are not counted."""
        parts, counts = {}, prediction.counts
        for name, tiling in self.tilings:
            image = getattr(prediction, name)
            image = in_8_bits(image) if name == "probabilities" and tiling.dtype == "uint8" else image
            image = image if inside is None else np.where(inside, image, image.dtype.type(tiling.no_data or 0))
            parts[name] = tiling.pack(image.reshape(-1, *prediction.labels.shape))
        if inside is not None:
            novelty = None if prediction.novelty is None else prediction.novelty[inside]
            counts = replace(prediction, labels=prediction.labels[inside], novelty=novelty).counts
        return PackedWindow(Tally(list(prediction.warnings), counts), parts)


class WindowSource(NamedTuple):
    """A model version, a way to get any window classified and packed, and how many windows to have under way."""

    card: ModelCard
    packer: Packer
    packed: Callable[[Window, Mask | None], PackedWindow]
    concurrency: int


class Outcome(NamedTuple):
    windows: int
    resumed: int
    warnings: dict[str, int]
    counts: PixelCounts


_Finished = dict[Window, tuple[Tally, dict[str, cog.Spans]]]


def map_scene(
    scene: Readable,
    source: WindowSource,
    outputs: Mapping[str, Location],
    identity: Any,
    progress: Progress = silent,
    within: PackedMask | None = None,
) -> Outcome:
    """Write `outputs`, which are those of the source's packer and include `labels`.

    Only the windows that an area `within` touches are computed, and all outside it is no-data.
    An earlier run's work is taken up if it had the same model, windows and outputs, and the same `identity`, which
    should cover the scene's files and every option.
    """
    check_uploads(maps.side_file(outputs["labels"]))
    card, tilings = source.card, dict(source.packer.tilings)
    all_windows = list(tiles(scene.shape, tilings["labels"].window))
    windows = [window for window in all_windows if not within or within.touches(window)]
    identity = [identity, within.digest] if within else identity

    def packed(window: Window) -> PackedWindow:
        inside = within.read(window) if within else None
        return source.packed(window, None if inside is None or inside.all() else inside)

    job, folder = (
        json.dumps([_JOURNAL_FORMAT, identity, card.model_dump(mode="json"), tilings]),
        _work_folder(outputs["labels"]),
    )
    with _locked(folder) as journal, ExitStack() as opened:
        paths = {name: folder / f"{name}.tiles" for name in outputs}
        if not (done := _finished_windows(journal, job, paths)):
            journal.truncate(0)
            _append(journal, job)
        drafts = {}
        for name, path in paths.items():
            template = maps.template(name, tilings[name], grid_of(scene), card.classes, card.reference)
            held = {window: spans[name] for window, (_, spans) in done.items()}
            drafts[name] = opened.enter_context(cog.Draft(path, template, tilings[name], held))
        resumed, remaining = len(done), [window for window in windows if window not in done]
        results = in_order(packed, remaining, source.concurrency)
        for _ in islice(progress(windows, "Classifying"), resumed, None):
            window, (tally, parts) = next(results)
            done[window] = tally, {name: draft.add(window, parts[name]) for name, draft in drafts.items()}
            if len(done) < len(windows):  # computing the last window again costs less than waiting for the disk
                for draft in drafts.values():
                    draft.sync()
                _append(journal, json.dumps([window, *done[window]]))
        for name in progress(list(outputs), "Writing"):
            for window in sorted({*all_windows} - {*windows}):
                drafts[name].add(window, _blank(tilings[name], window.shape))
            with maps.replacing_map(outputs[name], card.classes if name == "labels" else ()) as temporary:
                drafts[name].finish(temporary)
        opened.close()
        shutil.rmtree(folder)
    tallies = [tally for tally, _ in done.values()]
    warnings = Counter(warning for tally in tallies for warning in tally.warnings)
    counts = PixelCounts(*map(sum, zip(*(tally.counts for tally in tallies), strict=True)))
    return Outcome(len(windows), resumed, warnings, counts)


@lru_cache(maxsize=4)
def _blank(tiling: Tiling, shape: Shape) -> list[bytes]:
    return tiling.pack(np.full((tiling.bands, *shape), tiling.no_data or 0, tiling.dtype))


def _work_folder(labels: Location) -> Path:
    if isinstance(labels, Path):
        return labels.with_name(f"{labels.name}.work")
    return Path(tempfile.gettempdir(), f"polcover-{hashlib.sha256(str(labels).encode()).hexdigest()[:16]}.work")


@contextmanager
def _locked(folder: Path) -> Iterator[IO[str]]:
    if folder.exists() and not (folder / _JOURNAL).exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is needed as the work folder, but it holds something else; choose another --out")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / _JOURNAL).open("a+") as journal:
        try:
            fcntl.flock(journal, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}; wait for it, or choose another --out") from None
        try:
            yield journal
        except Exception:
            if not _lines(journal)[1:]:  # there is nothing to resume
                shutil.rmtree(folder, ignore_errors=True)
            raise


def _finished_windows(journal: IO[str], job: str, drafts: Mapping[str, Path]) -> _Finished:
    """None are finished unless the journal is that of `job`, and the drafts hold all that it lists."""
    first, *entries = _lines(journal)
    listed = map(json.loads, entries if first == job else ())
    done = {Window(*window): (Tally(*tally), spans) for window, tally, spans in listed}
    sizes = {name: path.stat().st_size if path.exists() else 0 for name, path in drafts.items()}
    whole = all(sum(span) <= sizes[name] for _, spans in done.values() for name in spans for span in spans[name])
    return done if whole else {}


def _lines(journal: IO[str]) -> list[str]:
    """A last line that was cut short is removed."""
    journal.seek(0)
    whole, _, _ = journal.read().rpartition("\n")
    journal.truncate(len(whole) + bool(whole))
    return whole.split("\n")


def _append(journal: IO[str], line: str) -> None:
    journal.write(line + "\n")
    journal.flush()
    os.fsync(journal.fileno())
