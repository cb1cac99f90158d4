"""The process `classify`: what a caller may ask for, and its description."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, PositiveInt, field_validator

from polcover import __version__
from polcover.errors import unknown
from polcover.options import Options
from polcover.scenes.options import SceneOptions
from polcover.smoothing.potts import LARGEST_BETA

COG = "image/tiff; application=geotiff; profile=cloud-optimized"
MAPS = ("labels", "probabilities", "confidence", "novelty", "detections")
# Each result's file and media type. The other maps are made if they are asked for, and the tables if parcels are given.
RESULTS = {name: (f"{name}.tif", COG) for name in MAPS} | {
    "categories": ("labels.tif.aux.xml", "application/xml"),
    "overview": ("overview.png", "image/png"),
    "parcels": ("parcels.gpkg", "application/geopackage+sqlite3"),
    "parcels_csv": ("parcels.csv", "text/csv"),
    "notes": ("notes.json", "application/json"),
    "stac": ("item.json", "application/geo+json"),
}
_GEOJSON_KEYS = {"features", "geometry", "geometries", "coordinates"}


def _pair(value: Any) -> Any:
    sides = str(value).lower().replace(",", "x").split("x") if isinstance(value, int | str) else value
    return 2 * sides if isinstance(sides, list) and len(sides) == 1 else sides


def _path_or_geojson(value: Any) -> Any:
    if isinstance(value, str) or (isinstance(value, dict) and value.keys() & _GEOJSON_KEYS):
        return value
    raise ValueError("give a file's path or URL, or GeoJSON with polygons")


_Pair = Annotated[list[PositiveInt], Field(min_length=2, max_length=2), BeforeValidator(_pair)]
_Text = Annotated[str, Field(min_length=1, max_length=65536, pattern=r"^[^\x00]*$")]
_Polygons = Annotated[_Text | dict[str, Any], BeforeValidator(_path_or_geojson)]


class Inputs(Options):
    scene: _Text = Field(description="A path or URL, or NAME=URL,NAME=URL, as for the command.")
    model: _Text = Field(description="NAME, NAME:VERSION or NAME:ALIAS.")
    within: _Polygons | None = Field(None, description="The area to map: a file's path or URL, or GeoJSON.")
    parcels: _Polygons | None = Field(None, description="Parcels to make a table of, given as `within` is.")
    declared: _Text | None = Field(None, description="The attribute that holds each parcel's declared class.")
    smoothing: float | None = Field(None, ge=0, le=LARGEST_BETA, description="The MRF's strength, if not the model's.")
    probability_bits: Literal[8, 32] = Field(32, description="With 8, probabilities are stored as bytes.")
    matrix: _Text | None = Field(None, description="The kind of matrix, such as T3, if the file does not say.")
    looks: _Pair | None = Field(None, description="Rows and columns to multilook by.")
    size: _Pair | None = Field(None, description="Rows and columns of a headerless AIRSAR file.")
    units: _Text | None = Field(None, description="power, amplitude or db, if the file does not say.")
    gain_db: float | None = Field(None, description="A gain in dB to add.")
    channels: _Text | None = Field(None, description="The bands in their order, such as VV,VH.")
    frequency: Literal["A", "B"] | None = Field(None, description="A NISAR product's frequency.")
    dates: _Text | None = Field(None, description="The period to read, such as 2023-03-01/2023-10-31.")
    scale: float | None = Field(None, description="A factor for the stored values.")

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, value: Any) -> Any:
        """The standard also lets an input be a link or a qualified value."""
        return value.get("href", value.get("value", value)) if isinstance(value, dict) else value

    @field_validator("channels", mode="before")
    @classmethod
    def _joined(cls, value: Any) -> Any:
        return ",".join(map(str, value)) if isinstance(value, list) else value

    @property
    def reading(self) -> SceneOptions:
        values = (getattr(self, name) for name in SceneOptions._fields)
        return SceneOptions._make(tuple(value) if isinstance(value, list) else value for value in values)


def _known(outputs: dict[str, Any]) -> dict[str, Any]:
    for name in outputs.keys() - RESULTS.keys():
        raise ValueError(unknown("output", name, RESULTS))
    return outputs


class Execution(Options):
    inputs: Inputs
    outputs: Annotated[dict[str, Any], AfterValidator(_known)] = Field({}, description="The maps beside the labels.")
    response: Literal["document"] = "document"


def description() -> dict[str, Any]:
    schema, inputs = Inputs.model_json_schema(), {}
    for name, field in schema["properties"].items():
        facts = {key: field.pop(key) for key in ("title", "description")}
        kinds = [kind for kind in field.get("anyOf", [field]) if kind.get("type") != "null"]
        facts["schema"] = {"oneOf": kinds} if kinds[1:] else kinds[0]
        inputs[name] = facts | {"minOccurs": int(name in schema["required"]), "maxOccurs": 1}
    outputs = {name: {"schema": {"type": "string", "contentMediaType": kind}} for name, (_, kind) in RESULTS.items()}
    return {
        "id": "classify",
        "version": __version__,
        "title": "Map a scene",
        "description": "Land cover from polarimetric SAR. Maps other than the labels are made if `outputs` names them.",
        "jobControlOptions": ["async-execute", "dismiss"],
        "outputTransmission": ["reference"],
        "inputs": inputs,
        "outputs": outputs,
    }
