"""A scene of any size to Cloud-Optimized GeoTIFFs, in a run that can be resumed.

Windows are written in place into uncompressed files in a work folder, and a journal lists those that have reached the
disk. The final files are made from these, and take their names only when they are whole.
"""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from polcover.errors import InputError
from polcover.formats.outputs import maps
from polcover.formats.source import Readable
from polcover.inference.tiling import WindowClassifier
from polcover.progress import Progress, silent
from polcover.remote import RemotePath
from polcover.windows import Window

_JOURNAL = "journal"


class Outcome(NamedTuple):
    windows: int
    resumed: int
    warnings: dict[str, int]
    valid_pixels: int
    novel_pixels: int


class _Finished(NamedTuple):
    """What the journal keeps of a window."""

    warnings: list[str]
    valid_pixels: int
    novel_pixels: int


def map_scene(
    scene: Readable,
    classifier: WindowClassifier,
    outputs: Mapping[str, Path],
    size: int,
    identity: Any,
    progress: Progress = silent,
) -> Outcome:
    """Write `outputs`, which are named as in a Prediction and include `labels`.

    An earlier run's work is taken up if it had the same model, windows and outputs, and the same `identity`, which
    should cover the scene's files and every option.
    """
    card, windows = classifier.card, classifier.windows(scene.shape, size)
    job = json.dumps([_Finished._fields, identity, card.model_dump(mode="json"), size, sorted(outputs)])
    folder = _work_folder(outputs["labels"])
    drafts = {name: folder / f"{name}.tif" for name in outputs}
    with _locked(folder) as journal:
        done = _finished_windows(journal, job) if all(draft.exists() for draft in drafts.values()) else {}
        if not done:
            journal.truncate(0)
            for name, draft in drafts.items():
                maps.create_draft(draft, name, scene, card.classes, card.unlabelled, card.reference)
            _append(journal, job)
        resumed, remaining = len(done), [window for window in windows if window not in done]
        predictions = classifier.stream(remaining)
        for _ in progress(remaining, "Classifying"):
            window, prediction = next(predictions)
            for name, draft in drafts.items():
                maps.write_window(draft, window, getattr(prediction, name))
            done[window] = _Finished(list(prediction.warnings), int(prediction.valid.sum()), prediction.novel_pixels)
            _append(journal, json.dumps([window, done[window]]))
        for name in progress(list(outputs), "Writing"):
            maps.finish(drafts[name], outputs[name], card.classes if name == "labels" else ())
        shutil.rmtree(folder)
    warnings = [warning for own in done.values() for warning in own.warnings]
    valid, novel = sum(own.valid_pixels for own in done.values()), sum(own.novel_pixels for own in done.values())
    return Outcome(len(windows), resumed, Counter(warnings), valid, novel)


def _work_folder(labels: Path) -> Path:
    if not isinstance(labels, RemotePath):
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


def _finished_windows(journal: IO[str], job: str) -> dict[Window, _Finished]:
    """None are finished unless the journal is that of `job`."""
    first, *entries = _lines(journal)
    return {Window(*window): _Finished(*own) for window, own in map(json.loads, entries)} if first == job else {}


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
