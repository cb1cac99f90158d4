"""The /v1 routes."""

from contextlib import suppress
from typing import Any

from flask import Blueprint, Response, g, request
from werkzeug.exceptions import NotAcceptable

from polcover.api import work
from polcover.api.bodies import read_body
from polcover.api.codecs import DECODERS, ENCODERS
from polcover.errors import MediaTypeError, RegistryError
from polcover.registry.references import Reference

routes = Blueprint("v1", __name__, url_prefix="/v1")


@routes.get("/models")
def list_models() -> dict[str, Any]:
    try:
        return {"models": [_published(name) for name in work.catalogue().registry.names()]}
    except RegistryError:
        if not work.catalogue().loaded():
            raise
    versions: dict[str, list[int]] = {}
    for name, version in map(Reference.parse, work.catalogue().loaded()):
        versions.setdefault(name, []).append(int(version))
    return {"models": [{"name": name, "versions": sorted(held), "aliases": {}} for name, held in versions.items()]}


@routes.get("/models/<reference>")
def show_model(reference: str) -> dict[str, Any]:
    manifest = work.catalogue().get(Reference.parse(reference)).manifest
    published = {"versions": [manifest.version], "aliases": {}}
    with suppress(RegistryError):
        published = _published(manifest.name)
    return manifest.model_dump(mode="json") | published


@routes.post("/models/<reference>/classify")
def classify(reference: str) -> Response:
    model = work.catalogue().get(Reference.parse(reference))
    asked = work.parameters(request.args)
    if request.mimetype not in DECODERS:
        raise MediaTypeError(f"set Content-Type to one of {', '.join(DECODERS)}, not {request.mimetype[:80]!r}")
    decoder = DECODERS[request.mimetype]
    answer_type = _negotiate(decoder.answer)
    with g.stopwatch.stage("receive"):
        body = read_body(work.settings())
    with g.stopwatch.stage("decode"):
        source = decoder.open(body, asked.matrix, work.settings())
    prediction = work.classify(model, source, asked)
    with g.stopwatch.stage("encode"):
        return Response(ENCODERS[answer_type](prediction, asked.outputs), content_type=answer_type)


def _published(name: str) -> dict[str, Any]:
    registry = work.catalogue().registry
    return {"name": name, "versions": registry.versions(name), "aliases": registry.aliases(name)}


def _negotiate(usual: str) -> str:
    accepted = request.accept_mimetypes
    if not accepted or accepted[usual] >= max(accepted[other] for other in ENCODERS) > 0:
        return usual
    if chosen := accepted.best_match(ENCODERS):
        return chosen
    raise NotAcceptable(f"Accept must allow one of {', '.join(ENCODERS)}")
