"""The server's settings. Each is an option of `polcover serve` and a POLCOVER_* variable."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from polcover.options import Options, Runtime

MEGABYTE = 2**20

_ORIGIN = re.compile(r"\*|[a-z][a-z0-9+.-]*://(?:[a-z0-9_.-]+|\[[0-9a-f:.]+\])(?::[0-9]{1,5})?")


def _origins(text: str) -> str:
    """Origins as browsers write them: in lower case, without a slash at the end or the scheme's usual port."""
    origins = [origin.rstrip("/") for origin in text.lower().replace(",", " ").split()]
    for origin in origins:
        if not _ORIGIN.fullmatch(origin):
            raise ValueError(
                f"{origin!r} is not an origin; give * or a scheme and a host, as in https://maps.example.org"
            )
    return ",".join(re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin) for origin in origins)


Origins = Annotated[
    str, AfterValidator(_origins), Field(description="Origins whose pages may call the service: A,B or *.")
]


class Settings(Options):
    registry: Annotated[str, Field(description="Folder or URL of the model registry.")] = "models"
    host: Annotated[str, Field(description="Address to listen on.")] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535, description="Port to listen on.")] = 8000
    workers: Annotated[int, Field(ge=0, description="Processes; 0 is one a core, up to 4.")] = 0
    threads: Annotated[int, Field(ge=0, description="Compute threads of each worker; 0 is one a core.")] = 0
    runtime: Annotated[Runtime, Field(description="With onnx, forests too run in onnxruntime.")] = "auto"
    refresh_seconds: Annotated[float, Field(gt=0, description="How often the registry is checked for changes.")] = 5.0
    min_models: Annotated[int, Field(ge=0, description="Models that must be loaded before the server is ready.")] = 0
    max_memory_mb: Annotated[int, Field(ge=0, description="For all workers; 0 is 90% of the container's limit.")] = 0
    max_models: Annotated[int, Field(ge=1, description="Model versions that a worker keeps loaded.")] = 8
    max_model_mb: Annotated[int, Field(ge=1, description="Total size of the models that a worker holds.")] = 256
    max_body_mb: Annotated[int, Field(ge=1, description="Largest request body.")] = 640
    max_inflated_mb: Annotated[int, Field(ge=1, description="Largest body or arrays, once decompressed.")] = 640
    max_json_mb: Annotated[int, Field(ge=1, description="Largest JSON text, which takes far more memory parsed.")] = 64
    max_json_depth: Annotated[int, Field(ge=1, le=200, description="Deepest nesting of JSON.")] = 12
    max_pixels: Annotated[int, Field(ge=1, description="Most pixels in a tile: 2048 a side, with margins.")] = (
        2304 * 2304
    )
    max_corners: Annotated[int, Field(ge=4, description="Most corners of the polygons in a GeoJSON answer.")] = 250_000
    max_concurrent: Annotated[int, Field(ge=1, description="Tiles that a worker classifies at once.")] = 2
    max_queue: Annotated[int, Field(ge=0, description="Tiles that may wait in a worker; more get a 503.")] = 8
    max_buffered_mb: Annotated[int, Field(ge=1, description="Bodies and answers in transit in a worker.")] = 1024
    request_seconds: Annotated[float, Field(gt=0, description="Time allowed from first byte to last.")] = 120.0
    keep_alive_seconds: Annotated[int, Field(ge=0, description="Time that an idle connection stays open.")] = 75
    drain_seconds: Annotated[float, Field(ge=0, description="Time served as not ready after SIGTERM.")] = 0.0
    token_file: Annotated[str, Field(description="File of bearer tokens, one a line, that /v1 and /v2 need.")] = ""
    cors_origins: Origins = ""
