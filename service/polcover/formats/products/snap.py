"""SNAP's BEAM-DIMAP: X.dim, and an ENVI raster for each band in X.data."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

from polcover.errors import InputError
from polcover.formats.containers import envi
from polcover.formats.containers.tiles import Sliceable
from polcover.formats.cross_products import layer_from_terms
from polcover.formats.planes import Combined, confirmed_kind, layer_from_named, plane_name
from polcover.formats.source import SceneSource
from polcover.scene import SOLE_LAYER


def _product(path: Path) -> Path:
    return path.parent if path.parent.suffix.lower() == ".data" and path.is_file() else path


def recognises(path: Path) -> bool:
    return _product(path).suffix.lower() in (".dim", ".data")


def open_scene(path: Path, matrix: str | None) -> SceneSource:
    """Matrix bands, scattering bands (i_HH, q_HH, ...), or else calibrated intensities (Sigma0_VV, ...)."""
    product = _product(path)
    beside = {file.name.lower(): file for file in product.parent.iterdir()}
    dim, folder = (beside.get(f"{product.stem.lower()}.{suffix}") for suffix in ("dim", "data"))
    if not dim or not folder:
        raise InputError(f"a SNAP product is {product.stem}.dim and the folder {product.stem}.data, and one is missing")
    files = {file.name.lower(): file for file in folder.iterdir()}
    try:
        described = {band.findtext("BAND_NAME", ""): band for band in ElementTree.parse(dim).iter("Spectral_Band_Info")}
    except ElementTree.ParseError as error:
        raise InputError(f"{dim} is not valid XML: {error}") from None
    stored = [name for name, band in described.items() if band.findtext("VIRTUAL_BAND") != "true"]
    intensities = {name: name[7:9].upper() * 2 for name in stored if name.lower().startswith(("sigma0_", "gamma0_"))}
    names = [name for name in stored if plane_name(name)] or list(intensities)
    if missing := [name + end for name in names for end in (".img", ".hdr") if name.lower() + end not in files]:
        raise InputError(f"{folder} lacks {', '.join(missing)}")
    paths = {name: (files[f"{name.lower()}.img"], files[f"{name.lower()}.hdr"]) for name in names}
    bands = {name: _band(envi.plane_from_header(*paths[name]), described[name], dim) for name in names}
    layer = layer_from_named(bands, matrix, str(dim))
    if not layer and intensities and len(set(intensities.values())) == len(intensities):
        layer = layer_from_terms({term: bands[name] for name, term in intensities.items()}, str(dim))
        confirmed_kind(layer.kind, matrix, str(dim))
    if not layer:
        raise InputError(f"{dim} holds no polarimetric matrix, but {', '.join(stored) or 'no bands'}; make one in SNAP")
    return SceneSource({SOLE_LAYER: layer}, (), envi.read_georeference(*paths[names[0]]))


def _band(plane: envi.RawPlane, band: ElementTree.Element, dim: Path) -> Sliceable:
    if band.findtext("LOG10_SCALED") == "true" or "db" in band.findtext("PHYSICAL_UNIT", "").lower():
        raise InputError(f"{band.findtext('BAND_NAME')} in {dim} is in decibels; convert it to linear power in SNAP")
    try:
        if band.findtext("NO_DATA_VALUE_USED") == "true":
            plane = replace(plane, no_data=float(band.findtext("NO_DATA_VALUE") or 0))
        factor, offset = float(band.findtext("SCALING_FACTOR") or 1), float(band.findtext("SCALING_OFFSET") or 0)
    except ValueError as error:
        raise InputError(f"{dim} has a no-data value or a scaling that is not a number: {error}") from None
    return plane if (factor, offset) == (1, 0) else Combined(((factor, plane),), offset)
