"""Workers' memory at the Deployment's settings: in a long run, under heavy uploads, and beside the estimates.

Give `soak`, `heavy` or `estimates` to run only those.
"""

import json
import sys
from collections.abc import Collection, Iterator

import yaml

from benchmarks import heavy, soak, uploads
from benchmarks.common import ROOT, pair, planes, repeated, season, table
from benchmarks.load import classify_path, cost, metric, request, statuses
from benchmarks.released import CURRENT
from polcover.api.codecs import HDF5, JSON

# 90% of the Deployment's limit.
_MEGABYTES = 4608
_SETTLING, _REQUESTS = 2000, 20_000
Rows = Iterator[tuple[object, ...]]


def deployment_options() -> list[str]:
    base = yaml.safe_load((ROOT / "deploy/kubernetes/base/kustomization.yaml").read_text())
    settings = [text.removeprefix("POLCOVER_").lower() for text in base["configMapGenerator"][0]["literals"]]
    return [f"--{text.replace('_', '-')}" for text in settings] + [f"--max-memory-mb={_MEGABYTES}", "--drain-seconds=0"]


def _path(model: str) -> str:
    return f"/v1/models/{model}/classify"


def soak_rows() -> Rows:
    tile = planes("flevoland")[:, 400:464, 400:464].copy()
    mix = list(soak.calls(CURRENT.model("default", "flevoland"), tile, CURRENT.season_model(), *season(32)))
    with CURRENT.server(*deployment_options()) as server:
        run = soak.Soak(server, mix)
        sizes = [run.run(_SETTLING) for _ in range(_REQUESTS // _SETTLING)]
        restarts = metric(server, "worker_restarts_total")
    yield "Answers", f"{statuses(run.answers).replace('broken', 'hung up')}; {len(run.unexpected)} not as expected"
    for number, worker in enumerate(sizes[0], 1):
        yield f"Worker {number} after 2,000 and 20,000, MB", f"{sizes[0][worker]:.0f}, {sizes[-1].get(worker, 0):.0f}"
    yield "Workers replaced", f"{restarts:.0f}"


def heavy_rows() -> Rows:
    """Each goes to a new server, and is followed by an ordinary tile."""
    path, (days, series) = _path(CURRENT.season_model()), season(96, 20)
    ordinary, daily = uploads.cog(uploads.dated(days, series)), heavy.chips_of_every_day(days, series)
    cases = [
        ("36 chips of 20 dates, in blocks of 512 x 512", path, heavy.chips_in_large_blocks(days, series), []),
        ("512 bands in a block of 1024 x 1024", path, heavy.many_bands_in_one_block(days, series), []),
        ("Heights 40 times finer", _path(CURRENT.pair_model(True)), heavy.fine_heights(pair()[:, :256, :256]), []),
        ("400 chips of 365 dates", path, daily, []),
        ("The same with `--request-seconds 5`", path, daily, ["--request-seconds=5"]),
        ("A cube in 92,000 chunks", path, heavy.cube_in_tiny_chunks(days, series), []),
        ("A cube of 2304 x 2304 in one chunk", path, heavy.cube_in_one_chunk(days, series), []),
    ]
    for name, route, body, options in cases:
        with CURRENT.server(*deployment_options(), *options) as server:
            answer, taken, estimate = cost(server, route, body)
            following = request(server, path, ordinary).status
        if answer.status != 200:
            print(f"{name}: {json.loads(answer.body)['detail']}", file=sys.stderr)
        size = f"{len(body.data) / 2**20:.1f}"
        yield name, size, answer.status, f"{answer.seconds:.1f}", f"{taken:,.0f}", f"{estimate:,.0f}", following


def _ordinary_tiles() -> Iterator[tuple[str, str, dict[str, uploads.Body], str]]:
    quad = classify_path(CURRENT.model("default", "flevoland"))
    for side in (512, 1536):
        tile = repeated(planes("flevoland"), side)
        as_json = {"JSON": uploads.as_json({"tile": tile})} if side == 512 else {}
        yield f"Quad-pol, {side} x {side}", quad, uploads.quad_pol_bodies(tile) | as_json, "*/*"
        for name, accept in ("JSON", JSON), ("HDF5", HDF5):
            yield f"Quad-pol, {side} x {side}", quad, {f"npy, for {name}": uploads.npy(tile)}, accept
    for side in (512, 2048):
        bodies = uploads.pair_bodies(repeated(pair(), side))
        yield f"VV and VH, {side} x {side}", _path(CURRENT.pair_model()), bodies, "*/*"
    for side in (256, 1024):
        yield f"18 dates, {side} x {side}", _path(CURRENT.season_model()), uploads.season_bodies(*season(side)), "*/*"


def estimate_rows() -> Rows:
    """Each goes to a new server, whose workers have no freed memory to use again."""
    found: dict[str, list[tuple[float, float]]] = {}
    for tile, path, bodies, accept in _ordinary_tiles():
        for form, body in bodies.items():
            with CURRENT.server(*deployment_options()) as server:
                answer, taken, estimate = cost(server, path, body, accept)
            assert answer.status == 200, (tile, form)
            print(f"{tile}, {form}: {taken:,.0f} MB of {estimate:,.0f}", file=sys.stderr)
            found.setdefault(tile, []).append((taken, estimate / taken))
    for tile, costs in found.items():
        taken, ratios = zip(*costs, strict=True)
        yield tile, f"{min(taken):,.0f} to {max(taken):,.0f}", f"{min(ratios):.2f} to {max(ratios):.2f}"


def main(parts: Collection[str] = ("soak", "heavy", "estimates")) -> None:
    if "soak" in parts:
        table("Mixed requests", ("", "Result"), soak_rows())
    if "heavy" in parts:
        headings = ("Upload", "MB", "Status", "Seconds", "Taken, MB", "Reserved, MB", "The next tile")
        table("Heavy uploads", headings, heavy_rows())
    if "estimates" in parts:
        table("Estimates", ("Tile", "Taken, MB", "The estimate"), estimate_rows())


if __name__ == "__main__":
    main(sys.argv[1:]) if sys.argv[1:] else main()
