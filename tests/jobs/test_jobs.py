"""The job server as its callers see it."""

import json
import shutil
import subprocess

import numpy as np
import pyogrio
import pystac.validation
import pytest
import rasterio
from owslib.ogcapi.processes import Processes
from PIL import Image
from playwright.sync_api import expect, sync_playwright
from rasterio.warp import transform_bounds

import polcover
from polcover.matrices import plane_names, to_planes
from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.servers import web_server
from tests.support import eventually, npy, refusal, run, speckle, tool, train_on, write_raster
from tests.timeline.seasons import SEASON, TRUTH, days, write_stack


def read(path):
    with rasterio.open(path) as raster:
        return raster.read()


def square(left, top, right, bottom, **properties):
    """A feature of these columns and rows of the scene."""
    x, y = (
        500000 + 10 * np.array([left, right, right, left, left]),
        5800000 - 10 * np.array([top, top, bottom, bottom, top]),
    )
    ring = list(zip(*rasterio.warp.transform("EPSG:32631", "EPSG:4326", x, y), strict=True))
    return {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}


def test_owslib_runs_a_job_whose_map_gdal_opens_in_place(jobs, scenes, model):
    outside = Processes(jobs.url)
    assert any(name.endswith("/conf/core") for name in outside.conformance()["conformsTo"])
    assert "/jobs/{job}/results" in outside.api()["paths"]
    assert [process["id"] for process in outside.processes()] == ["classify"]
    assert {"scene", "within", "parcels", "dates", "looks"} <= outside.process("classify")["inputs"].keys()
    inputs = {"scene": {"href": str(scenes / "scene.tif")}, "model": "fields"}
    job = outside.execute("classify", inputs, {"confidence": {"transmissionMode": "reference"}}, async_=True)["jobID"]
    assert outside.response_headers["Location"] == f"{jobs.url}/jobs/{job}"
    status = jobs.ended(job)
    assert (status["status"], status["progress"], status["model"]) == ("successful", 100, "fields:1")

    results, expected = jobs.ask("GET", status["links"][1]["href"]).json(), model.classify(scenes / "scene.tif")
    assert results.keys() == {"labels", "confidence", "categories", "overview", "notes", "stac"}
    np.testing.assert_array_equal(read(f"/vsicurl/{results['labels']['href']}")[0], expected.labels)
    np.testing.assert_allclose(read(results["confidence"]["href"])[0], expected.confidence, atol=1e-6)
    whole = jobs.ask("GET", results["labels"]["href"]).content
    part = jobs.ask("GET", results["labels"]["href"], headers={"Range": "bytes=10-99", "Origin": "https://example.org"})
    assert (part.status_code, part.content, len(whole)) == (206, whole[10:100], results["labels"]["length"])
    assert part.headers["Access-Control-Allow-Origin"] == "*"
    assert "Content-Range" in part.headers["Access-Control-Expose-Headers"]
    assert (
        "Access-Control-Allow-Origin" not in jobs.ask("GET", "/jobs", headers={"Origin": "https://example.org"}).headers
    )
    assert jobs.ask("GET", results["labels"]["href"], headers={"Range": "bytes=9999999-"}).status_code == 416
    assert {jobs.ask("GET", f"/jobs/{job}/results/{own}").status_code for own in ("job.json", "novelty.tif")} == {404}

    item = pystac.Item.from_file(results["stac"]["href"])
    pystac.validation.validate_dict(item.to_dict(), extensions=[])  # only the core's schemas come with pystac
    classes = item.assets["labels"].ext.classification.classes
    assert [(own.value, own.title) for own in classes] == [(own.id, own.name) for own in model.manifest.classes]
    assert (item.ext.proj.code, item.ext.proj.shape, item.properties["polcover:model"]) == (
        "EPSG:32631",
        [96, 120],
        "fields",
    )
    assert item.bbox == pytest.approx(
        transform_bounds("EPSG:32631", "EPSG:4326", 500000, 5799040, 501200, 5800000), abs=1e-6
    )
    assert item.assets["labels"].href == results["labels"]["href"]


def test_curl_runs_a_job_and_dismisses_it(jobs, scenes):
    def curl(*arguments):
        return json.loads(subprocess.check_output([tool("curl"), "-sS", *arguments], timeout=60))

    body = json.dumps({"inputs": {"scene": str(scenes / "scene.tif"), "model": "fields", "looks": "2x2"}})
    job = curl(f"{jobs.url}/processes/classify/execution", "-d", body)["jobID"]
    eventually(lambda: curl(f"{jobs.url}/jobs/{job}")["status"] == "successful")
    assert read(curl(f"{jobs.url}/jobs/{job}/results")["labels"]["href"]).shape == (1, 48, 60)
    assert curl("-X", "DELETE", f"{jobs.url}/jobs/{job}")["status"] == "dismissed"
    assert curl(f"{jobs.url}/jobs/{job}")["type"].endswith("/no-such-job")


def test_the_client_gets_the_commands_maps_and_parcels(jobs, scenes, registry, tmp_path, capsys):
    parcels = {
        "type": "FeatureCollection",
        "features": [square(2, 2, 20, 20, crop="water"), square(30, 30, 50, 60, crop="town")],
    }
    (scenes / "parcels.geojson").write_text(json.dumps(parcels))
    (tmp_path / "area.geojson").write_text(json.dumps(area := square(0, 0, 70, 80)))
    inputs = {"within": area, "parcels": scenes / "parcels.geojson", "declared": "crop", "smoothing": 5}
    job = jobs.client.submit(scenes / "scene.tif", "fields", outputs=["probabilities"], probability_bits=8, **inputs)
    files = jobs.client.download(job, tmp_path / "results")
    assert capsys.readouterr().err.endswith("100% Done\n")

    maps = "--out", tmp_path / "m.tif", "--probabilities", tmp_path / "p.tif", "--probability-bits=8", "--smoothing=5"
    run(
        "classify",
        scenes / "scene.tif",
        "--model=fields",
        "--registry",
        registry,
        "--within",
        tmp_path / "area.geojson",
        *maps,
    )
    table = "--polygons", scenes / "parcels.geojson", "--declared=crop", "--out", tmp_path / "t.csv"
    run("parcels", tmp_path / "m.tif", "--probabilities", tmp_path / "p.tif", *table)
    pairs = {"labels": "m.tif", "categories": "m.tif.aux.xml", "probabilities": "p.tif", "parcels_csv": "t.csv"}
    assert [name for name, file in pairs.items() if files[name].read_bytes() != (tmp_path / file).read_bytes()] == []
    assert pyogrio.read_info(files["parcels"])["features"] == 2
    assert (np.array(Image.open(files["overview"])) == read(tmp_path / "m.tif")[0]).all()
    pystac.Item.from_file(files["stac"])


def test_a_series_keeps_its_dates_notes_and_warnings(start, scenes, tmp_path):
    trained = train_on(polcover.open_scene(write_stack(tmp_path / "2023.tif", days("2023-03-20", 15))), TRUTH, SEASON)
    publish(trained, "fields", Registry(tmp_path / "models"))
    across = {"crs": "EPSG:32660", "transform": rasterio.Affine(2000, 0, 650000, 0, -2000, 5800000)}
    scene, jobs = (
        write_stack(scenes / "2024.tif", days("2024-03-20", 15), **across),
        start(registry=tmp_path / "models"),
    )
    status, expected = (
        jobs.client.wait(jobs.submit(scene, dates="03-01/06-15")),
        trained.model().classify(scene, dates="03-01/06-15"),
    )
    assert (status["notes"], status["warnings"]) == (list(expected.notes), list(expected.warnings))
    assert any("too few dates" in warning for warning in status["warnings"])
    item = jobs.ask("GET", f"/jobs/{status['jobID']}/results/item.json").json()
    assert [item["properties"][f"{end}_datetime"][:10] for end in ("start", "end")] == ["2024-03-20", "2024-06-12"]
    assert item["bbox"] == pytest.approx(
        transform_bounds("EPSG:32660", "EPSG:4326", 650000, 5704000, 778000, 5800000), abs=1e-3
    )
    assert item["bbox"][0] > 0 > item["bbox"][2]


@pytest.mark.parametrize(
    ("inputs", "status", "words"),
    [
        ({"model": "feilds"}, 404, "did you mean 'fields'"),
        ({"model": "../fields"}, 400, "model name"),
        ({"unit": "db"}, 400, "did you mean 'units'"),
        ({"out": "/tmp/map.tif"}, 400, "unknown key 'out'"),
        ({"units": "bel"}, 400, "unknown units"),
        ({"dates": "spring"}, 400, "spring"),
        ({"looks": [0, 2]}, 400, "looks"),
        ({"smoothing": 1000}, 400, "smoothing"),
        ({"declared": "crop"}, 400, "needs the input parcels"),
        ({"outputs": ["label"]}, 400, "did you mean 'labels'"),
        ({"within": "/etc/area.geojson"}, 403, "--allow"),
        ({"parcels": "s3://elsewhere/parcels.gpkg"}, 403, "--allow"),
        ({"within": {"bbox": [4, 52, 5, 53]}}, 400, "inputs.within: give a file's path or URL, or GeoJSON"),
        ({"parcels": [4, 52, 5, 53]}, 400, "inputs.parcels: give a file's path or URL, or GeoJSON"),
        ({"within": "\ud800"}, 400, "not JSON"),
    ],
)
def test_a_bad_request_makes_no_job(jobs, scenes, inputs, status, words):
    before, answer = jobs.ask("GET", "/jobs").json()["jobs"], jobs.post(scenes / "scene.tif", **inputs)
    assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert len(jobs.ask("GET", "/jobs").json()["jobs"]) == len(before)


def test_other_mistakes_get_the_standards_errors(jobs):
    assert jobs.ask("POST", "/processes/other/execution", json={}).json()["type"].endswith("/no-such-process")
    assert [jobs.ask("POST", "/processes/classify/execution", data=body).status_code for body in ("{", "[]", "")] == [
        400
    ] * 3
    form = jobs.ask("POST", "/processes/classify/execution", headers={"Origin": "https://example.org"}, data="{}")
    assert (form.status_code, jobs.ask("GET", "/jobs?limit=many").status_code) == (415, 400)


def test_a_failed_job_says_why_and_the_next_one_runs(jobs, scenes):
    (scenes / "damaged.tif").write_bytes((scenes / "scene.tif").read_bytes()[:200])
    (scenes / "unplaced.npy").write_bytes(npy(speckle((16, 16))))
    bad, good = jobs.submit(scenes / "damaged.tif"), jobs.submit(scenes / "unplaced.npy", matrix="T3")
    with pytest.raises(polcover.PolcoverError, match=r"damaged\.tif") as error:
        jobs.client.wait(bad)
    assert error.value.status == jobs.ask("GET", f"/jobs/{bad}/results").status_code == 400
    jobs.client.wait(good)
    item = jobs.ask("GET", f"/jobs/{good}/results/item.json").json()
    assert (item["geometry"], "bbox" in item) == (None, False)
    pystac.validation.validate_dict(item, extensions=[])

    def listed(query):
        return [job["jobID"] for job in jobs.ask("GET", f"/jobs?{query}").json()["jobs"]]

    created = jobs.ended(bad)["created"]
    assert (listed(f"datetime={created}/.."), listed(f"status=failed&datetime={created}/..")) == ([good, bad], [bad])
    assert listed("minDuration=1000") == listed("processID=other") == []
    first = jobs.ask("GET", "/jobs?limit=1").json()
    assert jobs.ask("GET", first["links"][1]["href"]).json()["jobs"][0]["jobID"] == bad


def test_geojson_in_the_request_is_named_by_its_input(jobs, scenes):
    elsewhere = {"type": "Polygon", "coordinates": [[[100, 0], [101, 0], [101, 1], [100, 0]]]}
    status = jobs.ended(jobs.submit(scenes / "scene.tif", within=elsewhere))
    assert status["status"] == "failed"
    assert "within.geojson" in status["message"]
    assert "/" not in status["message"]


def test_the_queue_is_bounded_keys_make_one_job_and_the_version_is_fixed(start, scenes, large, own_registry):
    jobs, key = start("--max-jobs", 2, registry=own_registry), {"Idempotency-Key": "one"}
    running = jobs.submit(large)
    (child := jobs.child()).suspend()
    waiting = jobs.submit(scenes / "scene.tif", headers=key)
    assert jobs.submit(scenes / "scene.tif", headers=key) == waiting
    assert jobs.post(large, headers=key).status_code == 422
    full = jobs.post(scenes / "scene.tif")
    assert (full.status_code, "Retry-After" in full.headers) == (503, True)
    assert jobs.ask("GET", f"/jobs/{waiting}/results").json()["type"].endswith("/result-not-ready")
    metrics = jobs.ask("GET", "/metrics").text
    assert all(line in metrics for line in ('polcover_jobs{status="accepted"} 1', "polcover_jobs_refused_total 1"))
    assert ("polcover_jobs_stuck_seconds 0.0\n" in metrics, "polcover_ready" in metrics) == (False, False)

    shutil.copytree(own_registry, own_registry.with_name("copy"))
    assert "fields:2" in run(
        "models", "copy", "fields", "--registry", own_registry.with_name("copy"), "--to", own_registry
    )
    jobs.ask("DELETE", f"/jobs/{running}")
    assert not child.is_running()
    jobs.client.wait(waiting)
    with rasterio.open(f"{jobs.url}/jobs/{waiting}/results/labels.tif") as raster:
        assert raster.tags()["MODEL"] == "fields:1"
    assert jobs.post(scenes / "scene.tif").json()["model"] == "fields:2"


def test_old_jobs_expire_and_nothing_else_in_the_store_is_touched(start, scenes, tmp_path):
    (tmp_path / "store" / "mine").mkdir(parents=True)
    jobs = start("--keep-hours", 1 / 3600)
    jobs.until(jobs.submit(scenes / "scene.tif"), lambda status: status["status"] == 404)
    assert sorted(path.name for path in (tmp_path / "store").iterdir()) == [".lock", "mine"]
    assert "another job server" in refusal("jobs", "--store", tmp_path / "store")


def test_a_caller_sees_only_its_own_jobs_and_is_counted_by_name(start, scenes, tmp_path):
    (tmp_path / "tokens").write_text("maps: first\nmaps: second\nthird\nfourth\n")
    jobs, key = start("--token-file", tmp_path / "tokens"), {"Idempotency-Key": "one"}
    assert jobs.post(scenes / "scene.tif").status_code == 401
    named, plain = (jobs.submit(scenes / "scene.tif", token, headers=key) for token in ("first", "third"))
    jobs.ended(plain, "third")
    seen = {
        token: [job["jobID"] for job in jobs.ask("GET", "/jobs", token).json()["jobs"]]
        for token in ("second", "third", "fourth")
    }
    assert seen == {"second": [named], "third": [plain], "fourth": []}
    for method, path in ("GET", ""), ("GET", "/results"), ("GET", "/results/labels.tif"), ("DELETE", ""):
        assert [jobs.ask(method, f"/jobs/{named}{path}", token).status_code for token in (None, "third", "first")] == [
            401,
            404,
            200,
        ]
    assert f'polcover_caller_pixels_total{{caller="maps"}} {96 * 120}' in jobs.ask("GET", "/metrics").text
    assert ('"caller": "maps"' in jobs.log.read_text(), "first" in jobs.log.read_text()) == (True, False)


def test_no_signature_or_password_is_kept_or_shown(start, scenes, tmp_path):
    with web_server(scenes, signature="s3cr3t") as site:
        jobs, login = start("--allow", site.url), site.url.replace("://", "://me:pa55word@")
        urls = [
            f"{login}/scene.tif?signature=s3cr3t",
            f"{login}/absent.tif?signature=s3cr3t",
            f"s1={login}/scene.tif?signature=s3cr3t0",
        ]
        ids = [jobs.submit(url) for url in urls]
        assert [jobs.ended(job)["status"] for job in ids] == ["successful", "failed", "failed"]
    eventually(lambda: not list((tmp_path / "store").rglob("*.private")))
    texts = [jobs.ask("GET", path).content for path in ("/jobs", "/metrics", *(f"/jobs/{job}/results" for job in ids))]
    texts += [jobs.post("http://me:pa55word@127.0.0.1:1/a.tif?signature=s3cr3t").content, jobs.log.read_bytes()]
    texts += [file.read_bytes() for file in (tmp_path / "store").rglob("*") if file.is_file()]
    assert [text for text in texts if b"s3cr3t" in text or b"pa55word" in text] == []


def test_the_page_lists_a_callers_jobs_with_their_overviews(start, scenes, landscape, tmp_path):
    (tmp_path / "tokens").write_text("maps: secret")
    jobs = start("--token-file", tmp_path / "tokens")
    scene = write_raster(scenes / "<img src=x>.tif", to_planes(landscape[0]), plane_names("T3"))
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=tool("chromium")) as browser:
        (page := browser.new_page()).on("pageerror", pytest.fail)
        page.goto(jobs.url)
        page.fill("#token", "secret")
        expect(page.locator("#message")).to_have_text("There are no jobs.", timeout=30_000)
        jobs.submit(scenes / "absent.tif", "secret")
        jobs.submit(scene, "secret")
        expect(page.locator(".successful h2")).to_have_text(str(scene), timeout=60_000)
        expect(page.locator(".successful img")).to_have_js_property("naturalWidth", 120, timeout=30_000)
        expect(page.locator(".successful .legend")).to_contain_text("water")
        expect(page.locator(".failed .state")).to_contain_text("does not exist")
