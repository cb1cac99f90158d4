"""The Open Inference Protocol of KServe and Triton, with its binary tensor extension."""

import json
import math
from typing import Any

import numpy as np
from flask import Blueprint, Response, g, request
from pydantic import BaseModel, Field, NonNegativeInt, ValidationError, model_validator

from polcover import __version__, matrices
from polcover.api import work
from polcover.api.codecs import JSON, NPZ, json_array
from polcover.api.json_tiles import complex_pairs, numbers, parse_object
from polcover.api.npz_writer import Buffer, as_bytes
from polcover.api.parameters import OUTPUTS, Parameters, parameters
from polcover.arrays import Array
from polcover.errors import InputError, unknown
from polcover.inference.model import Model
from polcover.inference.prediction import Prediction
from polcover.registry.references import Reference
from polcover.scenes import scene_from_arrays

routes = Blueprint("v2", __name__, url_prefix="/v2")

_LENGTH_HEADER = "Inference-Header-Content-Length"
_DTYPES = {"FP16": "<f2", "FP32": "<f4", "FP64": "<f8", "BOOL": "?", "UINT8": "u1", "INT32": "<i4"}
_LONGEST_INDEX_REQUEST = 256
_USUAL_OUTPUTS = ("labels", "probabilities", "classes")


class _Message(BaseModel):
    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, values: Any) -> Any:
        """Clients write null for what they leave out."""
        return (
            {key: value for key, value in values.items() if value is not None} if isinstance(values, dict) else values
        )


class _Output(_Message):
    name: str
    parameters: dict[str, Any] = Field(default_factory=dict)


class _Input(_Output):
    shape: list[NonNegativeInt] = Field(max_length=5)
    datatype: str
    data: Any = None


class _Request(_Message):
    id: str = ""
    parameters: dict[str, Any] = Field(default_factory=dict)
    inputs: list[_Input]
    outputs: list[_Output] = Field(default_factory=list)


@routes.get("")
def server_metadata() -> dict[str, Any]:
    return {"name": "polcover", "version": __version__, "extensions": ["binary_tensor_data"]}


@routes.get("/health/live")
def live() -> dict[str, Any]:
    return {"live": True}


@routes.get("/health/ready")
def ready() -> dict[str, Any]:
    work.require_ready()
    return {"ready": True}


@routes.get("/models/<name>/ready")
@routes.get("/models/<name>/versions/<version>/ready")
def model_ready(name: str, version: str = "") -> dict[str, Any]:
    return {"name": _model(name, version).manifest.name, "ready": True}


@routes.get("/models/<name>")
@routes.get("/models/<name>/versions/<version>")
def model_metadata(name: str, version: str = "") -> dict[str, Any]:
    manifest = _model(name, version).manifest
    layers, classes = manifest.features.layers, len(manifest.classes)
    inputs = [
        {"name": layer if len(layers) > 1 else "tile", "datatype": "FP32", "shape": [matrices.ORDER[kind] ** 2, -1, -1]}
        for layer, kind in layers.items()
    ]
    shapes = {name: [-1, -1] for name in ("labels", "confidence", "novelty")}
    shapes |= {"classes": [classes], "picture": [3, -1, -1]}
    types = {"labels": "INT32", "classes": "INT32", "picture": "UINT8"}
    outputs = [
        {"name": output, "datatype": types.get(output, "FP32"), "shape": shapes.get(output, [classes, -1, -1])}
        for output in (*manifest.outputs, "confidence", "picture", "classes")
    ]
    return {
        "name": manifest.name,
        "versions": [str(manifest.version)],
        "platform": "polcover",
        "inputs": inputs,
        "outputs": outputs,
    }


@routes.get("/models/<name>/config")
@routes.get("/models/<name>/versions/<version>/config")
def model_config(name: str, version: str = "") -> dict[str, Any]:
    """The metadata in the form of Triton's model configuration."""
    metadata = model_metadata(name, version)

    def tensors(key: str) -> list[dict[str, Any]]:
        return [{"name": t["name"], "data_type": f"TYPE_{t['datatype']}", "dims": t["shape"]} for t in metadata[key]]

    facts = {"name": metadata["name"], "platform": "polcover", "backend": "polcover", "max_batch_size": 0}
    return facts | {"input": tensors("inputs"), "output": tensors("outputs")}


@routes.post("/repository/index")
def repository_index() -> list[dict[str, Any]]:
    """Any version that is not known to be damaged is ready, since it is loaded when it is first asked for."""
    entries = []
    for name, published in work.catalogue().listing().items():
        for version in sorted(published.versions):
            failure = work.catalogue().failure((name, version))
            state = {"state": "UNAVAILABLE", "reason": failure} if failure else {"state": "READY"}
            entries.append({"name": name, "version": str(version)} | state)
    small = 0 < (request.content_length or 0) < _LONGEST_INDEX_REQUEST
    asked = request.get_json(force=True, silent=True) if small else None
    only_ready = isinstance(asked, dict) and asked.get("ready")
    return [entry for entry in entries if entry["state"] == "READY" or not only_ready]


@routes.post("/models/<name>/infer")
@routes.post("/models/<name>/versions/<version>/infer")
def infer(name: str, version: str = "") -> Response:
    model = work.model_for_tile(_reference(name, version))
    with work.admitted():
        with g.stopwatch.stage("decode"):
            message, tensors = _parse(work.body())
            # An output that is named several times is sent once.
            named = {output.name: output for output in message.outputs}
            wanted = list(named.values()) or [_Output(name=output) for output in _USUAL_OUTPUTS]
            if strange := [output.name for output in wanted if output.name not in (*OUTPUTS, "classes")]:
                raise InputError(unknown("output", strange[0], (*OUTPUTS, "classes")))
            # Gateways add parameters of their own, so here an unknown one is no mistake.
            known = {key: value for key, value in message.parameters.items() if key in Parameters.model_fields}
            asked = parameters(known | {"outputs": [output.name for output in wanted if output.name in OUTPUTS]})
            source = scene_from_arrays(tensors, asked.reading)
        all_binary = all(_is_binary(output, message) for output in wanted)
        tile = work.read(model, source, asked, NPZ if all_binary else JSON)
        del source, tensors
        message.inputs.clear()
        prediction = work.classify(model, tile, asked)
        del tile
        with g.stopwatch.stage("encode"):
            return _answer(prediction, message, wanted)


def _model(name: str, version: str) -> Model:
    return work.catalogue().get(_reference(name, version))


def _reference(name: str, version: str) -> Reference:
    return Reference.parse(f"{name}:{version}" if version else name)


def _parse(body: bytes) -> tuple[_Request, dict[str, Array]]:
    length = request.headers.get(_LENGTH_HEADER, str(len(body)))
    if not (length.isdecimal() and len(length) < 12 and int(length) <= len(body)):
        raise InputError(f"{_LENGTH_HEADER} must be the length of the JSON at the start of the body")
    work.make_room_for_json(text := body[: int(length)])
    try:
        message = _Request.model_validate(parse_object(text, work.settings()))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from None
    tensors, rest = {}, memoryview(body)[int(length) :]
    for tensor in message.inputs:
        what, count = f"input {tensor.name[:80]!r}", math.prod(tensor.shape)
        if tensor.name in tensors:
            raise InputError(f"{what} is given twice; each layer or channel needs a name of its own")
        if tensor.datatype not in _DTYPES:
            raise InputError(f"{what} has the datatype {tensor.datatype[:20]!r}; use one of {', '.join(_DTYPES)}")
        if "binary_data_size" in tensor.parameters:
            size = count * np.dtype(_DTYPES[tensor.datatype]).itemsize
            if tensor.parameters["binary_data_size"] != size or size > len(rest):
                raise InputError(f"{what} takes {size:,} bytes, which binary_data_size and the body must both provide")
            values, rest = np.frombuffer(rest[:size], _DTYPES[tensor.datatype]), rest[size:]
        else:
            values = numbers(tensor.data or [], f"the data of {what}")
        if values.size != count or not count:
            raise InputError(f"{what} has {values.size:,} values, but its shape is {tensor.shape}")
        tensors[tensor.name] = complex_pairs(values.reshape(tensor.shape))
    if len(rest):
        raise InputError(f"the body has {len(rest):,} bytes after its last tensor")
    return message, tensors


def _is_binary(output: _Output, message: _Request) -> bool:
    return bool(output.parameters.get("binary_data", message.parameters.get("binary_data_output")))


def _answer(prediction: Prediction, message: _Request, wanted: list[_Output]) -> Response:
    name, _, version = prediction.model.partition(":")
    facts: dict[str, Any] = {"model_name": name, "model_version": version, "id": message.id or g.request_id}
    codes = ",".join(warning.code for warning in prediction.warnings)
    remarks = {"warning": "; ".join(prediction.warnings), "warning_codes": codes, "notes": " ".join(prediction.notes)}
    parameters: dict[str, Any] = {key: text for key, text in remarks.items() if text}
    if prediction.novelty is not None:
        parameters["novel_share"] = prediction.novel_share
    if parameters:
        facts["parameters"] = parameters
    header: list[Buffer] = [f'{json.dumps(facts)[:-1]}, "outputs": ['.encode()]
    tensors: list[Buffer] = []
    for output in wanted:
        array = getattr(prediction, output.name)
        datatype = "FP32" if array.dtype.kind == "f" else "UINT8" if array.ndim == 3 else "INT32"
        entry: dict[str, Any] = {"name": output.name, "datatype": datatype, "shape": array.shape}
        if _is_binary(output, message):
            tensors.append(as_bytes(array.astype(_DTYPES[datatype], copy=False)))
            header += [json.dumps(entry | {"parameters": {"binary_data_size": len(tensors[-1])}}).encode(), b","]
        else:
            header += [f'{json.dumps(entry)[:-1]}, "data": '.encode(), *json_array(array, flat=True), b"}", b","]
    header[-1] = b"]}"
    response = work.answer(header + tensors, "application/octet-stream" if tensors else JSON)
    if tensors:
        response.headers[_LENGTH_HEADER] = str(sum(map(len, header)))
    return response
