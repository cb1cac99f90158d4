"""Request bodies to scenes, and predictions to answers, by media type."""

import io
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import h5py
import numpy as np
import orjson
import rasterio
import tifffile

from polcover.api.npz_writer import Buffer, as_bytes, npz_buffers
from polcover.arrays import Array
from polcover.errors import MediaTypeError
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference, Grid
from polcover.geo.windows import round_up
from polcover.inference.prediction import Prediction
from polcover.outputs.maps import describe_labels
from polcover.outputs.pictures import label_png
from polcover.outputs.polygons import geojson
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource
from polcover.scenes.uploads import Upload, upload_scene

NPY, NPZ, HDF5, JSON = "application/x-npy", "application/x-npz", "application/x-hdf5", "application/json"
TIFF, NETCDF, PNG, GEOJSON = "image/tiff", "application/x-netcdf", "image/png", "application/geo+json"
BYTES = "application/octet-stream"

_STRIP_ROWS = 64
# What a value becomes, in a band of floats, if it would read as no-data.
_BESIDE_NO_DATA = {0: 1e-30, 1: 1 - 1e-6}

# The types of body that are read, and the bytes that each starts with. netCDF-4 is a kind of HDF5.
SIGNATURES: Mapping[str, tuple[bytes, ...]] = {
    NPY: (b"\x93NUMPY",),
    NPZ: (b"PK",),
    HDF5: (b"\x89HDF",),
    NETCDF: (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "application/netcdf": (),
    TIFF: (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    JSON: (b"{",),
}


# The suffix by which a reader knows a file of each type.
_SUFFIXES = {NPY: ".npy", NPZ: ".npz", HDF5: ".h5", NETCDF: ".nc", "application/netcdf": ".nc", TIFF: ".tif"}


def recognise(data: bytes) -> str:
    """The type of a file that declares none, by its first bytes, or ""."""
    start = data[:256].lstrip(b"\xef\xbb\xbf \t\r\n")
    return next((media_type for media_type, signatures in SIGNATURES.items() if start.startswith(signatures)), "")


def open_files(files: Sequence[Upload], types: Sequence[str], options: SceneOptions) -> SceneSource:
    """The scene in binary files. Beside others, one of no known type may be a part of a product, or a list."""
    for file, media_type in zip(files, types, strict=True):
        if not media_type and (len(files) == 1 or "." not in file.name):
            raise MediaTypeError(f"the upload is none of the types that are read: {', '.join(SIGNATURES)}")
    suffixes = (_SUFFIXES.get(media_type, "") for media_type in types)
    return upload_scene([file._replace(suffix=suffix) for file, suffix in zip(files, suffixes, strict=True)], options)


def arrays(prediction: Prediction, outputs: Collection[str]) -> dict[str, Array]:
    return {name: np.ascontiguousarray(getattr(prediction, name)) for name in outputs} | {"classes": prediction.classes}


def _npz(prediction: Prediction, outputs: Collection[str]) -> list[Buffer]:
    return npz_buffers(arrays(prediction, outputs) | prediction.facts())


def _hdf5(prediction: Prediction, outputs: Collection[str]) -> list[Buffer]:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.update(arrays(prediction, outputs))
        file.attrs.update(prediction.facts())
    return [buffer.getvalue()]


def _geotiff(prediction: Prediction, outputs: Collection[str]) -> list[Buffer]:
    """The outputs as bands, in order. Labels alone keep their integer type and get a colour table.

    A GeoTIFF has one no-data value for all bands, which is that of the labels. Bands of bytes use every value, so with
    them there is none. A mask marks the no-data of every band.
    """
    bands: list[tuple[str, Array]] = []
    for name in outputs:
        array = getattr(prediction, name)
        parts = ("red", "green", "blue") if name == "picture" else prediction.class_names
        titles = [f"{name}: {part}" for part in parts] if array.ndim == 3 else [name]
        bands += zip(titles, array.reshape(-1, *prediction.labels.shape), strict=True)
    dtype = np.result_type(*{plane.dtype for _, plane in bands})
    has_bytes = any(plane.dtype.kind != "f" for title, plane in bands if title != "labels")
    no_data = prediction.unlabelled if "labels" in outputs and not has_bytes else None
    valid = prediction.valid
    layout = {"count": len(bands), "dtype": dtype, "nodata": no_data, "interleave": "band", "blockysize": _STRIP_ROWS}
    layout |= {"sparse_ok": True, "endianness": "native"}
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.MemoryFile() as memory:
        with memory.open(**rasters.profile(prediction.labels.shape, prediction.georeference, **layout)) as raster:
            raster.update_tags(MODEL=prediction.model, CLASSES=",".join(map(str, prediction.classes)))
            raster.update_tags(WARNINGS="\n".join(prediction.warnings), NOTES="\n".join(prediction.notes))
            if prediction.novelty is not None:
                raster.update_tags(NOVEL_SHARE=f"{prediction.novel_share:.4f}")
            if "labels" in outputs:
                describe_labels(raster, prediction.legend)
            raster.descriptions = tuple(title for title, _ in bands)
            if list(outputs) != ["labels"] and not valid.all():
                raster.write_mask(valid)
        header = memory.read()
    planes = []
    for title, plane in bands:
        if no_data in _BESIDE_NO_DATA and title != "labels" and (alike := valid & (plane == no_data)).any():
            plane = np.where(alike, _BESIDE_NO_DATA[no_data], plane)
        planes.append(np.ascontiguousarray(plane, dtype))
    return [_pointing_past_its_end(header, planes), *map(as_bytes, planes)]


def _pointing_past_its_end(sparse: bytes, planes: Sequence[Array]) -> bytes:
    """A GeoTIFF without pixels, whose strips are those of the planes that follow it. GDAL would copy them 3 times."""
    sizes = [plane[top : top + _STRIP_ROWS].nbytes for plane in planes for top in range(0, len(plane), _STRIP_ROWS)]
    start, buffer = round_up(len(sparse) + 16 * len(sizes) + 16, 8), io.BytesIO(sparse)  # the two tables may move
    with tifffile.TiffFile(buffer) as file:
        tags, dtype = file.pages.first.tags, "Q" if file.is_bigtiff else "I"
        tags["StripByteCounts"].overwrite(sizes, dtype=dtype)
        tags["StripOffsets"].overwrite(list(accumulate(sizes[:-1], initial=start)), dtype=dtype)
    return buffer.getvalue().ljust(start, b"\0")


def _png(prediction: Prediction, _: Collection[str]) -> list[Buffer]:
    return [label_png(prediction.labels, prediction.legend)]


def _geojson(prediction: Prediction, _: Collection[str]) -> list[Buffer]:
    return [geojson(prediction.labels, prediction.legend, prediction.georeference, prediction.facts())]


def _json(prediction: Prediction, outputs: Collection[str]) -> list[Buffer]:
    buffers: list[Buffer] = [json.dumps(prediction.facts())[:-1].encode()]
    for name, array in arrays(prediction, outputs).items():
        buffers += [f',"{name}":'.encode(), *json_array(array)]
    return [*buffers, b"}"]


def json_array(array: Array, flat: bool = False) -> list[Buffer]:
    """Nested lists, or one `flat` list, with floats to 7 decimals. A plane is converted at a time."""
    buffers: list[Buffer] = [b"["]
    for plane in array if array.ndim > 2 else [array]:
        values = plane.astype(np.float64).round(7) if plane.dtype.kind == "f" else np.ascontiguousarray(plane)
        text = memoryview(orjson.dumps(values.ravel() if flat else values, option=orjson.OPT_SERIALIZE_NUMPY))
        buffers += [text if array.ndim > 2 and not flat else text[1:-1], b","]
    return [*buffers[:-1], b"]"]


class Encoder(NamedTuple):
    """`bytes_a_value` is the most memory that it takes for each value of an output."""

    encode: Callable[[Prediction, Collection[str]], list[Buffer]]
    bytes_a_value: int
    labels_only: bool = False


ENCODERS: Mapping[str, Encoder] = {
    NPZ: Encoder(_npz, 4),
    HDF5: Encoder(_hdf5, 9),
    TIFF: Encoder(_geotiff, 5),
    JSON: Encoder(_json, 14),
    PNG: Encoder(_png, 14, labels_only=True),
    GEOJSON: Encoder(_geojson, 14, labels_only=True),
}


def warm_geotiffs() -> None:
    """GDAL and PROJ take 20 MB and some time at their first use, which no request's estimate counts."""
    place = Georeference(grids.wkt(32631), (10, 0, 500_000, 0, -10, 5_000_000))
    data = rasters.template(1, "float32", None, place, lambda _: None)
    grids.pixel_size(Grid((1, 1), rasters.georeference_of(rasters.open_in_memory(data, "a GeoTIFF"))))
