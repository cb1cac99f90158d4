"""The job server's settings. Each is an option of `polcover jobs` and a POLCOVER_* variable."""

import re
import urllib.parse
from typing import Annotated

from pydantic import AfterValidator, Field

from polcover.api.settings import Origins
from polcover.options import Options
from polcover.remote import is_url, located
from polcover.remote.confinement import Allowed


def _whole(place: str) -> str:
    """It then means the same on a Dask worker."""
    if not place or (is_url(place) and re.search(r"[?#@]", place)):
        raise ValueError("give a folder, or a URL without a password or query")
    return urllib.parse.quote(urllib.parse.unquote(place), "/:[]") if is_url(place) else str(located(place).resolve())


class JobSettings(Options):
    registry: Annotated[str, Field(description="Folder or URL of the model registry.")] = "models"
    store: Annotated[str, Field(min_length=1, description="Folder or bucket for the jobs and their results.")] = "jobs"
    allow: Annotated[
        tuple[Annotated[str, AfterValidator(_whole)], ...],
        Field(description="A folder or URL under which jobs may read. Repeat it for several."),
    ] = ()
    host: Annotated[str, Field(description="Address to listen on.")] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535, description="Port to listen on.")] = 8001
    scheduler: Annotated[str, Field(description="Compute on this Dask cluster.")] = ""
    max_jobs: Annotated[int, Field(ge=1, description="Jobs that may be unfinished; more get a 503.")] = 100
    max_memory_mb: Annotated[int, Field(ge=0, description="For one job; 0 is 80% of the container's limit.")] = 0
    stall_seconds: Annotated[float, Field(gt=0, description="A job that is silent for so long starts again.")] = 3600.0
    keep_hours: Annotated[float, Field(gt=0, le=1e6, description="How long a finished job is kept.")] = 168.0
    token_file: Annotated[str, Field(description="File of bearer tokens, one a line, that jobs need.")] = ""
    cors_origins: Origins = ""

    @property
    def allowed(self) -> Allowed:
        return Allowed(self.allow, tuple(str(located(own).resolve()) for own in (self.store, self.token_file) if own))
