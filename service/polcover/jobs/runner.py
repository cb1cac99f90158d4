"""The queue. One thread takes the jobs in order, and has a child process make each attempt."""

import hashlib
import json
import logging
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from polcover.api.memory import container_limit
from polcover.api.tokens import Holder
from polcover.errors import MismatchError, OverloadError
from polcover.jobs import metrics
from polcover.jobs.process import Execution
from polcover.jobs.settings import JobSettings
from polcover.jobs.store import REQUEST, Job, JobStore, write
from polcover.registry.references import Reference
from polcover.registry.store import Registry
from polcover.runtime.heap import resident_bytes
from polcover.scenes import scene_files

_log = logging.getLogger("polcover")
# A job fails after so many attempts that got no further. Waiting for a Dask cluster is no attempt.
_MOST_ATTEMPTS, _PAUSE_SECONDS, _WATCH_SECONDS = 5, 2.0, 0.2
_CHILD = "from polcover.runtime.heap import tune_process as t; t(); from polcover.jobs.child import main; main()"


class Runner:
    """Whoever changes `jobs` or the store holds the lock. Readers need not, so a slow store does not keep them."""

    def __init__(self, settings: JobSettings) -> None:
        self.settings, self.store, self._registry = settings, JobStore(settings.store), Registry(settings.registry)
        self.jobs = {job.id: job for job in self.store.load()}
        self._lock, self._stopping = threading.Condition(), threading.Event()
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._advanced = self._heard = time.monotonic()
        self._verdict: dict[str, Any] = {}
        self._most_bytes = settings.max_memory_mb * 2**20 or int(0.8 * container_limit())
        self._threads = [threading.Thread(target=loop, daemon=True) for loop in (self._work, self._watch, self._expire)]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """The running job goes on at the next start."""
        self._stopping.set()
        with self._lock:
            self._lock.notify()
            for child in self._children.values():
                child.kill()
        self._threads[0].join(10)

    @property
    def unfinished(self) -> list[Job]:
        return [job for job in list(self.jobs.values()) if not job.finished]

    @property
    def stuck_seconds(self) -> float:
        return time.monotonic() - self._advanced if self.unfinished else 0.0

    def submit(self, asked: Execution, holder: Holder, key: str) -> Job:
        request = asked.model_dump_json()
        digest = hashlib.sha256(json.dumps(json.loads(request), sort_keys=True).encode()).hexdigest()
        with self._lock:
            for job in (job for job in self.jobs.values() if key and (job.owner, job.key) == (holder.identity, key)):
                if job.digest != digest:
                    raise MismatchError(f"this Idempotency-Key was used for {job.id}, with another request")
                return job
            if len(self.unfinished) >= self.settings.max_jobs:
                metrics.REFUSED.inc()
                raise OverloadError(f"the queue is full, with {self.settings.max_jobs} jobs; try again later")
            reference, now = Reference.parse(asked.inputs.model), datetime.now(UTC)
            job = Job(
                id=f"job-{secrets.token_hex(16)}",
                owner=holder.identity,
                caller=holder.name,
                key=key,
                digest=digest,
                model=f"{reference.name}:{self._registry.resolve(reference)}",
                scene=scene_files.public(asked.inputs.scene),
                created=now,
                updated=now,
            )
            write(self.store.folder(job.id) / REQUEST, request, 0o600)
            self.store.save(job)
            self._advanced = self._advanced if self.unfinished else time.monotonic()
            self.jobs[job.id] = job
            self._lock.notify()
        return job

    def remove(self, job: Job) -> None:
        with self._lock:
            if child := self._children.get(job.id):
                child.kill()
                child.wait()
            self.store.remove(job.id)
            self.jobs.pop(job.id, None)
            shutil.rmtree(_scratch(job), ignore_errors=True)

    def _update(self, job: Job, **changes: Any) -> None:
        """Callers see a change only once the store has it."""
        with self._lock:
            changed = job.model_copy(update=changes | {"updated": datetime.now(UTC)})
            if job.id in self.jobs:
                self.store.save(changed)
                vars(job).update(vars(changed))

    def _work(self) -> None:
        while not self._stopping.is_set():
            with self._lock:
                if not (waiting := self.unfinished):
                    self._lock.wait(1)
                    continue
            try:
                self._advance(waiting[0])
            except Exception:
                _log.exception("the store cannot be used", extra={"fields": {"job": waiting[0].id}})
                self._stopping.wait(_PAUSE_SECONDS)

    def _advance(self, job: Job) -> None:
        said: dict[str, Any] = {"error": "the server stopped while it ran, perhaps for lack of memory", "status": 500}
        if job.attempts < _MOST_ATTEMPTS:
            self._update(job, status="running", started=job.started or datetime.now(UTC), attempts=job.attempts + 1)
            said = self._attempt(job)
        if "sizes" in said:
            pixels = said.pop("pixels")
            self._end(job, status="successful", message="Done", progress=100, **said)
            metrics.CALLER_PIXELS.labels(job.caller).inc(pixels)
        elif self._stopping.is_set() or job.id not in self.jobs:
            self._update(job, attempts=job.attempts - 1, message="Waiting for the server to start again")
        elif said.get("waits") or (said.get("passing", True) and job.attempts < _MOST_ATTEMPTS):
            self._update(job, attempts=job.attempts - bool(said.get("waits")), message=f"Resuming: {said['error']}")
            metrics.RETRIES.inc()
            self._stopping.wait(_PAUSE_SECONDS)
        else:
            self._end(job, status="failed", message=said["error"], error_status=said["status"])

    def _attempt(self, job: Job) -> dict[str, Any]:
        """The child's last word. It ends by itself if the server is killed, since its input closes."""
        _scratch(job).mkdir(0o700, exist_ok=True)
        given = {"settings": self.settings.model_dump() | {"store": self.store.url}, "job": job.id, "model": job.model}
        self._heard, self._verdict = time.monotonic(), {}
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
        pipes["env"] = os.environ | {"TMPDIR": str(_scratch(job))}
        with self._lock:
            if job.id not in self.jobs or self._stopping.is_set():
                return {}
            child = subprocess.Popen([sys.executable, "-Pc", _CHILD], **pipes)
            self._children[job.id] = child
        assert child.stdin and child.stdout
        try:
            with suppress(OSError):
                Path(f"/proc/{child.pid}/oom_score_adj").write_text("1000")  # the kernel is to spare the server
            with suppress(BrokenPipeError):
                os.write(child.stdin.fileno(), f"{json.dumps(given)}\n".encode())
            for said in (json.loads(line) for line in child.stdout if line.endswith(b"\n")):
                self._heard = time.monotonic()
                if "progress" not in said:
                    return said
                if said["progress"] > job.furthest:
                    said |= {"furthest": said["progress"], "attempts": 1}
                if said["progress"] >= job.furthest and said["progress"]:
                    self._advanced = self._heard
                if (said["progress"], said["message"]) != (job.progress, job.message):
                    self._update(job, **said)
            return self._verdict or {"error": "the job's process was killed, perhaps for lack of memory", "status": 500}
        finally:
            child.kill()
            child.communicate()
            with self._lock:
                del self._children[job.id]

    def _end(self, job: Job, **changes: Any) -> None:
        shutil.rmtree(_scratch(job), ignore_errors=True)
        self._update(job, finished=datetime.now(UTC), **changes)
        self._advanced = time.monotonic()
        metrics.ENDED.labels(job.status).inc()
        metrics.SECONDS.observe(job.seconds)
        facts = {"job": job.id, "caller": job.caller, "model": job.model, "status": job.status, "detail": job.message}
        _log.info("job", extra={"fields": facts})
        (self.store.folder(job.id) / REQUEST).unlink(missing_ok=True)

    def _watch(self) -> None:
        while not self._stopping.wait(_WATCH_SECONDS):
            for child in list(self._children.values()):
                if time.monotonic() - self._heard > self.settings.stall_seconds:
                    self._verdict = {
                        "error": f"nothing happened for {self.settings.stall_seconds:g} seconds",
                        "status": 500,
                    }
                elif resident_bytes(child.pid, mapped_files=False) > self._most_bytes:
                    limit = f"the {self._most_bytes // 2**20:,} MB of memory that a job may take"
                    self._verdict = {
                        "error": f"the job needs over {limit}; see --max-memory-mb",
                        "status": 413,
                        "passing": False,
                    }
                if self._verdict:
                    child.kill()

    def _expire(self) -> None:
        while not self._stopping.wait(1):
            oldest = datetime.now(UTC) - timedelta(hours=self.settings.keep_hours)
            for job in (job for job in list(self.jobs.values()) if job.finished and job.finished < oldest):
                try:
                    self.remove(job)
                except Exception:
                    _log.exception("an old job cannot be removed", extra={"fields": {"job": job.id}})
                    self._stopping.wait(60)


def _scratch(job: Job) -> Path:
    """It holds the windows that are finished, if the store is a bucket."""
    return Path(tempfile.gettempdir(), f"polcover-{job.id}")
