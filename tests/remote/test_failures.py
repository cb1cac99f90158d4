"""Servers that fail for a while, files that are replaced, and buckets that allow little."""

import os
import time
from collections import Counter
from email.utils import formatdate

import h5py
import numpy as np
import pytest
import rasterio.shutil
import s3fs

import polcover
from polcover.geo.windows import Window
from polcover.inference import dask_workers
from polcover.inference.scene_job import Packer
from polcover.registry.store import Registry
from polcover.remote import located
from polcover.scenes import open_stored, scene_files
from polcover.scenes.options import SceneOptions
from polcover.training.publishing import publish
from tests.servers import web_server
from tests.support import refusal, run, write_raster

DENIED = 403, {}, b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"


def failing_first(*answers):
    """A rule that gives each different request these answers before it lets it pass."""
    seen = Counter()

    def rule(request):
        seen[key := (request.command, request.path, request.headers["Range"])] += 1
        return answers[seen[key] - 1] if seen[key] <= len(answers) else None

    return rule


def read(url):
    return polcover.open_scene(url, "T3").read().layers["main"].planes


@pytest.fixture
def s3(bucket):
    """The bucket, without its gate."""
    fs = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    fs.connect()
    return fs


@pytest.fixture
def quick_uploads(monkeypatch):
    monkeypatch.setattr("botocore.retries.standard.ExponentialBackoff.delay_amount", lambda *_: 0)


@pytest.fixture(params=["s3", "http"])
def store(request, site):
    """A scene's URL, the gate before it, and a function that replaces its planes."""
    url, gate, file = f"{site.url}/scene.tif", site, site.folder / "scene.tif"
    if is_s3 := request.param == "s3":
        fs, gate = request.getfixturevalue("s3"), request.getfixturevalue("s3_gate")
        fs.put_file(str(file), url := f"{request.getfixturevalue('bucket')}/scene.tif")

    def replace(planes):
        os.utime(write_raster(file, planes), (1, 1))
        if is_s3:
            fs.put_file(str(file), url)

    return url, gate, replace


def test_a_read_outlasts_errors_of_the_server(store, planes, pauses):
    url, gate, _ = store
    gate.rule = failing_first((500, {}, b""), (502, {}, b"<html>Bad Gateway</html>"), (503, {}, b""))
    np.testing.assert_array_equal(read(url), planes)


def test_a_body_that_breaks_off_is_fetched_again(store, pauses):
    url, gate, _ = store
    whole, file = located(url).read_bytes(), located(url).open("rb")

    def cut_short(request):
        gate.rule = lambda _: None
        status, headers, body = request.passed_on()
        return status, headers, body[:100]

    gate.rule = cut_short
    assert file.read() == whole
    assert len(pauses) == 1


def test_a_server_that_keeps_failing_is_given_up(store, pauses):
    url, gate, _ = store
    gate.rule = lambda _: (503, {}, b"")
    assert "answered 503" in refusal("info", url)
    assert len(gate.requests) == 6
    assert sum(pauses) < 8


def test_a_wait_of_an_hour_is_refused_at_once(store, pauses):
    url, gate, _ = store
    gate.rule = lambda _: (503, {"Retry-After": "3600"}, b"")
    assert "a wait of 3600 seconds" in refusal("info", url)
    assert pauses == []


def test_shorter_waits_are_announced_and_add_up_to_a_minute_at_most(site, pauses, caplog):
    site.rule = lambda _: (429, {"Retry-After": "25"}, b"")
    assert "429" in refusal("info", f"{site.url}/scene.tif")
    assert pauses == pytest.approx([25, 25], abs=0.5)
    assert "Trying again in 25 seconds" in caplog.text


def test_the_client_announces_a_wait_and_refuses_one_of_an_hour(site, pauses, caplog):
    waits = ["20", formatdate(time.time() + 3630, usegmt=True)]
    site.rule = lambda _: (503, {"Retry-After": waits.pop(0)}, b"")
    with pytest.raises(polcover.PolcoverError, match=r"a wait of 36\d\d seconds") as error:
        polcover.Client(site.url).models()
    assert error.value.status == 503
    assert pauses == pytest.approx([20], abs=0.5)
    assert "Trying again in 20 seconds" in caplog.text


def test_publishing_and_uploading_outlast_errors(bucket, s3, s3_gate, trained, site, pauses, quick_uploads):
    s3_gate.rule = failing_first((500, {}, b""), (502, {}, b""))
    assert publish(trained, "m", Registry(f"{bucket}/models")).version == 1
    scene = site.folder / "scene.tif"
    run("classify", scene, "--matrix=T3", "--model=m", f"--registry={bucket}/models", f"--out={bucket}/map.tif")
    assert s3.cat_file(f"{bucket}/map.tif").startswith(b"II")


def test_an_upload_that_keeps_failing_is_given_up(bucket, s3_gate, site, quick_uploads):
    s3_gate.rule = lambda _: (500, {}, b"")
    with pytest.raises(polcover.PolcoverError, match=r"cannot write .*answered 500"):
        located(f"{bucket}/map.tif").upload(site.folder / "scene.tif")
    assert len(s3_gate.requests) == 6


def test_a_claim_whose_answer_is_lost_keeps_its_number(bucket, s3_gate, pauses):
    def lose_the_answer(request):
        if request.command == "PUT" and not pauses:
            request.passed_on()
            return 502, {}, b""
        return None

    s3_gate.rule = lose_the_answer
    assert Registry(bucket).claim("m") == 1


def test_a_failing_registry_is_not_called_missing(bucket, s3_gate, pauses):
    s3_gate.rule = lambda _: (500, {}, b"")
    with pytest.raises(polcover.PolcoverError, match=r"answered 500|did not answer"):  # the second on a busy machine
        Registry(bucket).storage.require_present()


@pytest.mark.parametrize("rows", [96, 8])
def test_a_file_that_is_replaced_is_not_read_on(store, planes, rows):
    url, _, replace = store
    file = located(url).open("rb")
    file.read(100)
    replace(2 * planes[:, :rows])
    file.seek(300_000)
    with pytest.raises(polcover.PolcoverError, match="was replaced while it was being read"):
        file.read(100)


@pytest.mark.parametrize("name", ["scene.tif", "scene.h5", "scene.npy"])
def test_the_readers_pass_on_that_a_scene_was_replaced(site, name):
    planes = np.ones((9, 256, 256), np.float32)
    write_raster(site.folder / "scene.tif", planes)
    np.save(site.folder / "scene.npy", planes)
    with h5py.File(site.folder / "scene.h5", "w") as file:
        file.create_dataset("T3", data=planes, chunks=(9, 32, 32))
    scene = polcover.open_scene(f"{site.url}/{name}", "T3")
    os.utime(site.folder / name, (1, 1))
    with pytest.raises(polcover.PolcoverError, match="was replaced"):
        scene.read()


def test_a_file_without_a_version_is_known_by_its_contents(site, planes):
    def without_version(request):
        status, headers, body = request.passed_on()
        return status, {name: headers[name] for name in headers.keys() - {"ETag", "Last-Modified"}}, body

    site.rule = without_version
    with web_server(site.folder, ranges=False) as whole:
        for port in (site.target, whole.port):
            site.target = port
            before = located(f"{site.url}/scene.tif").stat()
            assert located(f"{site.url}/scene.tif").stat() == before
            write_raster(site.folder / "scene.tif", planes := 2 * planes)
            assert located(f"{site.url}/scene.tif").stat() != before


@pytest.mark.parametrize("name", ["scene.tif", "scene.vrt"])
def test_a_dask_worker_refuses_another_version_than_the_commands(site, registry, model, name):
    rasterio.shutil.copy(site.folder / "scene.tif", site.folder / "scene.vrt", driver="VRT")
    url, reading = f"{site.url}/{name}", SceneOptions("T3")
    stamp = scene_files.stamp(url, open_stored(url, reading))
    job = dask_workers.Job(url, reading, stamp, str(registry), model.card, 0, False, Packer(()))
    assert dask_workers.classify_window(job, Window(0, 0, 8, 8)).parts == {}
    dask_workers._opened.cache_clear()  # as on a worker that joins later
    os.utime(site.folder / "scene.tif", (1, 1))
    with pytest.raises(polcover.PolcoverError, match="was replaced during the run"):
        dask_workers.classify_window(job, Window(0, 0, 8, 8))


def allowing(*actions):
    """A rule that answers as Amazon does under a policy of these actions on objects, and without ListBucket."""

    def rule(request):
        path = request.path.partition("?")[0]
        action = {"PUT": "Put", "POST": "Put", "DELETE": "Delete"}.get(request.command, "Get")
        if path.count("/") < 2 or not any(f"{action} {path}".startswith(allowed) for allowed in actions):
            return DENIED
        answer = request.passed_on()
        return DENIED if answer[0] == 404 else answer

    return rule


def test_a_map_needs_only_to_get_the_scene_and_put_the_outputs(bucket, s3, s3_gate, site, registry):
    s3.put_file(str(site.folder / "scene.tif"), f"{bucket}/in/scene.tif")
    s3.pipe_file(f"{bucket}/out/map.tif.aux.xml", b"the old class names")
    s3_gate.rule = allowing(f"Get {bucket[4:]}/in/", f"Put {bucket[4:]}/out/")
    command = "classify", f"{bucket}/in/scene.tif", "--matrix=T3", "--model=fields", f"--registry={registry}"
    run(*command, f"--out={bucket}/out/map.tif", f"--confidence={bucket}/out/c.tif")
    assert [path.rpartition("/")[2] for path in s3.ls(f"{bucket}/out")] == ["c.tif", "map.tif", "map.tif.aux.xml"]
    assert b"<Category>water</Category>" in s3.cat_file(f"{bucket}/out/map.tif.aux.xml")

    s3_gate.rule = allowing("Get", "Put")
    run(*command, f"--out={bucket}/out/other.tif", f"--confidence={bucket}/out/map.tif")
    assert b"water" not in s3.cat_file(f"{bucket}/out/map.tif.aux.xml")


@pytest.mark.parametrize("denied", ["map.tif", "map.tif.aux.xml"])
def test_an_output_that_may_not_be_put_is_refused_before_the_work(bucket, s3, s3_gate, site, registry, denied):
    s3_gate.rule = lambda request: DENIED if request.path.partition("?")[0].endswith(denied) else None
    command = "classify", site.folder / "scene.tif", "--matrix=T3", "--model=fields", f"--registry={registry}"
    message = refusal(*command, f"--out={bucket}/map.tif")
    assert f"cannot write {bucket}/{denied}:" in message
    assert "s3:PutObject" in message
    assert "Classifying" not in message
    assert s3.ls(bucket) == []


def test_a_requester_pays_only_if_told_to(bucket, s3, s3_gate, site, planes, monkeypatch):
    s3.put_file(str(site.folder / "scene.tif"), url := f"{bucket}/scene.tif")
    s3_gate.rule = lambda request: None if request.headers["x-amz-request-payer"] == "requester" else DENIED
    assert "AWS_REQUEST_PAYER=requester" in refusal("info", url)
    monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
    np.testing.assert_array_equal(read(url), planes)


def test_a_read_that_failed_gives_the_pixels_when_it_is_tried_again(site, planes):
    whole = np.tile(planes, (1, 5, 5))
    write_raster(site.folder / "large.tif", whole, tiled=True)
    scene = polcover.open_scene(f"{site.url}/large.tif", "T3")
    site.rule = lambda _: (403, {}, b"")
    with pytest.raises(polcover.PolcoverError, match="403"):
        scene.read()
    site.rule = lambda _: None
    np.testing.assert_array_equal(scene.read().layers["main"].planes, whole)
