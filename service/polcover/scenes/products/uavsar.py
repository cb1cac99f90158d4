"""UAVSAR's MLC and GRD products: six headerless files and an annotation."""

import re

import numpy as np

from polcover import geo
from polcover.errors import InputError
from polcover.geo.georeference import Georeference
from polcover.remote import Location
from polcover.scenes.band import Band, File
from polcover.scenes.containers.envi import raw_plane
from polcover.text import read_text

_TERMS = ("HHHH", "HVHV", "VVVV", "HHHV", "HHVV", "HVVV")
_LINE = re.compile(r"^[ \t]*([^;=(\n]+?)[ \t]*(?:\([^)\n]*\))?[ \t]*=([^;\n]*)", re.MULTILINE)


def _annotations(path: Location) -> list[Location]:
    """A folder's annotation files, or the one that goes with a file."""
    found = [
        file for file in sorted((path if path.is_dir() else path.parent).iterdir()) if file.suffix.lower() == ".ann"
    ]
    own = [file for file in found if file.stem.upper() == re.sub("|".join(_TERMS), "", path.stem.upper())]
    return own or found


def recognises(path: Location) -> bool:
    if path.is_dir():
        return any(file.suffix.lower() in (".mlc", ".grd") for file in path.iterdir())
    return path.suffix.lower() in (".ann", ".mlc", ".grd")


def list_bands(path: Location, file: File) -> list[Band]:
    """GRD if its files are there, unless the path is that of an MLC file."""
    if len(annotations := _annotations(path)) != 1:
        raise InputError(
            f"{path} needs one UAVSAR annotation, but its folder has {len(annotations)}; name the .ann file"
        )
    annotation = annotations[0]
    fields = {key.lower(): value.strip() for key, value in _LINE.findall(read_text(annotation))}
    files = {other.name.lower(): other for other in annotation.parent.iterdir()}
    products = [path.suffix.lower()[1:]] if path.suffix.lower() in (".mlc", ".grd") else ["grd", "mlc"]
    names = {
        product: {term: fields.get(product + term.lower(), product + term) for term in _TERMS} for product in products
    }
    product = max(products, key=lambda product: sum(name.lower() in files for name in names[product].values()))
    if missing := [name for name in names[product].values() if name.lower() not in files]:
        raise InputError(
            f"{annotation} is only an annotation: put its rasters beside it. Missing: {', '.join(missing)}"
        )

    def number(key: str) -> float:
        try:
            return float(fields[f"{product}_pwr.{key}"])
        except (KeyError, ValueError):
            raise InputError(f"{annotation} must give a number for {product}_pwr.{key}") from None

    shape = int(number("set_rows")), int(number("set_cols"))
    order = ">" if "BIG" in fields.get("val_endi", "") else "<"
    terms = {
        term: raw_plane(files[name.lower()], shape, np.dtype(order + ("f4" if term[:2] == term[2:] else "c8")))
        for term, name in names[product].items()
    }
    georeference = None
    if product == "grd":
        dx, dy = number("col_mult"), number("row_mult")
        transform = dx, 0.0, number("col_addr") - dx / 2, 0.0, dy, number("row_addr") - dy / 2
        georeference = Georeference(geo.grids.wkt(4326), transform)
    return [Band(plane, file, term, georeference, variable=term) for term, plane in terms.items()]
