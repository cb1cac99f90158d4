"""Print what programs may rely on in the polcover that Python finds: flags, routes, answers, metrics and signatures.

At each release, keep the output beside this file: python tests/promises/surface.py > tests/promises/VERSION.json
"""

import inspect
import io
import json
import tempfile
import time
from pathlib import Path

import click
import h5py
import numpy as np
import rasterio
from click.testing import CliRunner
from prometheus_client import REGISTRY

import polcover
from polcover.api.app import create_app
from polcover.api.catalogue import Catalogue
from polcover.api.settings import Settings
from polcover.cli import polcover as root
from polcover.jobs import app as jobs
from polcover.jobs.metrics import OWN
from polcover.jobs.runner import Runner
from polcover.jobs.settings import JobSettings

STORED = Path(__file__).parents[1] / "stored" / "format-1"
MEMBERS = {
    "Client": ["classify", "describe", "download", "models", "submit", "wait"],
    "FeatureTable": ["save", "to_geopandas", "to_pandas"],
    "Model": ["classify", "notes", "reference", "scores", "warnings"],
    "Prediction": ["class_names", "classes", "confidence", "detections", "georeference", "labels", "model", "notes"],
}
MEMBERS["Prediction"] += ["novel_share", "novelty", "probabilities", "unlabelled", "valid", "warnings"]
MEMBERS["Prediction"] += ["plot", "save", "to_xarray"]


def commands(command=root, path="polcover"):
    """Each flag, with what it takes."""
    for position, own in enumerate(command.params):
        default = own.default if isinstance(own.default, str | int | float) and not getattr(own, "is_flag", 0) else None
        for flag in own.opts if isinstance(own, click.Option) else [f"argument {position}"]:
            yield f"{path} {flag}" + ("" if default is None else f" = {default}")
            yield from (f"{path} {flag} takes {choice}" for choice in getattr(own.type, "choices", ()))
            yield from [f"{path} {flag} from {own.envvar}"] if own.envvar else []
    yield f"{path} needs only {sorted(own.opts[0] for own in command.params if own.required and own.opts[0][0] == '-')}"
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def signatures():
    for name in polcover.__all__:
        public = getattr(polcover, name)
        fields = getattr(public, "__dataclass_fields__", {})
        members = {
            f"{name}.{own}": getattr(public, own, None)
            for own in MEMBERS.get(name, ())
            if hasattr(public, own) or own in fields
        }
        for title, member in ({name: public} | members).items():
            yield title
            if inspect.isfunction(member) or title == "Client":
                for position, own in enumerate(inspect.signature(member).parameters.values()):
                    place = "by keyword" if own.kind is own.KEYWORD_ONLY else f"at {position}"
                    yield f"{title}({own.name} {place}{'' if own.default is own.empty else f' = {own.default!r}'})"


def keys(title, value):
    """The keys of JSON, two levels deep."""
    value = value[0] if isinstance(value, list) and value else value
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{title}: {key}"
        yield from keys(f"{title}: {key}", inner) if title.count(": ") < 1 and key not in ("recipe", "training") else ()


def service():
    settings = Settings(registry=str(STORED))
    (catalogue := Catalogue(settings)).refresh()
    client = create_app(settings, catalogue).test_client()
    for rule in client.application.url_map.iter_rules():
        yield from (f"{method} {rule.rule}" for method in rule.methods)
    for path in (
        "/v1/models",
        "/v1/models/stored",
        "/v1/models/none",
        "/readyz",
        "/healthz",
        "/v2",
        "/v2/models/stored",
    ):
        yield from keys(path, client.get(path).json)
    operation = client.get("/openapi.json").json["paths"]["/v1/models/{name}/classify"]["post"]
    yield from (f"classify takes {own['name']}" for own in operation["parameters"])
    yield from (f"classify takes {media}" for media in operation["requestBody"]["content"])

    tile = {name: array for name, array in np.load(STORED / "expected.npz").items() if "/" in name}
    np.savez(body := io.BytesIO(), **tile)
    url = "/v1/models/stored/classify?outputs=labels,probabilities,confidence,detections,picture"
    answers = {
        kind: client.post(url, data=body.getvalue(), headers={"Accept": kind})
        for kind in ("application/json", "application/x-npz", "application/x-hdf5", "image/tiff")
    }
    yield from keys("classify as JSON", answers["application/json"].json)
    yield from (f"header {name}" for name, _ in answers["application/json"].headers)
    for name, array in np.load(io.BytesIO(answers["application/x-npz"].data)).items():
        yield f"classify as npz: {name}, {array.ndim}-D" + (f" {array.dtype}" if array.ndim > 1 else "")
    with h5py.File(io.BytesIO(answers["application/x-hdf5"].data)) as file:
        yield from (f"classify as HDF5: {name}" for name in (*file, *file.attrs))
    with rasterio.open(io.BytesIO(answers["image/tiff"].data)) as raster:
        yield from (f"classify as GeoTIFF: band {own}" for own in enumerate(raster.descriptions))
    for collector in REGISTRY._names_to_collectors.values():
        if getattr(collector, "_name", "").startswith("polcover"):
            yield f"{collector._type} {collector._name} by {sorted(collector._labelnames)}"


def job_server():
    with tempfile.TemporaryDirectory() as store:
        (runner := Runner(JobSettings(registry=str(STORED), store=store, allow=[str(STORED)]))).start()
        client = jobs.create_app(runner).test_client()
        for rule in client.application.url_map.iter_rules():
            yield from (f"jobs: {method} {rule.rule}" for method in rule.methods)
        for part in "inputs", "outputs":
            yield from (f"classify's {part}: {name}" for name in client.get("/processes/classify").json[part])
        asked = {"inputs": {"scene": str(STORED / "default.npz"), "model": "default"}}
        job = client.post("/processes/classify/execution", json=asked).location
        while runner.unfinished:
            time.sleep(0.1)
        for path in "", "/results", "/results/notes.json", "/results/item.json":
            yield from keys(f"/jobs/ID{path}", client.get(job + path).json)
        runner.stop()
    for collector in OWN._names_to_collectors.values():
        yield f"{collector._type} {collector._name} by {sorted(collector._labelnames)}"


def printed():
    listed = CliRunner().invoke(root, ["models", "list", "--json", "--registry", str(STORED)])
    yield from keys("models list", json.loads(listed.stdout))
    yield from keys(
        "info", json.loads(CliRunner().invoke(root, ["info", str(STORED / "default.npz"), "--json"]).stdout)
    )


if __name__ == "__main__":
    print(json.dumps(sorted({*commands(), *signatures(), *service(), *job_server(), *printed()}), indent=0))
