"""The OpenAPI 3.1 description of /v1 and the probes."""

import json
import re
from typing import Any

from flask import Response, render_template, request
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from polcover import __version__
from polcover.api.codecs import BYTES, ENCODERS, GEOJSON, JSON, NPZ, SIGNATURES
from polcover.api.parameters import OUTPUTS, Parameters
from polcover.registry.manifest import Manifest
from polcover.registry.references import NAME_PATTERN
from polcover.scenes.options import UNITS
from polcover.warning import Code

Schema = dict[str, Any]

_TEXT, _WHOLE, _NUMBER = {"type": "string"}, {"type": "integer"}, {"type": "number"}
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)+", re.ASCII)
_BINARY = {"type": "string", "format": "binary"}
_ERRORS = {
    400: "A malformed tile, name or parameter, a missing matrix, unclear units, or a matrix that is not Hermitian.",
    401: "The server wants a bearer token.",
    404: "No such model, version or alias.",
    406: "Accept allows no type that the server writes, or none that holds the outputs.",
    408: "The body did not arrive in time.",
    413: "Over one of the server's limits of size or memory.",
    415: "A body of a type or encoding that the server does not read.",
    422: "The tile does not have the model's layers, channels or season, or an output cannot be made of it.",
    503: "Busy, out of time, not ready, or the version cannot be loaded. Retry-After says when to try again.",
}


def _list(items: Schema, depth: int = 1) -> Schema:
    return {"type": "array", "items": items if depth == 1 else _list(items, depth - 1)}


def _said(schema: Schema, description: str) -> Schema:
    return schema | {"description": description}


def _named(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def _record(optional: Schema | None = None, **required: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


class _Generator(GenerateJsonSchema):
    """Client generators name classes after titles and send defaults, so both are left out."""

    def field_title_should_be_set(self, _: Any) -> bool:
        return False

    def field_is_required(self, *_: Any, **__: Any) -> bool:
        return self.mode == "serialization"

    def default_schema(self, schema: Any) -> Schema:
        """A parameter without a value is left out, and is not null."""
        is_optional = self.mode == "validation" and schema["schema"]["type"] == "nullable"
        return self.generate_inner(schema["schema"]["schema"] if is_optional else schema["schema"])


def _generated(model: type[BaseModel], mode: JsonSchemaMode) -> Schema:
    return model.model_json_schema(ref_template=_named("{model}")["$ref"], schema_generator=_Generator, mode=mode)


_PUBLISHED = {"name": _TEXT, "versions": _list(_WHOLE), "aliases": {"type": "object", "additionalProperties": _WHOLE}}
_MANIFEST = _generated(Manifest, "serialization")
_PARTS = _MANIFEST.pop("$defs")
# Each family and filter has settings of its own.
_PARTS["Family"]["additionalProperties"] = _PARTS["Filter"]["additionalProperties"] = True
_PARAMETERS = _generated(Parameters, "validation")["properties"]
_PARAMETERS["units"] |= _named("Units")
_PARAMETERS["outputs"] |= _list(_named("Output")) | {"minItems": 1}
_CHANNELS = ("VV", "VH", "HH", "HV")
# Generators cannot tell lists apart by their depth, so the arrays' shapes are given in words.
_NESTED, _PLANE = _list({}), _list({"type": ["number", "null"]}, 2)
_JSON_TILE = _record(
    {
        "tile": _said(
            {"anyOf": [_NESTED, _named("ComplexArray")]},
            "Planes (9, H, W), or complex (H, W, n, n) as {real, imag} or with a last axis of 2. No-data is null.",
        ),
        **{channel: _said(_PLANE, f"(H, W) intensities of {channel}, in place of tile.") for channel in _CHANNELS},
        "mask": _said(_list({"type": ["number", "boolean"]}, 2), "(H, W), positive where a pixel is valid."),
    }
    | _PARAMETERS
) | {
    "additionalProperties": True,
    "examples": [{"matrix": "T3", "tile": [[[value]] for value in (0.1, 0, 0, 0, 0, 0.05, 0, 0, 0.02)]}],
}
_FORM = _record(
    {
        "tile": _said(_BINARY, "One file, which is recognised by its content."),
        **{channel: _said(_BINARY, f"The file of {channel}, in place of tile.") for channel in _CHANNELS},
        "files": _said(_list(_BINARY), "GeoTIFFs with their dates and channels in their names, in place of tile."),
    }
    | _PARAMETERS
) | {"additionalProperties": True}
_FACTS = {
    "model": _said(_TEXT, "The name of the model that answered."),
    "version": _said(_WHOLE, "Its version."),
    "class_names": _said(_list(_TEXT), "The names of its K classes."),
    "unlabelled": _said(_WHOLE, "The label of no-data pixels."),
    "warnings": _said(_list(_TEXT), "Reasons to doubt the map."),
    "warning_codes": _said(_list(_TEXT), f"The kind of each warning: {', '.join(Code)}."),
    "notes": _said(_list(_TEXT), "What was guessed, converted or left out in reading the tile."),
}
_NOVEL = {"novel_share": _said(_NUMBER, "The share of the valid pixels whose novelty is over 1.")}
_ANSWER = _record(
    {
        "labels": _said(_list(_WHOLE, 2), "(H, W) class ids, after smoothing."),
        "probabilities": _said(_list(_NUMBER, 3), "(K, H, W), in the order of classes, and zero at no-data."),
        "confidence": _said(_list(_NUMBER, 2), "(H, W): the largest probability."),
        "detections": _said(_list(_NUMBER, 3), "(K, H, W) detection images of a logistic model."),
        "picture": _said(_list(_WHOLE, 3), "(3, H, W): the Pauli picture, as bytes."),
        "novelty": _said(_list(_NUMBER, 2), "The distance from what was labelled; over 1 is outside it."),
        **_NOVEL,
    },
    **_FACTS,
    classes=_said(_list(_WHOLE), "The K class ids."),
)
_PROBLEM = _record(
    type=_said(_TEXT, "Always about:blank."),
    title=_said(_TEXT, "The status in words."),
    status=_said(_WHOLE, "The HTTP status."),
    detail=_said(_TEXT, "The cause, and what to do about it."),
    request_id=_said(_TEXT, "Finds the request in the server's log."),
)
_REGION = _record(None, **{"class": _TEXT}, class_id=_WHOLE, colour=_TEXT, pixels=_WHOLE)
_GEOMETRY = _record(type=_TEXT, coordinates=_NESTED)
_FEATURE = _record(type=_TEXT | {"const": "Feature"}, properties=_REGION, geometry=_GEOMETRY)
_SCHEMAS: dict[str, Schema] = _PARTS | {
    "Answer": _ANSWER,
    "ComplexArray": _record(real=_NESTED, imag=_NESTED),
    "FormTile": _FORM,
    "JsonTile": _JSON_TILE,
    "Manifest": _record(None, **_PUBLISHED | _MANIFEST["properties"]),
    "Output": _TEXT | {"enum": list(OUTPUTS)},
    "Polygons": _record(_NOVEL, type=_TEXT | {"const": "FeatureCollection"}, features=_list(_FEATURE), **_FACTS),
    "Problem": _PROBLEM,
    "Units": _TEXT | {"enum": list(UNITS)},
}


def _operation(name: str, summary: str, content: dict[str, Schema], errors: tuple[int, ...], **rest: Any) -> Schema:
    problem = {"application/problem+json": {"schema": _named("Problem")}}
    answers = {"200": {"description": "Done.", "content": {media: {"schema": s} for media, s in content.items()}}}
    failures = {str(status): {"description": _ERRORS[status], "content": problem} for status in errors}
    failures["414"] = {"description": "The URL is over 4,094 characters long."}
    return {"operationId": name, "summary": summary, "responses": answers | failures} | rest


def _server() -> str:
    """The prefix that a proxy announces. Otherwise routes lie beside this document, wherever it is served from."""
    prefix = request.headers.get("X-Forwarded-Prefix", "").rstrip("/") + request.script_root
    return prefix if _PREFIX.fullmatch(prefix) else "."


def _document() -> Schema:
    model = {
        "name": "name",
        "in": "path",
        "required": True,
        "description": "NAME, NAME:VERSION or NAME:ALIAS.",
        "schema": _TEXT | {"pattern": f"^{NAME_PATTERN}(:{NAME_PATTERN})?$"},
    }
    options = [
        {"name": name, "in": "query", "schema": schema, "description": schema["description"]}
        for name, schema in _PARAMETERS.items()
    ]
    bodies = dict.fromkeys([BYTES, *SIGNATURES], _BINARY)
    bodies |= {JSON: _named("JsonTile"), "multipart/form-data": _named("FormTile")}
    request_body = {"required": True, "content": {media: {"schema": schema} for media, schema in bodies.items()}}
    # Some generators read every answer as the first type that they know. Plain bytes are right for all of them.
    answers = dict.fromkeys([BYTES, *ENCODERS], _BINARY) | {JSON: _named("Answer"), GEOJSON: _named("Polygons")}
    status, lookup = {JSON: _record(status=_TEXT)}, (400, 401, 404, 503)
    ready = {JSON: _record(status=_TEXT, loaded=_said(_list(_TEXT), "The model versions in this worker's memory."))}
    listing = {JSON: _record(models=_said(_list(_record(None, **_PUBLISHED)), "Their names, versions and aliases."))}
    return {
        "openapi": "3.1.0",
        "info": {"title": "polcover", "version": __version__, "description": "Land-cover maps from polarimetric SAR."},
        "servers": [{"url": _server()}],
        "security": [{}, {"token": []}],
        "paths": {
            "/v1/models": {
                "get": _operation(
                    "listModels", "List the models, as of the last look at the registry.", listing, (401, 503)
                )
            },
            "/v1/models/{name}": {
                "get": _operation(
                    "showModel", "A version's manifest.", {JSON: _named("Manifest")}, lookup, parameters=[model]
                )
            },
            "/v1/models/{name}/sample": {
                "get": _operation(
                    "sample",
                    "A simulated tile of the model's classes, with speckle.",
                    {BYTES: _BINARY, NPZ: _BINARY},
                    lookup,
                    parameters=[model],
                )
            },
            "/v1/models/{name}/classify": {
                "post": _operation(
                    "classify",
                    "Classify a tile.",
                    answers,
                    tuple(_ERRORS),
                    parameters=[model, *options],
                    requestBody=request_body,
                    description=(
                        "Send one file as the body, or files in a form: one, or one for each channel, layer or date. "
                        "The answer has the type of the tile, unless Accept asks for another. It is npz for npy, and "
                        "a GeoTIFF for netCDF. PNG and GeoJSON hold only the labels."
                    ),
                )
            },
            "/healthz": {"get": _operation("health", "Whether the process answers.", status, ())},
            "/readyz": {"get": _operation("readiness", "Whether it should get requests.", ready, (503,))},
            "/metrics": {"get": _operation("metrics", "Prometheus metrics.", {"text/plain": _TEXT}, ())},
        },
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
            "schemas": _SCHEMAS,
        },
    }


def document() -> Response:
    """Flask would sort the keys, and the order of the media types matters."""
    return Response(json.dumps(_document()), content_type=JSON)


def page() -> str:
    """The description as a page to read. It needs no script and nothing from another host."""
    described = _document()
    operations = [
        {"method": method.upper(), "path": path} | operation
        for path, methods in described["paths"].items()
        for method, operation in methods.items()
    ]
    return render_template(
        "reference.html", info=described["info"], operations=operations, problem=_PROBLEM, kind=in_words, whole=_whole
    )


def _whole(schema: Schema) -> Schema:
    return _SCHEMAS[schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema


def in_words(schema: Schema) -> str:
    """A schema in a few words."""
    schema = _whole(schema)
    if "anyOf" in schema:
        return " or ".join(map(in_words, schema["anyOf"]))
    if schema.get("format") == "binary":
        return "file"
    if "enum" in schema:
        return " | ".join(map(str, schema["enum"]))
    if schema.get("type") == "array" and (items := schema.get("prefixItems") or [schema["items"]])[0]:
        return f"[{', '.join(map(in_words, items))}]"
    kind = schema.get("type", "")
    words = " or ".join(kind) if isinstance(kind, list) else kind
    if "maximum" in schema:
        return f"{words}, {schema['minimum']:g} to {schema['maximum']:g}"
    return f"{words}, at least {schema['minimum']}" if "minimum" in schema else words
