"""PolSARpro folders: one raw file for each matrix plane."""

import numpy as np

from polcover.errors import InputError
from polcover.geo.windows import Shape
from polcover.remote import Location
from polcover.scenes.band import Band, File, Source
from polcover.scenes.containers import envi
from polcover.scenes.layers import kind_of_elements
from polcover.scenes.names import MASK, is_element
from polcover.text import read_text

_MASK = "mask_valid_pixels"


class _Folder:
    """A folder's files, found without regard to case."""

    def __init__(self, path: Location) -> None:
        self.path = path if path.is_dir() else path.parent
        self.files = {file.name.lower(): file for file in sorted(self.path.iterdir())}
        self.planes = {name.removesuffix(".bin"): file for name, file in self.files.items() if name.endswith(".bin")}
        self.kind = kind_of_elements([name[:3].upper() for name in self.planes if is_element(name)])

    def header(self, plane: str) -> Location | None:
        return self.files.get(f"{plane}.bin.hdr") or self.files.get(f"{plane}.hdr")

    def config_words(self) -> list[str]:
        return read_text(self.files["config.txt"]).lower().split() if "config.txt" in self.files else []

    def config_shape(self) -> Shape:
        if "config.txt" not in self.files:
            raise InputError(f"the size of {self.path} is unknown: add config.txt (Nrow, Ncol) or an ENVI header")
        words = self.config_words()
        try:
            return int(words[words.index("nrow") + 1]), int(words[words.index("ncol") + 1])
        except (ValueError, IndexError):
            raise InputError(f"{self.files['config.txt']} must give Nrow and Ncol, each followed by a number") from None

    def band(self, plane: str, described: list[str], dtype: str, file: File) -> Band:
        """Go by the plane's own header, else by that of the first of `described`, else by config.txt."""
        path = self.planes[plane]
        if header := self.header(plane):
            band = envi.band_from_header(path, header, file)
            band.place = envi.read_georeference(path, header) if plane != _MASK else None
            return band
        model = self.band(described[0], [], dtype, file) if described else None
        stored = model.stored.dtype if model and plane != _MASK else np.dtype(dtype)
        return Band(envi.raw_plane(path, model.grid.shape if model else self.config_shape(), stored), file)


def recognises(path: Location) -> bool:
    return (path.is_dir() or path.suffix.lower() in (".bin", ".hdr", ".txt")) and _Folder(path).kind is not None


def list_bands(path: Location, file: File) -> list[Band]:
    """Of a folder, or of the folder of any one of its files."""
    folder, bands = _Folder(path), []
    names = [name for name in folder.planes if is_element(name) and name[0] == str(folder.kind)[0].lower()]
    described, words = [name for name in names if folder.header(name)], folder.config_words()
    for name in names:
        bands.append(band := folder.band(name, described, "<c8" if folder.kind == "S2" else "<f4", file))
        band.label = band.variable = name[:3].upper() + name[3:]
    if _MASK in folder.planes:
        bands.append(folder.band(_MASK, described, "<f4", file).learn(Source.BAND_METADATA, name=MASK))
    # pp3 is HH and VV, of which either may be the stronger.
    file.quad_pol, file.in_order = "full" in words, "pp3" in words
    return bands
