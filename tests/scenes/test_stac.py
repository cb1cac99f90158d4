"""STAC searches, collections and their assets. The data is simulated."""

import json

import numpy as np
import pytest

from polcover.errors import InputError
from polcover.scenes import open_scene
from polcover.scenes.products import stac_items
from tests.scenes.scenes import DAYS, SERIES, SHAPE, VH, VV, check_series, notes, stored
from tests.servers import Gate, web_server
from tests.support import UTM, write_raster

WEST = np.indices(SHAPE)[1] < 8


def item(assets, day=DAYS[0], **properties):
    properties = {"datetime": f"{day}T17:26:00Z"} | properties
    return {"type": "Feature", "stac_version": "1.0.0", "id": str(day), "properties": properties, "assets": assets}


def page(features, *links):
    return {"type": "FeatureCollection", "features": features, "links": list(links)}


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))
    return path


@pytest.fixture
def items(tmp_path):
    for at, pair in enumerate(SERIES):
        write_raster(tmp_path / f"{at}.tif", pair, ["VV", "VH"])
    return [item({"data": {"href": f"{at}.tif"}}, day) for at, day in enumerate(DAYS)]


def test_a_collection_is_followed_through_its_pages(tmp_path, items, monkeypatch):
    for at, entry in enumerate(items):
        saved(tmp_path / f"page{at}", page([entry], {"rel": "next", "href": f"page{min(at + 1, 2)}?limit=1"}))
    links = [{"rel": "items", "href": "page0"}, {"rel": "root", "href": "absent"}]
    saved(tmp_path / "collection", {"type": "Collection", "stac_version": "1.0.0", "links": links})
    with web_server(tmp_path, index=False) as server:
        check_series(open_scene(f"{server.url}/collection"))
        monkeypatch.setattr(stac_items, "MOST_ITEMS", 2)
        with pytest.raises(InputError, match="has over 2 items"):
            open_scene(f"{server.url}/collection")


def test_a_search_whose_next_page_is_posted_for(tmp_path, items):
    def search(request):
        if request.command == "POST":
            return 200, {}, json.dumps(page(items[json.loads(request.body)["token"] :])).encode()
        return None

    saved(
        tmp_path / "search", page(items[:1], {"rel": "next", "href": "search", "method": "POST", "body": {"token": 1}})
    )
    with web_server(tmp_path, index=False) as server, Gate(server.port, search) as gate:
        check_series(open_scene(f"{gate.url}/search"))


def test_relative_links_go_by_self(tmp_path, items):
    with web_server(tmp_path, index=False) as server:
        entry = items[1] | {"links": [{"rel": "self", "href": f"{server.url}/item.json"}]}
        np.testing.assert_array_equal(stored(open_scene(saved(tmp_path / "elsewhere/i.json", entry))), SERIES[1:2])


def test_an_empty_search_says_so(tmp_path):
    with pytest.raises(InputError, match="the search found nothing"):
        open_scene(saved(tmp_path / "search.json", page([])))


def test_a_mask_in_another_folder_and_copies_for_other_ways_of_access(tmp_path):
    stem, assets = "OPERA_L2_RTC-S1_T001-000001-IW1_20230601T010101Z_20230701T000000Z_S1A_30_v1.0", {}
    for name, values in {"VV": VV, "VH": VH, "mask": 2 * WEST.astype("u1")}.items():
        (tmp_path / name).mkdir()
        write_raster(tmp_path / name / f"{stem}_{name}.tif", values)
        assets[f"s3_0_{name}"] = {"href": f"unreadable/{stem}_{name}.tif", "roles": ["data"]}
        assets[f"0_{name}"] = {"href": f"{name}/{stem}_{name}.tif", "roles": ["data"]}
    scene = open_scene(saved(tmp_path / "item.json", item(assets)))
    np.testing.assert_array_equal(stored(scene), np.where(WEST, np.nan, SERIES[:1]))


def test_what_an_item_states_of_a_bare_file(tmp_path):
    write_raster(tmp_path / "a.tif", np.where(WEST, 7, 2 * VV + 1).astype("f4"), crs=None, transform=None)
    said = {"href": "a.tif", "bands": [{"name": "VV", "nodata": 7, "raster:scale": 0.5, "raster:offset": -0.5}]}
    other = {"href": "a.tif", "roles": ["mask"]}
    place = {"proj:code": UTM["crs"], "proj:transform": list(UTM["transform"])}
    scene = open_scene(saved(tmp_path / "item.json", item({"data": said, "quality": other}, **place)))
    np.testing.assert_allclose(stored(scene)[0, 0], np.where(WEST, np.nan, VV), atol=1e-6)
    assert scene.georeference.transform == tuple(UTM["transform"])[:6]
    assert "passed over: quality" in notes(scene)
