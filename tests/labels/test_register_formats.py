"""Registers as agencies and data lakes publish them."""

import json

import numpy as np
import pandas
import pyarrow
import pyarrow.parquet
import pyogrio
import pytest
import rasterio
import shapely

import polcover
from polcover.errors import InputError
from polcover.labels.base import LabelOptions
from polcover.labels.reading import read_labels
from tests.labels.test_label_files import NAMES
from tests.labels.test_labels import BOXES, GRID, IDS
from tests.labels.test_registers import REGISTER
from tests.support import write_raster


def classes(source, attribute=None):
    labels = read_labels(source, GRID, LabelOptions(attribute=attribute))
    return [{labels.names.get(i) for i in labels.ids[k == IDS].tolist()} for k in np.unique(IDS)]


EXPECTED = [{None}, *({name} for name in NAMES)]


class Wkb(pyarrow.ExtensionType):
    """Arrow writes this as Parquet's own geometry type."""

    def __init__(self, crs):
        self.crs = crs
        super().__init__(pyarrow.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return json.dumps({"crs": self.crs}).encode()

    @classmethod
    def __arrow_ext_deserialize__(cls, _, text):
        return cls(json.loads(text)["crs"])


@pytest.mark.parametrize("crs", ["EPSG:3035", "srid:3035", rasterio.CRS.from_epsg(3035).to_dict(True), "OGC:CRS84"])
def test_a_crs_that_only_parquets_geometry_type_gives(tmp_path, crs):
    wkb = pyarrow.array(shapely.to_wkb(REGISTER.to_crs(4326 if crs == "OGC:CRS84" else 3035).geometry))
    table = pyarrow.table({"crop": NAMES, "outline": pyarrow.ExtensionArray.from_storage(Wkb(crs), wkb)})
    pyarrow.parquet.write_table(table, tmp_path / "r.parquet", store_schema=False)
    assert classes(tmp_path / "r.parquet") == EXPECTED


@pytest.mark.parametrize("folder", ["register", "register.parquet"])
def test_each_part_of_a_folder_has_its_own_crs(tmp_path, folder):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "_SUCCESS").touch()
    for row, crs in enumerate((32631, 32632)):
        REGISTER[row : row + 1].to_crs(crs).to_parquet(tmp_path / folder / f"part-{row}.parquet")
    assert classes(tmp_path / folder) == EXPECTED
    REGISTER.set_crs(None, allow_override=True).to_parquet(tmp_path / folder / "part-2.parquet")
    with pytest.raises(InputError, match=r"part-2\.parquet has no CRS"):
        classes(tmp_path / folder)


def test_hives_partitions_are_attributes(tmp_path):
    for row, name in enumerate(NAMES):
        (part := tmp_path / "register" / "year=2024" / f"crop=winter%20{name}").mkdir(parents=True)
        REGISTER[row : row + 1].drop(columns="crop").to_parquet(part / "0a1b.parquet")
    assert classes(tmp_path / "register") == [{None}, *({f"winter {name}"} for name in NAMES)]
    table = polcover.parcels(write_raster(tmp_path / "map.tif", IDS), tmp_path / "register")
    assert table["year"].tolist() == ["2024", "2024"]


@pytest.mark.parametrize("link", ['xlink:href="#x" xlink:title="{}"', 'xlink:href="https://example.org/codes/{}"'])
def test_an_inspire_register_keeps_its_crop_even_beside_a_schema_that_lacks_it(tmp_path, link):
    members = "".join(
        f'<gml:featureMember><elu:ExistingLandUseObject gml:id="p{number}"><elu:geometry>'
        '<gml:Polygon srsName="EPSG:32631"><gml:exterior><gml:LinearRing><gml:posList>'
        f"{' '.join(map(str, np.ravel(box.exterior.coords)))}</gml:posList></gml:LinearRing></gml:exterior>"
        f"</gml:Polygon></elu:geometry><elu:specificLandUse {link.format(crop)}/>"
        "<elu:validFrom>2023-01-01</elu:validFrom></elu:ExistingLandUseObject></gml:featureMember>"
        for number, (box, crop) in enumerate(zip(BOXES, NAMES, strict=True))
    )
    spaces = {"gml": "www.opengis.net/gml/3.2", "xlink": "www.w3.org/1999/xlink", "elu": "example.org/elu"}
    declared = " ".join(f'xmlns:{short}="http://{name}"' for short, name in spaces.items())
    (path := tmp_path / "r.gml").write_text(f"<gml:FeatureCollection {declared}>{members}</gml:FeatureCollection>")
    assert "specificLandUse" not in pyogrio.read_info(path)["fields"]
    assert path.with_suffix(".gfs").exists()
    assert classes(path, "specificLandUse") == EXPECTED
    polcover.parcels(write_raster(tmp_path / "map.tif", IDS), path).save(tmp_path / "out.csv")
    assert pandas.read_csv(tmp_path / "out.csv").specificLandUse.tolist() == list(NAMES)
