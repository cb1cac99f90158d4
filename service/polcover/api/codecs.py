"""Request bodies to scenes, and predictions to answers, by media type."""

import io
import json
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np

from polcover.api.json_tiles import json_scene
from polcover.api.settings import Settings
from polcover.arrays import Array
from polcover.formats.hdf5 import hdf5_scene
from polcover.formats.numpy_files import npy_scene, npz_scene
from polcover.formats.source import SceneSource
from polcover.inference.model import Prediction

NPY, NPZ, HDF5, JSON = "application/x-npy", "application/x-npz", "application/x-hdf5", "application/json"

OUTPUTS = ("labels", "probabilities", "confidence", "detections")


class Decoder(NamedTuple):
    open: Callable[[bytes, str | None, Settings], SceneSource]
    answer: str


DECODERS: Mapping[str, Decoder] = {
    NPY: Decoder(lambda body, matrix, _: npy_scene(body, matrix), NPZ),
    NPZ: Decoder(lambda body, matrix, _: npz_scene(io.BytesIO(body), matrix), NPZ),
    HDF5: Decoder(lambda body, matrix, _: hdf5_scene(io.BytesIO(body), matrix), HDF5),
    JSON: Decoder(json_scene, JSON),
}


def arrays(prediction: Prediction, outputs: Collection[str]) -> dict[str, Array]:
    return {name: getattr(prediction, name) for name in outputs} | {"classes": prediction.classes}


def _facts(prediction: Prediction) -> dict[str, Any]:
    name, _, version = prediction.model.partition(":")
    return {
        "model": name,
        "version": int(version),
        "class_names": [entry.name for entry in prediction.legend],
        "unlabelled": prediction.unlabelled,
    }


def _npz(prediction: Prediction, outputs: Collection[str]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays(prediction, outputs), **_facts(prediction))
    return buffer.getvalue()


def _hdf5(prediction: Prediction, outputs: Collection[str]) -> bytes:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.update(arrays(prediction, outputs))
        file.attrs.update(_facts(prediction))
    return buffer.getvalue()


def _json(prediction: Prediction, outputs: Collection[str]) -> bytes:
    members = [f"{json.dumps(name)}:{json_array(array)}" for name, array in arrays(prediction, outputs).items()]
    return f"{json.dumps(_facts(prediction))[:-1]},{','.join(members)}}}".encode()


def json_array(array: Array) -> str:
    """Nested lists with floats to 7 decimals. A plane at a time, since Python floats take eight times the memory."""
    if array.ndim > 2:
        return f"[{','.join(map(json_array, array))}]"
    rounded = array.astype(np.float64).round(7) if array.dtype.kind == "f" else array
    return json.dumps(rounded.tolist(), separators=(",", ":"))


ENCODERS: Mapping[str, Callable[[Prediction, Collection[str]], bytes]] = {NPZ: _npz, HDF5: _hdf5, JSON: _json}
