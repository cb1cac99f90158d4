"""A run that is taken up again: after its STAC links were signed anew, or on a Dask worker whose read had failed."""

import json
import os
from urllib.parse import parse_qsl, urlsplit

import distributed
import numpy as np
import pytest
import rasterio

import polcover
from polcover.inference import scene_job
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import recipe, refusal, run, train_on, write_raster

FIRST, SECOND = "hush4711", "a-longer-hush4712"


@pytest.fixture(scope="module")
def pair(landscape, tmp_path_factory):
    """VV and VH, a registry with their model `pair`, and its probabilities."""
    folder = tmp_path_factory.mktemp("pair")
    planes = np.stack([landscape[0][..., term, term].real for term in (0, 2)]).astype(np.float32)
    scene = polcover.open_scene(write_raster(folder / "pair.tif", planes, ["VV", "VH"]))
    publish(train_on(scene, landscape[1], recipe(features={"local": {}})), "pair", Registry(folder / "models"))
    return planes, folder / "models", polcover.load_model("pair", folder / "models").classify(scene).probabilities


@pytest.fixture(scope="module")
def scheduler():
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **local) as own:
        yield own.scheduler_address


@pytest.fixture
def sign(site, pair):
    """Writes the site's items.json with a signature, which from then on is the only one that opens its assets.

    The two halves of the scene have the same URLs but for their queries.
    """
    for name, plane in zip(("vv", "vh"), pair[0], strict=True):
        for half, top in (("north", 0), ("south", 48)):
            moved = rasterio.Affine(10, 0, 500000, 0, -10, 5800000 - 10 * top)
            write_raster(site.folder / f"{half}-{name}.tif", plane[top : top + 48], transform=moved)

    def write(signature, halves=("north", "south"), platform="a"):
        def rule(request):
            url = urlsplit(request.path)
            if not url.path.endswith(".tif"):
                return None
            query = dict(parse_qsl(url.query))
            request.path = f"/{query['half']}-{url.path[1:]}?{query['sig']}"
            return None if query["sig"] == signature else (403, {}, b"")

        def item(number, half):
            assets = {name: {"href": f"{site.url}/{name}.tif?half={half}&sig={signature}"} for name in ("vv", "vh")}
            properties = {"platform": platform, "datetime": "2024-05-01T06:00:00Z"}
            return {"type": "Feature", "id": f"slice{number}", "assets": assets, "properties": properties}

        features = [item(number, half) for number, half in enumerate(halves)]
        (site.folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        site.rule = rule

    return write


@pytest.fixture
def command(pair, tmp_path):
    outputs = f"--out={tmp_path}/map.tif", f"--probabilities={tmp_path}/p.tif"
    return "classify", "--model=pair", f"--registry={pair[1]}", "--tile=64", *outputs


def interrupt(*arguments):
    """Stop a run after its first window."""

    def stop(journal, line, append=scene_job._append):
        append(journal, line)
        if journal.tell() > len(line) + 1:
            raise polcover.PolcoverError("interrupted")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scene_job, "_append", stop)
        assert "interrupted" in refusal(*arguments)


def probabilities(folder):
    with rasterio.open(folder / "p.tif") as raster:
        return raster.read()


@pytest.mark.parametrize("scene", ["{folder}/items.json", "{url}/items.json", "{folder}/catalog.json"])
def test_links_that_were_signed_anew_resume(site, sign, command, pair, tmp_path, scene):
    catalogue = {"type": "Catalog", "stac_version": "1.0.0", "links": [{"rel": "item", "href": "items.json"}]}
    (site.folder / "catalog.json").write_text(json.dumps(catalogue))
    scene = scene.format(folder=site.folder, url=site.url)
    sign(FIRST)
    interrupt(*command, scene)
    assert not [file for file in (tmp_path / "map.tif.work").iterdir() if FIRST.encode() in file.read_bytes()]
    sign(SECOND)
    assert "resuming after 1 of 4 tiles" in run(*command, scene)
    np.testing.assert_allclose(probabilities(tmp_path), pair[2], atol=1e-5)


@pytest.mark.parametrize("change", ["nothing", "a property", "an asset", "the assets that the queries name"])
def test_any_other_change_starts_over(site, sign, command, change):
    halves = "north", "south"
    sign(FIRST, halves)
    interrupt(*command, site.folder / "items.json")
    sign(SECOND, halves[::-1] if "queries" in change else halves, platform="b" if change == "a property" else "a")
    if change == "an asset":
        os.utime(site.folder / "south-vh.tif", (1, 1))
    assert ("resuming" in run(*command, site.folder / "items.json")) == (change == "nothing")


def test_a_dask_worker_drops_the_expired_links(site, sign, command, pair, scheduler, tmp_path):
    command = *command, site.folder / "items.json", f"--scheduler={scheduler}"
    sign(FIRST)
    interrupt(*command)
    sign(SECOND)
    assert "resuming after 1 of 4 tiles" in run(*command)
    opened = [request.path for request in site.requests if request.headers["Range"] == "bytes=0-0"]
    assert opened.count(f"/south-vv.tif?{SECOND}") == 2  # by the command and by the worker
    np.testing.assert_allclose(probabilities(tmp_path), pair[2], atol=1e-5)


@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 16, "blockysize": 16}], ids=["strips", "tiles"])
def test_a_dask_worker_keeps_nothing_of_a_read_that_failed(site, planes, model, registry, scheduler, tmp_path, layout):
    def header_only(request):
        return None if (request.headers["Range"] or "bytes=0-").startswith("bytes=0-") else (403, {}, b"")

    write_raster(site.folder / "scene.tif", planes, **layout)
    command = "classify", f"{site.url}/scene.tif", "--matrix=T3", "--model=fields", f"--registry={registry}"
    command += f"--out={tmp_path}/map.tif", f"--probabilities={tmp_path}/p.tif", f"--scheduler={scheduler}"
    site.rule = header_only
    assert "403" in refusal(*command)
    site.rule = lambda _: None
    run(*command)
    np.testing.assert_allclose(probabilities(tmp_path), model.classify(planes, matrix="T3").probabilities, atol=1e-5)
