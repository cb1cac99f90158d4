"""SNAP's BEAM-DIMAP: X.dim, and an ENVI raster for each band in X.data."""

from xml.etree import ElementTree

import numpy as np

from polcover import geo
from polcover.arrays import Array
from polcover.errors import InputError
from polcover.geo.georeference import ControlPoint, ControlPoints, Georeference
from polcover.remote import Location
from polcover.scenes.band import Band, File
from polcover.scenes.containers import dimap, envi
from polcover.scenes.names import parse_band_name
from polcover.text import listed

_MOST_TIE_POINTS_ACROSS = 21


def _product(path: Location) -> Location:
    return path.parent if path.parent.suffix.lower() == ".data" and path.is_file() else path


def recognises(path: Location) -> bool:
    return _product(path).suffix.lower() in (".dim", ".data")


def list_bands(path: Location, file: File) -> list[Band]:
    """Virtual bands are formulas, and are not read."""
    product = _product(path)
    beside = {other.name.lower(): other for other in product.parent.iterdir()}
    dim, folder = (beside.get(f"{product.stem.lower()}.{suffix}") for suffix in ("dim", "data"))
    if not dim or not folder:
        raise InputError(f"a SNAP product is {product.stem}.dim and the folder {product.stem}.data, and one is missing")
    document, file.stem = dimap.parse(dim.read_bytes(), str(dim)), product.stem
    entries = {entry.findtext("BAND_NAME", "").strip(): entry for entry in dimap.band_entries(document)}
    files, bands = {other.name.lower(): other for other in folder.iterdir()}, []
    needed = [name + end for name in entries for end in (".img", ".hdr")]
    if (missing := [name for name in needed if name.lower() not in files]) or not entries:
        if not entries or any(parse_band_name(name[:-4]).is_radar for name in missing):
            raise InputError(f"{folder} lacks {listed(missing) or 'stored bands'}")
        file.notes.append(f"These files of bands are missing: {listed(missing)}.")
    place = dimap.georeference(document, str(dim)) or _tie_points(document, folder, file)
    for name, entry in entries.items():
        if (image := files.get(f"{name.lower()}.img")) and (header := files.get(f"{name.lower()}.hdr")):
            bands.append(dimap.describe(envi.band_from_header(image, header, file), entry))
            place = bands[-1].place = place or envi.read_georeference(image, header)
            bands[-1].variable = name
    return bands


def _tie_points(document: ElementTree.Element, folder: Location, file: File) -> Georeference | None:
    """A product in radar geometry has coarse grids of latitude and longitude."""
    infos = {info.findtext("TIE_POINT_GRID_NAME"): info for info in document.iter("Tie_Point_Grid_Info")}
    grids: list[Array] = []
    for name in ("longitude", "latitude"):
        path = folder / "tie_point_grids" / f"{name}.img"
        if name not in infos or not path.exists() or not (header := envi.header_of(path)):
            return None
        grids.append(envi.band_from_header(path, header, file).stored[:, :])
    try:
        keys = ("OFFSET_Y", "OFFSET_X", "STEP_Y", "STEP_X")
        top, left, down, across = (float(infos["latitude"].findtext(key, "")) for key in keys)
    except ValueError:
        raise InputError(f"the tie-point grids of {folder} have no usable offset and step") from None
    rows, columns = (
        np.unique(np.linspace(0, n - 1, _MOST_TIE_POINTS_ACROSS).astype(int)).tolist() for n in grids[0].shape
    )
    points = (
        ControlPoint(top + i * down, left + j * across, float(grids[0][i, j]), float(grids[1][i, j]))
        for i in rows
        for j in columns
    )
    return ControlPoints.fit(geo.grids.wkt(4326), points)
