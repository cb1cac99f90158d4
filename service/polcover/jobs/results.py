"""What describes a job's maps: an overview, the notes and warnings, and a STAC item."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import rasterio

from polcover import __version__
from polcover.errors import InputError
from polcover.files import replacing
from polcover.geo import rasters
from polcover.jobs.process import MAPS, RESULTS
from polcover.jobs.store import write
from polcover.outputs.pictures import label_png
from polcover.outputs.polygons import footprint
from polcover.registry.manifest import ModelCard
from polcover.remote import Location, located
from polcover.scenes.source import Readable

_OVERVIEW_SIDE = 512
_EXTENSIONS = ("classification/v2.0.0", "projection/v2.0.0")


def describe(
    job: str, paths: Mapping[str, Location], made: Sequence[str], scene: Readable, card: ModelCard, said: dict[str, Any]
) -> None:
    step = math.ceil(max(scene.shape) / _OVERVIEW_SIDE)
    with rasters.open_geotiff(located(str(paths["labels"])), "the map") as raster, replacing(paths["overview"]) as file:
        labels = raster.read(1, out_shape=tuple(math.ceil(side / step) for side in scene.shape))
        file.write_bytes(label_png(labels, card.classes))
    facts = {"model": card.reference, "classes": [entry.model_dump() for entry in card.classes], **said}
    write(paths["notes"], json.dumps(facts))
    write(paths["stac"], json.dumps(_item(job, made, scene, card, said)))


def _item(job: str, made: Sequence[str], scene: Readable, card: ModelCard, said: dict[str, Any]) -> dict[str, Any]:
    """Its time is that of the scene's dates, or else that of the job."""
    now, days = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", [acquired.day for acquired in scene.metadata.dates.values()]
    span = {"start_datetime": f"{min(days)}T00:00:00Z", "end_datetime": f"{max(days)}T23:59:59Z"} if days else {}
    properties: dict[str, Any] = {
        "datetime": None if days else now,
        **span,
        "created": now,
        "proj:code": None,
        "proj:shape": scene.shape,
    }
    own = {"model": card.name, "model_version": card.version, "version": __version__, **said}
    properties |= {f"polcover:{name}": value for name, value in own.items()}
    if (place := scene.georeference) and place.crs and not place.points:
        crs = rasterio.CRS.from_user_input(place.crs)
        code = ":".join(crs.to_authority(confidence_threshold=90) or ()) or None
        properties |= {
            "proj:code": code,
            "proj:wkt2": crs.to_wkt(version="WKT2_2019"),
            "proj:transform": place.transform,
        }
    assets: dict[str, dict[str, Any]] = {}
    for name in made:
        role = "data" if name.startswith((*MAPS, "parcels")) else "overview" if name == "overview" else "metadata"
        assets[name] = {"href": f"./{RESULTS[name][0]}", "type": RESULTS[name][1], "roles": [role]}
    assets["labels"]["classification:classes"] = [
        {
            "value": entry.id,
            "name": re.sub(r"\W+", "-", entry.name, flags=re.ASCII).strip("-") or str(entry.id),
            "title": entry.name,
            "color_hint": entry.colour[1:].upper(),
        }
        for entry in card.classes
    ]
    extensions = [f"https://stac-extensions.github.io/{name}/schema.json" for name in _EXTENSIONS]
    head = {"type": "Feature", "stac_version": "1.1.0", "stac_extensions": extensions, "id": job}
    return head | _ground(scene) | {"properties": properties, "links": [], "assets": assets}


def _ground(scene: Readable) -> dict[str, Any]:
    """A box across the antimeridian has its west beyond its east."""
    try:
        geometry = footprint(scene.shape, scene.georeference)
    except InputError:
        return {"geometry": None}
    parts = geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
    x, y = np.concatenate([part[0] for part in parts]).T
    x = x % 360 if parts[1:] else x
    east = x.max() - 360 * (x.max() > 180)
    return {"geometry": geometry, "bbox": [float(value) for value in (x.min(), y.min(), east, y.max())]}
