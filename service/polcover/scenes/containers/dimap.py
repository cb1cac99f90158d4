"""SNAP's description of bands and of a grid: the XML of a .dim file, which its GeoTIFFs also carry in a tag."""

import re
from xml.etree import ElementTree

from polcover import geo
from polcover.errors import InputError, input_errors
from polcover.geo.georeference import Georeference
from polcover.scenes.band import Band, Source
from polcover.scenes.names import units_in

# GDAL refuses some of the axes that SNAP writes, so the code of the whole CRS goes first.
_OUTERMOST_CODE = re.compile(r'AUTHORITY\[\s*"EPSG"\s*,\s*"?(\d+)"?\s*\]\s*\]\s*$')


def parse(text: bytes, what: str) -> ElementTree.Element:
    if b"<!ENTITY" in text.replace(b"\0", b""):
        raise InputError(f"{what} declares XML entities, which are never expanded")
    with input_errors(f"{what} is not valid XML", (ElementTree.ParseError, LookupError, ValueError)):
        return ElementTree.fromstring(text)


def band_entries(document: ElementTree.Element, count: int = 0) -> list[ElementTree.Element]:
    """Those of the stored bands. Virtual ones are formulas, and count only in a file that has the `count` of all."""
    entries = list(document.iter("Spectral_Band_Info"))
    return [entry for entry in entries if len(entries) == count or entry.findtext("VIRTUAL_BAND", "").strip() != "true"]


def describe(band: Band, entry: ElementTree.Element) -> Band:
    """The no-data value is a stored one, from before the scaling. Logarithmic values are bels once they are scaled."""

    def text(key: str) -> str:
        return entry.findtext(key, "").strip()

    band.label, bels = text("BAND_NAME"), 10 if text("LOG10_SCALED") == "true" else 1
    with input_errors(f"{band.file.what} has a no-data value or a scaling that is not a number", (ValueError,)):
        band.fills = (float(text("NO_DATA_VALUE") or 0),) if text("NO_DATA_VALUE_USED") == "true" else band.fills
        band.scale, band.offset = bels * float(text("SCALING_FACTOR") or 1), bels * float(text("SCALING_OFFSET") or 0)
    return band.learn(Source.BAND_METADATA, units="db" if bels > 1 else units_in(text("PHYSICAL_UNIT")))


def georeference(document: ElementTree.Element, what: str) -> Georeference | None:
    """That of a map-projected product. Its ENVI headers make the pixels square, so they are no substitute."""
    wkt = document.findtext(".//WKT", "").strip()
    key = "IMAGE_TO_MODEL_TRANSFORM"
    numbers = document.findtext(f".//Geoposition/{key}") or document.findtext(f".//{key}")
    if not wkt or not numbers:
        return None
    with input_errors(f"the georeference in {what} cannot be read", (ValueError,)):
        a, d, b, e, c, f = map(float, numbers.split(","))
        code = _OUTERMOST_CODE.search(wkt)
        crs = geo.grids.wkt(int(code[1]) if code else wkt)
    return Georeference(crs, (a, b, c, d, e, f))
