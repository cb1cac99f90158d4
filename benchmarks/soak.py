"""A long run of every kind of request: each input and answer type, refusals, and callers who hang up."""

import socket
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import count, cycle
from typing import NamedTuple

import numpy as np
from rasterio import Affine

from benchmarks import uploads
from benchmarks.load import Answer, flood, megabytes, request, workers
from benchmarks.uploads import GRID, Body
from polcover.api.codecs import ENCODERS, GEOJSON
from polcover.api.local import LocalServer
from polcover.arrays import Array
from polcover.matrices import plane_names

CLIENTS = 4
# File names differ from one request to the next, as real ones do.
_SERIAL = "SERIAL"


class Call(NamedTuple):
    """A caller that `hangs_up` does so after it has sent that share of the body, and gets the status 0."""

    path: str
    body: Body
    accept: str = "*/*"
    status: int = 200
    hangs_up: float = 0


def calls(quad_model: str, planes: Array, season_model: str, days: Sequence[date], series: Array) -> Iterator[Call]:
    """`planes` are of T3, and `series` is (dates, 2, H, W)."""
    quad, season = f"/v1/models/{quad_model}/classify?matrix=T3", f"/v1/models/{season_model}/classify"
    tiles, seasons = uploads.quad_pol_bodies(planes), uploads.season_bodies(days, series)
    files = [uploads.geotiff({"": plane}) for plane in planes]
    tiles |= {
        "JSON": uploads.as_json({"tile": planes[:, :16, :16]}),
        "Deflated npz": uploads.npz({"T3": planes}, compress=True),
        "Gzipped GeoTIFF": tiles["GeoTIFF"].gzipped(),
        "A GeoTIFF a plane": uploads.form([(n, f"{n}.tif", f) for n, f in zip(plane_names("T3"), files, strict=True)]),
    }
    halves = zip((0, series.shape[-1] // 2), np.array_split(series, 2, axis=-1), strict=True)
    chips = [
        uploads.geotiff(uploads.dated(days, half), transform=GRID @ Affine.translation(x, 0)) for x, half in halves
    ]
    seasons["GeoTIFF chips"] = uploads.form([("tile", f"{_SERIAL}-{n}.tif", chip) for n, chip in enumerate(chips)])
    for path, bodies in ((quad, tiles), (season, seasons)):
        for name, body in bodies.items():
            has_crs = any(word in name for word in ("TIFF", "COG", "netCDF"))
            yield from (Call(path, body, accept, 200 if has_crs or accept != GEOJSON else 422) for accept in ENCODERS)
            yield Call(f"{season}?matrix=T3" if path == quad else quad.partition("?")[0], body, status=422)
            yield Call(path, body._replace(data=body.data[: len(body.data) // 2]), status=400)
            yield from (Call(path, body, status=0, hangs_up=share) for share in (0.5, 1))
    yield Call(f"/v2/models/{quad_model}/infer", uploads.tensor(planes))
    yield Call(f"{quad}&outputs=labels,confidence,picture,novelty&probability_bits=8", tiles["COG"])
    yield Call(quad, tiles["COG"], "text/html", 406)
    yield Call(quad, Body(b"nothing that is read", "application/octet-stream"), status=415)
    vast = dict.fromkeys(plane_names("T3"), np.zeros((2400, 2400), "u1"))
    yield Call(quad, uploads.cog(vast), status=413)


def _send(server: LocalServer, call: Call, serial: int) -> Answer:
    body = call.body._replace(data=call.body.data.replace(f'"{_SERIAL}'.encode(), f'"{serial:06}'.encode()))
    if not call.hangs_up:
        return request(server, call.path, body, keep=call.status != 200, accept=call.accept)
    fields = body.headers | {"Content-Length": str(len(body.data))}
    headers = "".join(f"{key}: {value}\r\n" for key, value in fields.items())
    with socket.create_connection(("127.0.0.1", int(server.url.rpartition(":")[2]))) as connection, suppress(OSError):
        start = f"POST {call.path} HTTP/1.1\r\nHost: polcover\r\n{headers}\r\n".encode()
        connection.sendall(start + body.data[: int(call.hangs_up * len(body.data))])
    return Answer(0, 0, {})


class Soak:
    """`unexpected` are the answers that did not have their call's status."""

    def __init__(self, server: LocalServer, mix: Sequence[Call]) -> None:
        self._server, self._serials = server, count()
        self._turns = cycle([mix[index] for index in np.random.default_rng(0).permutation(len(mix))])
        self.answers: list[Answer] = []
        self.unexpected: list[tuple[str, str, str, int, bytes]] = []

    def run(self, requests: int) -> dict[int, float]:
        """Send so many more, and return each worker's megabytes."""
        self.answers += flood(self._next, CLIENTS, requests)
        return {worker: megabytes(worker) for worker in workers(self._server)}

    def _next(self) -> Answer:
        answer = _send(self._server, call := next(self._turns), next(self._serials))
        if answer.status != call.status:
            self.unexpected.append((call.path, call.body.content_type, call.accept, answer.status, answer.body))
        return answer
