"""Files that lead GDAL to other places, which it opens by itself. Where reading is confined, they are checked."""

import json
import os
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from polcover.errors import ForbiddenError
from polcover.remote import Location, linked, located
from polcover.remote.confinement import allowed, require_allowed

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# The elements of a VRT and of RADARSAT-2's product.xml that name rasters, and the one that names a table.
_RASTERS, _TABLE = ("sourcefilename", "sourcedataset", "fullresolutionimagedata"), "lookuptable"
# XML that GDAL parses in its own way, and the parts of a VRT that name files elsewhere.
_UNCHECKED = re.compile(
    rf"<!(?!--)|<\?(?!xml\s[^<>]*\?>)|&#|\b({'|'.join(_RASTERS)})\s*=|<({'|'.join(_RASTERS)})[^<]*<!"
    r"|<(RPCTransformer|GeoLocTransformer|VerticalShiftGrids|Step|PixelFunctionCode)\b"
    r"|OVERVIEW_FILE|ROOT_PATH|SRS\s*>\s*(?!\w+\[|EPSG:|<)\S",
    re.IGNORECASE,
)
_VECTOR_DRIVERS = {"GPKG", "ESRI Shapefile", "FlatGeobuf", "OpenFileGDB", "GeoJSON", "KML", "LIBKML", "GPX", "CSV"}
_NOT_JSON = (b"SQLite format 3\0", b"\0\0\x27\x0a", b"fgb\x03", b"<")


def _refusal(path: Location, problem: str) -> ForbiddenError:
    return ForbiddenError(f"{path} {problem}, so a job cannot tell what it would read")


def rasters_named_by(path: Location, driver: str) -> list[tuple[Location, str]]:
    """The other rasters that GDAL may open for one, with their drivers: its sources, its mask and its overviews."""
    require_allowed(path)
    sides = {f"{path.name.lower()}.msk", f"{path.name.lower()}.ovr"}
    names = os.listdir(path.parent) if isinstance(path, Path) else [file.name for file in path.parent.iterdir()]  # noqa: PTH208
    named = [path.with_name(name) for name in names if name.lower() in sides]
    return [(file, _driver(file)) for file in named + (_sources(path) if driver in ("VRT", "RS2") else [])]


def _driver(path: Location) -> str:
    require_allowed(path)
    with path.open("rb") as file:
        start = file.read(64)
    if not (start.startswith(_TIFF) or start.lstrip().startswith(b"<VRTDataset")):
        raise _refusal(path, "is named by another raster, and is neither a GeoTIFF nor a VRT")
    return "GTiff" if start.startswith(_TIFF) else "VRT"


def _sources(document: Location) -> list[Location]:
    text = document.read_bytes().decode(errors="replace")
    if found := _UNCHECKED.search(text):
        raise _refusal(document, f"holds {found[0][:40]!r}")
    try:
        elements = [(outer, inner) for outer in ElementTree.fromstring(text).iter() for inner in outer]
    except ElementTree.ParseError:
        raise _refusal(document, "is not plain XML") from None
    sources = []
    for outer, inner in elements:
        if (tag := inner.tag.rpartition("}")[2].lower()) in (*_RASTERS, _TABLE):
            for file in _places(inner, document):
                require_allowed(file)
                is_raw = outer.get("subClass") == "VRTRawRasterBand" and outer.tag == "VRTRasterBand"
                sources += [file] if tag in _RASTERS and not is_raw and file.exists() else []
    return sources


def _places(element: ElementTree.Element, document: Location) -> list[Location]:
    """Where GDAL looks for a source. It follows a link to the document, and may or may not follow one before `..`."""
    name, relative = (element.text or "").lstrip(), [v for k, v in element.items() if k.lower() == "relativetovrt"]
    if document.name.lower() == "product.xml" and element.tag.lower().endswith((_RASTERS[-1], _TABLE)):
        name, relative = f"./{name}", ["1"]
    if name.startswith("/vsis3/"):
        return [located(f"s3://{name.removeprefix('/vsis3/')}")]
    if len(element) or re.search(r"^/+vsi|[:<\\%]", name):
        raise _refusal(document, f"names {name[:200]!r}, which is neither a plain path nor one in /vsis3/")
    places: list[Location] = [Path(name)] if name.startswith("/") or relative != ["1"] else []
    if not name.startswith("/") and relative != ["0"]:
        places += [linked(name, home) for home in {document, document.resolve()}]
    return [*{*places, *(Path(os.path.normpath(place)) for place in places if isinstance(place, Path))}]


def keep_to_plain_vector_drivers() -> None:
    """For the whole process. OGR goes by a file's contents, and many of its drivers open what a file names."""
    import pyogrio
    from pyogrio._ogr import _register_drivers

    pyogrio.set_gdal_config_options({"GDAL_SKIP": ",".join(pyogrio.list_drivers().keys() - _VECTOR_DRIVERS)})
    _register_drivers()


def check_vectors(file: Path) -> None:
    """OGR fetches the CRS of a GeoJSON file that gives it as a link."""

    def without_links(pairs: list[tuple[str, Any]]) -> None:
        kinds = [str(value).lower() for key, value in pairs if key.lower() == "type"]
        if any(kind.startswith(("link", "url")) for kind in kinds) and "properties" in (k.lower() for k, _ in pairs):
            raise _refusal(file, "gives its CRS as a link")

    if not (allowed.get() and file.is_file()):
        return
    with file.open("rb") as stream:
        if stream.read(64).removeprefix(b"\xef\xbb\xbf").lstrip().startswith(_NOT_JSON):
            return
    try:
        json.loads(file.read_text("utf-8-sig", "replace"), object_pairs_hook=without_links)
    except ValueError:
        raise _refusal(file, "is no GeoPackage, shapefile, FlatGeobuf, KML or strict GeoJSON") from None
