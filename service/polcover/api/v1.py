"""The /v1 routes."""

from functools import partial
from typing import Any

from flask import Blueprint, Response, g, request
from werkzeug.datastructures import MIMEAccept
from werkzeug.exceptions import NotAcceptable

from polcover.api import work
from polcover.api.bodies import parse_form
from polcover.api.codecs import (
    BYTES,
    ENCODERS,
    GEOJSON,
    HDF5,
    JSON,
    NETCDF,
    NPY,
    NPZ,
    SIGNATURES,
    TIFF,
    open_files,
    recognise,
)
from polcover.api.json_tiles import json_parameters, json_scene, parse_object
from polcover.api.parameters import Parameters, parameters
from polcover.api.sample import simulated_npz
from polcover.errors import MediaTypeError
from polcover.outputs.polygons import require_crs
from polcover.registry.references import Reference
from polcover.registry.store import Published
from polcover.scenes.source import SceneSource
from polcover.scenes.uploads import Upload

routes = Blueprint("v1", __name__, url_prefix="/v1")

_FORM = "multipart/form-data"
# What clients send when they are not told a type.
_UNDECLARED = ("", BYTES, "application/x-www-form-urlencoded")


@routes.get("/models")
def list_models() -> dict[str, Any]:
    return {"models": [_listed(name, published) for name, published in work.catalogue().listing().items()]}


@routes.get("/models/<reference>")
def show_model(reference: str) -> dict[str, Any]:
    manifest = work.catalogue().get(Reference.parse(reference)).manifest
    published = work.catalogue().listing().get(manifest.name, Published({manifest.version: ""}, {}))
    return manifest.model_dump(mode="json") | _listed(manifest.name, published)


@routes.get("/models/<reference>/sample")
def sample(reference: str) -> Response:
    model = work.catalogue().get(Reference.parse(reference))
    g.caller.received()
    with work.ticket().slot():
        return Response(simulated_npz(model, partial(work.ticket().reserve, what="a simulated tile")), content_type=NPZ)


@routes.post("/models/<reference>/classify")
def classify(reference: str) -> Response:
    model = work.model_for_tile(Reference.parse(reference))
    if request.mimetype not in (*SIGNATURES, _FORM, *_UNDECLARED):
        raise MediaTypeError(
            f"set Content-Type to one of {', '.join(SIGNATURES)} or {_FORM}, not {request.mimetype[:80]!r}"
        )
    with work.admitted():
        with g.stopwatch.stage("decode"):
            source, asked, usual_type = _decode(work.body())
            answer_type = _negotiate(usual_type)
        encoding = usual_type if answer_type == BYTES else answer_type
        if ENCODERS[encoding].labels_only:
            asked = _labels_only(asked, encoding)
        if encoding == GEOJSON:
            require_crs(source.georeference)
        tile = work.read(model, source, asked, encoding)
        del source
        prediction = work.classify(model, tile, asked)
        del tile
        with g.stopwatch.stage("encode"):
            if encoding == GEOJSON:
                work.make_room_for_polygons(prediction)
            return work.answer(ENCODERS[encoding].encode(prediction, asked.outputs), answer_type)


def _labels_only(asked: Parameters, answer_type: str) -> Parameters:
    if "outputs" in asked.model_fields_set and asked.outputs != ("labels",):
        raise NotAcceptable(f"{answer_type} holds only labels; leave outputs out, or accept another type")
    return asked.model_copy(update={"outputs": ("labels",)})


def _decode(body: bytes) -> tuple[SceneSource, Parameters, str]:
    """The tile, the parameters and the usual answer's type. A form's fields and JSON's settings add to the query."""
    is_form, query = request.mimetype == _FORM, request.args.to_dict(flat=False)
    files, fields = parse_form(body, work.settings(), work.grow) if is_form else ([Upload("tile", "", body)], {})
    declared, data = request.mimetype in SIGNATURES, files[0].data
    types = [request.mimetype if declared else recognise(file.data) for file in files]
    media_type = next((known for known in types if known not in ("", JSON)), TIFF) if files[1:] else types[0]
    if media_type == JSON:
        work.make_room_for_json(data)
        document = parse_object(data, work.settings())
        asked = parameters(query, fields, json_parameters(document))
        return json_scene(document, asked.reading), asked, JSON
    asked = parameters(query, fields)
    source = open_files(files, types, asked.reading)
    if media_type == HDF5 and not declared and source.format != "HDF5":
        media_type = NETCDF
    return source, asked, {NPY: NPZ, NPZ: NPZ, HDF5: HDF5}.get(media_type, TIFF)


def _listed(name: str, published: Published) -> dict[str, Any]:
    return {"name": name, "versions": sorted(published.versions), "aliases": dict(published.aliases)}


def _negotiate(usual: str) -> str:
    """A type's parameters, as in `image/tiff; application=geotiff`, make no difference."""
    accepted = MIMEAccept([(value.partition(";")[0].strip(), quality) for value, quality in request.accept_mimetypes])
    if not accepted or accepted[usual] >= max(accepted[other] for other in ENCODERS) > 0:
        return usual
    if chosen := accepted.best_match([*ENCODERS, BYTES]):
        return chosen
    raise NotAcceptable(f"Accept must allow one of {', '.join(ENCODERS)}")
