"""The jobs' records and results, in a folder or a bucket. Each job has a folder there, named by its id."""

import fcntl
import logging
import os
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from pydantic import BaseModel

from polcover.errors import InputError
from polcover.files import check_uploads, replacing
from polcover.remote import Location, is_url, located

# The request may hold signed URLs. It is never served, and is removed when the job ends.
RECORD, REQUEST = "job.json", "request.private"


class Job(BaseModel):
    """`digest` stands for the request. `attempts` are those since the job first reached its `furthest` progress."""

    id: str
    owner: str
    caller: str
    key: str
    digest: str
    model: str
    scene: str
    created: datetime
    updated: datetime
    started: datetime | None = None
    finished: datetime | None = None
    status: Literal["accepted", "running", "successful", "failed", "dismissed"] = "accepted"
    message: str = "Waiting"
    progress: int = 0
    furthest: int = 0
    attempts: int = 0
    error_status: int = 0
    sizes: dict[str, int] = {}
    notes: list[str] = []
    warnings: list[str] = []

    @property
    def seconds(self) -> float:
        return ((self.finished or datetime.now(UTC)) - self.started).total_seconds() if self.started else 0.0


def write(path: Location, text: str, mode: int = 0o644) -> None:
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8") as file:
        temporary.chmod(mode)
        file.write(text)
        file.flush()
        os.fsync(file.fileno())


class JobStore:
    def __init__(self, url: str) -> None:
        self.url = url if is_url(url) else str(located(url).resolve())
        if isinstance(root := located(self.url), Path):
            root.mkdir(parents=True, exist_ok=True)
            self._lock = (root / ".lock").open("w")
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another job server uses {root}; each needs a store of its own") from None
        check_uploads(root / RECORD)

    def folder(self, job: str) -> Location:
        """The URL is parsed anew, since a remote path remembers what it has seen."""
        return located(self.url) / job

    def load(self) -> list[Job]:
        """The oldest first. What a kill left of a job that was being accepted or removed goes."""
        jobs = []
        for folder in (entry for entry in located(self.url).iterdir() if re.fullmatch("job-[0-9a-f]{32}", entry.name)):
            try:
                if (folder / RECORD).exists():
                    jobs.append(Job.model_validate_json((folder / RECORD).read_bytes()))
                else:
                    self.remove(folder.name)
            except ValueError:
                logging.getLogger("polcover").warning("%s is damaged, and its job is left out", folder / RECORD)
        return sorted(jobs, key=lambda job: job.created)

    def save(self, job: Job) -> None:
        write(self.folder(job.id) / RECORD, job.model_dump_json())

    def remove(self, job: str) -> None:
        (self.folder(job) / RECORD).unlink(missing_ok=True)
        if isinstance(folder := self.folder(job), Path):
            shutil.rmtree(folder, ignore_errors=True)
        else:
            for file in folder.iterdir():
                file.unlink(missing_ok=True)
