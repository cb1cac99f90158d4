"""PolSARpro folders: one raw file for each matrix plane."""

from functools import partial
from pathlib import Path

import numpy as np

from polcover import matrices
from polcover.errors import InputError
from polcover.formats.containers import envi
from polcover.formats.containers.named_arrays import kind_of_planes
from polcover.formats.containers.tiles import layer_from_planes, mask_from_array
from polcover.formats.planes import confirmed_kind
from polcover.formats.source import SceneSource
from polcover.formats.text import read_text
from polcover.scene import SOLE_LAYER
from polcover.windows import Shape

_MASK = "mask_valid_pixels"


class _Folder:
    """A folder's files, found without regard to case."""

    def __init__(self, path: Path) -> None:
        self.path = path if path.is_dir() else path.parent
        self.files = {file.name.lower(): file for file in sorted(self.path.iterdir())}
        self.planes = {name.removesuffix(".bin"): file for name, file in self.files.items() if name.endswith(".bin")}
        self.kind = kind_of_planes(self.planes)

    def header(self, plane: str) -> Path | None:
        return self.files.get(f"{plane}.bin.hdr") or self.files.get(f"{plane}.hdr")

    def config_shape(self) -> Shape:
        if "config.txt" not in self.files:
            raise InputError(f"the size of {self.path} is unknown: add config.txt (Nrow, Ncol) or an ENVI header")
        words = read_text(self.files["config.txt"]).lower().split()
        try:
            return int(words[words.index("nrow") + 1]), int(words[words.index("ncol") + 1])
        except (ValueError, IndexError):
            raise InputError(f"{self.files['config.txt']} must give Nrow and Ncol, each followed by a number") from None

    def open_plane(self, plane: str, described: list[str], dtype: str) -> envi.RawPlane:
        """Go by the plane's own header, else by that of the first of `described`, else by config.txt."""
        path = self.planes[plane]
        if header := self.header(plane):
            return envi.plane_from_header(path, header)
        if not described:
            return envi.RawPlane(path, self.config_shape(), np.dtype(dtype))
        model = self.open_plane(described[0], [], dtype)
        return envi.RawPlane(path, model.shape, np.dtype(dtype) if plane == _MASK else model.dtype)


def recognises(path: Path) -> bool:
    return (path.is_dir() or path.suffix.lower() in (".bin", ".hdr", ".txt")) and _Folder(path).kind is not None


def open_scene(path: Path, matrix: str | None) -> SceneSource:
    """Open a folder, or the folder of any one of its files."""
    folder = _Folder(path)
    kind = confirmed_kind(str(folder.kind), matrix, str(folder.path))
    if missing := [f"{name}.bin" for name in matrices.plane_names(kind) if name.lower() not in folder.planes]:
        raise InputError(f"{folder.path} is a {kind} folder but lacks {', '.join(missing)}")
    names = [name.lower() for name in matrices.plane_names(kind)]
    described = [name for name in names if folder.header(name)]
    planes = [folder.open_plane(name, described, "<c8" if kind == "S2" else "<f4") for name in names]
    layer = layer_from_planes(planes, kind, str(folder.path))
    masks = [folder.open_plane(_MASK, described, "<f4")] if _MASK in folder.planes else []
    if masks and masks[0].shape != layer.shape:
        raise InputError(f"{masks[0].path} is {masks[0].shape}, but the planes beside it are {layer.shape}")
    header = folder.header(described[0]) if described else None
    georeference = envi.read_georeference(folder.planes[described[0]], header) if header else None
    return SceneSource({SOLE_LAYER: layer}, tuple(partial(mask_from_array, mask) for mask in masks), georeference)
