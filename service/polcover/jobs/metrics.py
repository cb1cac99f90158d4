"""The job server's metrics. They have a registry of their own, since those of tiles would raise alerts at zero."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from polcover.api.metrics import CALLER_PIXELS as CALLER_PIXELS

OWN = CollectorRegistry()
OWN.register(CALLER_PIXELS)
_SECONDS = (3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000)

JOBS = Gauge("polcover_jobs", "Jobs that are kept, by status.", ["status"], registry=OWN)
ENDED = Counter("polcover_jobs_ended", "Jobs that were successful, failed or were dismissed.", ["status"], registry=OWN)
REFUSED = Counter("polcover_jobs_refused", "Jobs refused because the queue was full.", registry=OWN)
RETRIES = Counter("polcover_job_retries", "Attempts that broke off, after which their job was resumed.", registry=OWN)
SECONDS = Histogram("polcover_job_seconds", "Time from a job's start to its end.", buckets=_SECONDS, registry=OWN)
STUCK = Gauge("polcover_jobs_stuck_seconds", "Time since any job advanced, or 0 if none is unfinished.", registry=OWN)
