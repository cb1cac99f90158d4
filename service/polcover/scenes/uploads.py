"""The files of a request, as a folder in memory with a subfolder for each field."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import NamedTuple

from polcover.errors import InputError
from polcover.remote.uploaded import Content, Parts, UploadedPath
from polcover.scenes import facts
from polcover.scenes.assembler import assemble
from polcover.scenes.band import Band, File, grouped
from polcover.scenes.containers.named_arrays import array_bands
from polcover.scenes.containers.numpy_files import npy_array
from polcover.scenes.dates import time_in
from polcover.scenes.names import parse_band_name
from polcover.scenes.opening import list_entries, list_path, reader_of
from polcover.scenes.options import SceneOptions
from polcover.scenes.source import SceneSource
from polcover.text import one_line


class Upload(NamedTuple):
    """`suffix` is the one that the file's content calls for, if that is known."""

    field: str
    name: str
    data: bytes
    suffix: str = ""


def upload_scene(uploads: Sequence[Upload], options: SceneOptions) -> SceneSource:
    """Each field is a layer, unless it is the only one, or the fields or their files are channels or dates.

    A list of bands is the whole scene, and names the other files. Fields of one npy file each are named arrays.
    """
    fields = grouped(uploads, lambda upload: one_line(re.sub(r"\.\d+$", "", upload.field))[:255] or "tile")
    if lists := [upload for upload in uploads if upload.name.lower().endswith(".csv")]:
        if len(lists) > 1 or len({upload.name for upload in uploads}) < len(uploads):
            raise InputError("a form with a list of bands must have just one, and files with different names")
        bands = list_path(_folder({"": list(uploads)}) / "/".join(["0", *_parts(lists[0])]), options)
    elif len(fields) == len(uploads) > 1 and all(upload.suffix == ".npy" for upload in uploads):
        folder = _folder(fields)
        arrays = {field: npy_array(next((folder / str(at)).iterdir())) for at, field in enumerate(fields)}
        bands = array_bands(arrays, File("the upload", format="NumPy", options=options))
    else:
        folder = _folder(fields)
        bands = [b for at, field in enumerate(fields) for b in _listed(folder / str(at), field, len(fields), options)]
    facts.complete(bands, options)
    terms = [{band.name[:3] for band in held} for held in grouped(bands, lambda band: band.layer).values()]
    are_channels = not lists and all(band.name.is_radar and band.layer in fields for band in bands)
    is_each_once = len(set().union(*terms)) == len(terms) == sum(map(len, terms))
    if are_channels and is_each_once and options.kind_of(*fields) != "I":
        for band in bands:
            band.layer = ""
    return assemble(bands, options)


def _listed(folder: UploadedPath, field: str, fields: int, options: SceneOptions) -> list[Band]:
    entries = sorted(folder.iterdir())
    if len(entries) == 1 and entries[0].is_file():
        bands = list_path(entries[0], options)
    else:
        bands = list_path(folder, options) if reader_of(folder) else list_entries(entries, options, "", "the upload")
    if fields > 1 or parse_band_name(field).is_radar or time_in(field):
        for band in bands:
            band.key = f"{field}/{band.key}".strip("/")
    return bands


def _parts(upload: Upload) -> Parts:
    """A file's name is only ever read as text. It may have the folders that a browser sends with it."""
    parts = PureWindowsPath(one_line(upload.name)[:1024]).parts
    return tuple(part[:255] for part in parts if part.strip("./\\") and not part.endswith("\\"))[-4:]


def _folder(fields: dict[str, list[Upload]]) -> UploadedPath:
    files: dict[Parts, Content] = {}
    for at, (field, uploads) in enumerate(fields.items()):
        for number, upload in enumerate(uploads, 1):
            *folders, name = _parts(upload) or ("the upload" if len(fields) == 1 else field.replace("/", " "),)
            name = name.lstrip(".")
            name = f"{number} {name}" if (str(at), *folders, name) in files else name
            files[str(at), *folders, name] = Content(upload.data, upload.suffix)
    return UploadedPath.holding(files)
