"""What the URLs of one bucket or host share, and what they must not."""

import json
import multiprocessing
import os
import re
from collections import Counter

import aiobotocore.session
import numpy as np
import pytest
import s3fs

import polcover
from polcover.remote import located
from polcover.remote.paths import shared_listings
from tests.servers import Gate
from tests.support import write_raster

DAYS = [f"2023-0{month}-01" for month in range(1, 7)]


@pytest.fixture
def s3(bucket):
    """The bucket, which holds a.txt, without its gate."""
    fs = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    fs.pipe_file(f"{bucket}/a.txt", b"first")
    return fs


@pytest.fixture
def clients(s3, monkeypatch):
    """The process of each S3 client that is made from now on."""
    made, create = [], aiobotocore.session.AioSession.create_client

    def counted(*arguments, **options):
        made.append(os.getpid())
        return create(*arguments, **options)

    monkeypatch.setattr(aiobotocore.session.AioSession, "create_client", counted)
    return made


@pytest.fixture
def kept_alive(site):
    """The site, with connections that stay open."""
    site.keeps_alive = True
    return site


def collection(folder, start):
    """A STAC file of the URLs below `start`, for twelve rasters that are written into the folder."""
    items = []
    for number, day in enumerate(DAYS, 1):
        for channel in ("VV", "VH"):
            write_raster(folder / f"{day}_{channel}.tif", np.full((8, 8), number / 16, np.float32))
        assets = {channel: {"href": f"{start}/{day}_{channel}.tif"} for channel in ("VV", "VH")}
        items.append({"type": "Feature", "id": day, "properties": {"datetime": f"{day}T05:00:00Z"}, "assets": assets})
    (file := folder.parent / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    return file


def check_collection(file):
    scene = polcover.open_scene(file, units="power")
    assert [layer.planes[0, 0, 0] for layer in scene.read().layers.values()] == [n / 16 for n in range(1, 7)]


def signers(gate):
    return {re.search(r"Credential=(\w+)", header)[1] for header in gate.sent("Authorization")}


def test_a_collection_in_a_bucket_takes_one_client_and_one_listing(bucket, s3, clients, s3_gate, tmp_path):
    (folder := tmp_path / "in").mkdir()
    file = collection(folder, f"{bucket}/in")
    s3.put(str(folder), f"{bucket}/in", recursive=True)
    check_collection(file)
    assert len(clients) == 1
    asked = Counter("LIST" if "list-type" in request.path else request.command for request in s3_gate.requests)
    assert asked == {"HEAD": 1, "LIST": 1, "GET": 12}


def test_a_collection_on_a_web_server_takes_one_connection_and_one_listing(kept_alive):
    check_collection(collection(kept_alive.folder, kept_alive.url))
    assert len({request.client_address for request in kept_alive.requests}) == 1
    assert Counter(request.path.endswith(".tif") for request in kept_alive.requests) == {True: 24, False: 1}


def test_the_buckets_of_an_endpoint_share_a_client(bucket, s3, clients):
    s3.mkdir(other := f"{bucket}-other")
    s3.pipe_file(f"{other}/a.txt", b"other")
    assert [located(f"{start}/a.txt").read_bytes() for start in (bucket, other)] == [b"first", b"other"]
    assert len(clients) == 1


def test_a_file_that_was_replaced_or_added_is_seen_by_the_next_run(bucket, s3, clients):
    with shared_listings():
        kept = located(f"{bucket}/a.txt")
        assert (kept.read_bytes(), list(kept.parent.iterdir())) == (b"first", [kept])
    s3.pipe({f"{bucket}/a.txt": b"later", f"{bucket}/b.txt": b"added"})
    assert located(f"{bucket}/a.txt").read_bytes() == b"later"
    with shared_listings():
        assert [file.read_bytes() for file in located(bucket).iterdir()] == [b"later", b"added"]
    assert len(clients) == 1


def test_a_new_endpoint_or_key_is_used(bucket, s3, s3_port, s3_gate, monkeypatch):
    kept = located(url := f"{bucket}/a.txt")
    assert kept.is_file()
    with Gate(s3_port) as other:
        monkeypatch.setenv("AWS_ENDPOINT_URL", other.url)
        assert located(url).read_bytes() == b"first"
        assert (len(s3_gate.requests), len(other.requests)) == (1, 2)
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
        with pytest.raises(polcover.PolcoverError, match="403"):
            located(url).read_bytes()
    assert kept.read_bytes() == b"first"


def test_a_url_that_is_first_used_under_another_key_leaves_that_key_to_no_other(bucket, s3, monkeypatch):
    early = located(url := f"{bucket}/a.txt")
    with monkeypatch.context() as patches, pytest.raises(polcover.PolcoverError, match="403"):
        patches.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
        early.is_file()
    assert located(url).read_bytes() == b"first"


def test_a_new_key_in_the_credentials_file_is_used(bucket, s3, s3_gate, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(file := tmp_path / "credentials"))
    s3_gate.rule = lambda _: (200, {}, b"")
    for key in ("old", "new"):
        file.write_text(f"[default]\naws_access_key_id = {key}\naws_secret_access_key = test\n")
        s3_gate.requests.clear()
        assert located(f"{bucket}/a.txt").is_file()
        assert signers(s3_gate) == {key}


def test_a_client_whose_token_has_expired_is_not_kept(bucket, clients, s3_gate):
    s3_gate.rule = lambda _: (400, {}, b"<Error><Code>ExpiredToken</Code></Error>")
    with pytest.raises(polcover.PolcoverError, match="400"):
        located(f"{bucket}/a.txt").is_file()
    s3_gate.rule = lambda _: None
    assert located(f"{bucket}/a.txt").read_bytes() == b"first"
    assert len(clients) == 2


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_has_its_own_client_and_connections(bucket, s3, kept_alive):
    def read():
        assert located(f"{bucket}/a.txt").read_bytes() == b"first"
        assert located(f"{kept_alive.url}/scene.tif").is_file()

    read()
    (child := multiprocessing.get_context("fork").Process(target=read, daemon=True)).start()
    child.join(60)
    read()
    assert child.exitcode == 0
    before, in_child, after = (request.client_address for request in kept_alive.requests)
    assert before == after != in_child


def test_urls_on_one_connection_keep_their_signatures_and_logins(kept_alive):
    with_login = kept_alive.url.replace("//", "//ann:hush@")
    urls = [f"{kept_alive.url}/scene.tif{query}" for query in ("?sig=1", "?sig=2", "")]
    with shared_listings():
        assert all(located(url).is_file() for url in [f"{with_login}/scene.tif", *urls])
    assert [(request.path, request.headers["Authorization"]) for request in kept_alive.requests] == [
        ("/scene.tif", "Basic YW5uOmh1c2g="),
        ("/scene.tif?sig=1", None),
        ("/scene.tif?sig=2", None),
        ("/scene.tif", None),
    ]
    assert len({request.client_address for request in kept_alive.requests}) == 1


def test_a_file_that_the_index_page_lacks_is_found_by_its_url(site):
    page = 200, {"Content-Type": "text/html"}, b'<a href="other.tif">'
    site.rule = lambda request: page if request.path == "/" else None
    with shared_listings():
        other = located(f"{site.url}/other.tif")
        assert list(other.parent.iterdir()) == [other]
        assert not other.with_name("scene.tif").exists()
        assert located(f"{site.url}/scene.tif").read_bytes() == (site.folder / "scene.tif").read_bytes()
