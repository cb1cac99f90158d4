"""Public scenes, fetched from the commits at which others published them, with the labels that are made from them.

`origins.csv` gives each file's repository, commit, path and SHA-256.
"""

import csv
import os
from collections.abc import Iterable
from importlib import resources
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

import numpy as np
import rasterio
from PIL import Image

from polcover.errors import InputError, input_errors
from polcover.files import replacing
from polcover.geo import rasters
from polcover.geo.windows import Window
from polcover.scenes import open_stored
from polcover.scenes.options import SceneOptions

_HOST, _HOST_VARIABLE = "https://raw.githubusercontent.com", "POLCOVER_DATA_HOST"
_TIMEOUT_SECONDS = 60
# The row of a file with this mark is that of the file which it is made from.
_DERIVED = " (derived)"
# By the ids from 1.
_CLASSES = {
    "flevoland": "water, forest, lucerne, grass, rapeseed, beet, potatoes, peas, stem beans, bare soil, wheat, "
    "wheat 2, wheat 3, barley, buildings",
    "sanfrancisco": "bare soil, mountain, water, urban, vegetation",
}


class Origin(NamedTuple):
    """A published file, and the name that it gets here."""

    file: str
    size: int
    sha256: str
    url: str


def origins(folder: str = "") -> list[Origin]:
    """Those of the files in a folder, or of all."""
    host = (os.environ.get(_HOST_VARIABLE) or _HOST).rstrip("/")
    rows = csv.DictReader(resources.files(__name__).joinpath("origins.csv").read_text("utf-8").splitlines())
    return [
        Origin(r["file"], int(r["bytes"]), r["sha256"], f"{host}/{r['repository']}/{r['commit']}/{quote(r['path'])}")
        for r in rows
        if r["file"].startswith(folder and f"{folder}/")
    ]


def fetch(wanted: Iterable[Origin], out: Path) -> None:
    """Download what is not there yet, and make the labels and class tables. No file that is there is replaced."""
    for origin in wanted:
        path = out / origin.file.removesuffix(_DERIVED)
        published = path.with_name(f"{path.stem}_published.nc") if origin.file.endswith(_DERIVED) else path
        _download(origin, published)
        if published != path and not path.exists():
            _write_crop_labels(published, path)
        if path.name == "Flevoland_gt.mat" and not path.with_name("labels.png").exists():
            _write_matlab_labels(path, path.with_name("labels.png"))
        if (names := _CLASSES.get(path.parent.name)) and not path.with_name("classes.csv").exists():
            rows = "".join(f"{number},{name}\n" for number, name in enumerate(names.split(", "), 1))
            path.with_name("classes.csv").write_text(f"id,name\n{rows}")


def _download(origin: Origin, path: Path) -> None:
    """Pooch gives a file its name only once it is whole and has the right hash."""
    import pooch

    if path.exists() and pooch.file_hash(str(path)) != origin.sha256:
        raise InputError(f"{path} is not the published file, and may hold your work; move it, or delete it")
    pooch.get_logger().setLevel("WARNING")
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
    try:
        with input_errors(f"the download of {origin.file} failed; run this again to go on with it", (OSError,)):
            pooch.retrieve(origin.url, f"sha256:{origin.sha256}", path.name, path.parent, downloader=downloader)
    except ValueError:
        raise InputError(f"{origin.url} is not the file that was published, by its hash, and is not kept") from None


def _write_matlab_labels(published: Path, path: Path) -> None:
    from scipy.io import loadmat

    with replacing(path) as temporary:
        Image.fromarray(loadmat(published)["gt"].astype(np.uint8)).save(temporary, "PNG")


def _write_crop_labels(published: Path, path: Path) -> None:
    """The variable CT has crop codes at 10 m. A pixel of 20 m gets the code on which its four agree."""
    scene = open_stored(published, SceneOptions("VALUES"))
    layer = scene.layers.get("CT") or scene.layers["main"]
    height, width = (size // 2 for size in scene.shape)
    blocks = np.nan_to_num(layer.read(Window(0, 0, 2 * height, 2 * width))).reshape(height, 2, width, 2)
    codes = np.where(np.ptp(blocks, axis=(1, 3)) == 0, blocks[:, 0, :, 0], 0).astype(np.uint16)
    place = scene.georeference and scene.georeference.multilooked((2, 2))
    settings = rasters.profile((height, width), place, count=1, dtype=codes.dtype, nodata=0, compress="deflate")
    with replacing(path) as temporary, rasterio.open(temporary, "w", **settings) as raster:
        raster.write(codes, 1)
