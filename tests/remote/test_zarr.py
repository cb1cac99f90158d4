"""Zarr stores in buckets and on web servers, which are read with the credentials and retries of any other file."""

import base64
import threading
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
import s3fs

import polcover
from polcover.geo.windows import Window
from polcover.remote import located
from polcover.scenes import open_stored, scene_files
from polcover.scenes.options import SceneOptions
from tests.servers import web_server

xarray = pytest.importorskip("xarray")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

VALUES = np.random.default_rng(0).uniform(0.01, 1, (64, 64)).astype(np.float32)
DENIED = 403, {}, b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
CORNER = Window(0, 0, 16, 32)


def write(path, values=VALUES, zarr_format=3, consolidated=True, sharded=False):
    """VV in 16 chunks, which may lie in 4 shards."""
    axes = {"y": 5e6 - 10.0 * np.arange(64), "x": 4e5 + 10.0 * np.arange(64)}
    encoding = {"chunks": (16, 16), "compressors": None} | ({"shards": (32, 32)} if sharded else {})
    data = xarray.Dataset({"VV": (("y", "x"), values)}, axes)
    data.to_zarr(path, mode="w", zarr_format=zarr_format, consolidated=consolidated, encoding={"VV": encoding})


def values_of(scene, window=None):
    return scene.read(window).layers["main"].planes[0]


def read(url, window=None):
    return values_of(polcover.open_scene(url), window)


def is_chunk(request):
    return "/VV/c/" in request.path


@pytest.fixture(params=["s3", "http"])
def store(request, site):
    """A store's URL, the gate before it, and functions that write it and change one of its files."""
    folder, url, gate, fs = site.folder / "c.zarr", f"{site.url}/c.zarr", site, None
    if request.param == "s3":
        url = f"{request.getfixturevalue('bucket')}/c.zarr"
        (fs := s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)).connect()
        gate = request.getfixturevalue("s3_gate")

    def change(name, data):
        if fs:
            fs.rm_file(f"{url}/{name}") if data is None else fs.pipe_file(f"{url}/{name}", data)
        else:
            (folder / name).unlink() if data is None else (folder / name).write_bytes(data)

    def put(*arguments, **options):
        write(folder, *arguments, **options)
        for file in filter(lambda file: file.is_file(), folder.rglob("*")):
            change(file.relative_to(folder), file.read_bytes())

    return SimpleNamespace(url=url, gate=gate, folder=folder, put=put, change=change)


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize(("zarr_format", "sharded"), [(2, False), (3, False), (3, True)])
def test_every_layout_gives_its_values(store, zarr_format, sharded, consolidated):
    store.put(zarr_format=zarr_format, consolidated=consolidated, sharded=sharded)
    scene = polcover.open_scene(store.url)
    np.testing.assert_array_equal(values_of(scene), VALUES)
    np.testing.assert_array_equal(values_of(scene, window := Window(10, 20, 40, 60)), VALUES[window.slices])
    assert scene.georeference == polcover.open_scene(store.folder).georeference


def test_chunks_are_fetched_together_in_one_request_each(store):
    store.put()
    scene, together = polcover.open_scene(store.url), threading.Barrier(8, timeout=30)

    def wait_for_others(_):
        together.wait()

    store.gate.rule, store.gate.requests = wait_for_others, []
    np.testing.assert_array_equal(values_of(scene, Window(0, 0, 32, 64)), VALUES[:32])
    asked = Counter((request.command, request.path.partition("/VV/c/")[2]) for request in store.gate.requests)
    assert asked == {("GET", f"{row}/{column}"): 1 for row in range(2) for column in range(4)}


def test_of_a_shard_only_the_index_and_the_wanted_chunks_are_fetched(store):
    store.put(sharded=True)
    scene = polcover.open_scene(store.url)
    store.gate.requests.clear()
    np.testing.assert_array_equal(values_of(scene, Window(0, 0, 16, 16)), VALUES[:16, :16])
    assert [request.headers["Range"] for request in store.gate.requests] == ["bytes=-68", "bytes=0-1023"]


@pytest.mark.parametrize("refusal", [None, 400, 416])
def test_shards_are_read_from_a_server_that_gives_no_last_bytes(site, refusal):
    def rule(request):
        if request.headers.get("Range", "").startswith("bytes=-"):
            del request.headers["Range"]
            return refusal and (refusal, {}, b"")
        return None

    write(site.folder / "c.zarr", sharded=True)
    site.rule = rule
    np.testing.assert_array_equal(read(f"{site.url}/c.zarr", CORNER), VALUES[CORNER.slices])


def test_shards_are_read_from_a_server_that_ignores_ranges(site):
    write(site.folder / "c.zarr", sharded=True)
    with web_server(site.folder, ranges=False) as server:
        np.testing.assert_array_equal(read(f"{server.url}/c.zarr", CORNER), VALUES[CORNER.slices])


@pytest.mark.parametrize(("sharded", "side"), [(False, 16), (True, 32)])
def test_a_missing_chunk_is_no_data(store, sharded, side):
    store.put(sharded=sharded)
    store.change("VV/c/0/0", None)
    (expected := VALUES.copy())[:side, :side] = 0
    np.testing.assert_array_equal(np.nan_to_num(read(store.url, Window(0, 0, 16, 64))), expected[:16])


@pytest.mark.parametrize("sharded", [False, True])
@pytest.mark.parametrize("answer", [DENIED, (401, {}, b""), (400, {}, b""), (503, {}, b"")], ids=lambda a: a[0])
def test_a_chunk_that_is_denied_or_fails_is_an_error(store, pauses, answer, sharded):
    store.put(sharded=sharded)
    scene = polcover.open_scene(store.url)
    store.gate.rule = lambda request: answer if request.path.endswith("/VV/c/0/0") else None
    with pytest.raises(polcover.PolcoverError, match=rf"c\.zarr/VV/c/0/0: the \w+ answered {answer[0]}"):
        scene.read(CORNER)


def test_a_login_page_or_a_lost_bucket_is_no_chunk(store):
    store.put()
    scene = polcover.open_scene(store.url)
    page, lost = (200, {"Content-Type": "text/html"}, b"<form>"), (404, {}, b"<Error><Code>NoSuchBucket</Code></Error>")
    store.gate.rule = lambda _: lost if store.url.startswith("s3") else page
    with pytest.raises(polcover.PolcoverError, match=r"such as a login|answered 404"):
        scene.read(CORNER)


def test_failures_that_pass_are_outlasted(store, pauses):
    seen = Counter()

    def rule(request):
        seen[request.command, request.path] += 1
        if seen[request.command, request.path] == 2 and is_chunk(request):
            status, headers, body = request.passed_on()
            return status, headers, body[:100]
        return (503, {}, b"") if seen[request.command, request.path] == 1 else None

    store.put()
    store.gate.rule = rule
    np.testing.assert_array_equal(read(store.url), VALUES)


@pytest.mark.parametrize("removed", [False, True])
def test_a_shard_that_changes_after_its_index_was_read_is_an_error(store, removed):
    def rule(request):
        if request.headers["Range"] == "bytes=0-1023":
            store.change("VV/c/0/0", None if removed else bytes(2000))

    store.put(sharded=True)
    scene = polcover.open_scene(store.url)
    store.gate.rule = rule
    with pytest.raises(polcover.PolcoverError, match="VV/c/0/0 was replaced"):
        scene.read(Window(0, 0, 16, 16))


def test_a_shard_that_lacks_bytes_is_an_error(store):
    store.put(sharded=True)
    scenes = [polcover.open_scene(place) for place in (store.url, store.folder)]
    store.change("VV/c/0/0", shard := (store.folder / "VV/c/0/0").read_bytes()[-68:])
    (store.folder / "VV/c/0/0").write_bytes(shard)
    for scene in scenes:
        with pytest.raises(polcover.PolcoverError, match=r"VV/c/0/0 (is truncated|was replaced)"):
            scene.read(Window(16, 16, 32, 32))


@pytest.mark.parametrize("sharded", [False, True])
def test_a_store_that_is_kept_open_gives_the_chunks_of_the_moment(store, sharded):
    store.put(sharded=sharded)
    np.testing.assert_array_equal(values_of(scene := polcover.open_scene(store.url), CORNER), VALUES[CORNER.slices])
    store.put(VALUES / 2, sharded=sharded)
    np.testing.assert_array_equal(values_of(scene, CORNER), VALUES[CORNER.slices] / 2)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_only_consolidated_metadata_is_read_without_leave_to_list(store, zarr_format):
    def files_only(request):
        is_listing = "list-type" in request.path or request.path.endswith("/")
        return DENIED if is_listing or (answer := request.passed_on())[0] == 404 else answer

    store.gate.rule = files_only
    with pytest.raises(polcover.PolcoverError, match="answered 403"):
        read(store.url)
    store.put(zarr_format=zarr_format, consolidated=False)
    with pytest.raises(polcover.PolcoverError, match="cannot be listed, and has no consolidated metadata"):
        read(store.url)
    store.put(zarr_format=zarr_format)
    np.testing.assert_array_equal(read(store.url), VALUES)
    files = scene_files.files_of(store.url, open_stored(store.url, SceneOptions()))
    assert [file.name for file in files] == {2: [".zgroup", ".zmetadata"], 3: ["zarr.json"]}[zarr_format]


def test_a_store_that_does_not_exist_is_called_so(store):
    with pytest.raises(polcover.PolcoverError, match=r"c\.zarr does not exist"):
        read(store.url)


@pytest.mark.parametrize("store", ["s3"], indirect=True)
def test_a_bucket_may_be_requester_pays_or_public(store, monkeypatch):
    store.put(consolidated=False)
    monkeypatch.setenv("AWS_REQUEST_PAYER", "requester")
    np.testing.assert_array_equal(read(store.url), VALUES)
    assert {request.headers["x-amz-request-payer"] for request in store.gate.requests} == {"requester"}

    def public(request):
        file = store.folder / request.path.partition("c.zarr/")[2]
        return (200, {}, file.read_bytes()) if file.is_file() else (404, {}, b"")

    store.put()
    store.gate.rule, store.gate.requests = public, []
    monkeypatch.setenv("AWS_NO_SIGN_REQUEST", "YES")
    np.testing.assert_array_equal(read(store.url), VALUES)
    assert store.gate.sent("Authorization") == set()


@pytest.mark.parametrize(("name", "consolidated"), [("a%20b.zarr", True), ("a%20b.zarr/", False)])
def test_a_signature_goes_with_every_file_of_the_store(site, name, consolidated):
    write(site.folder / "a b.zarr", consolidated=consolidated, sharded=True)
    np.testing.assert_array_equal(read(f"{site.url}/{name}?sv=1&sig=a%2Fb%3D"), VALUES)
    assert {request.path.partition("?")[2] for request in site.requests} == {"sv=1&sig=a%2Fb%3D"}
    assert all(request.path.startswith("/a%20b.zarr/") for request in site.requests)


def test_a_signature_goes_nowhere_else(site):
    store, file = located(f"{site.url}/c.zarr?sig=1"), located(f"{site.url}/search?sig=1")
    for other in (store.with_name("c.zarr2") / "a", store / "../a", store.parent / "a", file / "a"):
        assert not other.exists()
    assert len(site.requests) == 4
    assert not [request for request in site.requests if "sig" in request.path]


@pytest.mark.parametrize("in_url", [False, True])
def test_a_login_goes_with_every_file_of_the_store(site, tmp_path, in_url):
    write(site.folder / "c.zarr", consolidated=False)
    (tmp_path / "netrc").write_text("" if in_url else "machine 127.0.0.1 login ann password hush")
    np.testing.assert_array_equal(read(f"{site.url}/c.zarr".replace("//", "//ann:hush@" if in_url else "//")), VALUES)
    assert {request.headers["Authorization"] for request in site.requests} == {
        "Basic " + base64.b64encode(b"ann:hush").decode()
    }
