import gc
import time
from types import SimpleNamespace

import pytest

from polcover.matrices import to_planes
from polcover.remote import retries
from tests.servers import Gate, web_server
from tests.support import write_raster


@pytest.fixture
def pauses(monkeypatch):
    """The pauses between attempts, which move the clock on without being waited for."""
    taken = []
    clock = SimpleNamespace(sleep=taken.append, monotonic=lambda: sum(taken), time=time.time)
    monkeypatch.setattr(retries, "time", clock)
    return taken


@pytest.fixture
def planes(landscape):
    return to_planes(landscape[0])


@pytest.fixture
def site(planes, tmp_path, monkeypatch):
    """A gate before a web server of `site.folder`, which holds scene.tif."""
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    (folder := tmp_path / "site").mkdir()
    write_raster(folder / "scene.tif", planes)
    gc.collect()  # or else the servers' threads may free h5py's objects, and wait for the lock that a reader holds
    with web_server(folder) as server, Gate(server.port) as gate:
        gate.folder = folder
        yield gate


@pytest.fixture
def s3_gate(bucket, s3_port, monkeypatch):
    """A gate between the product and the bucket."""
    with Gate(s3_port) as gate:
        monkeypatch.setenv("AWS_ENDPOINT_URL", gate.url)
        yield gate
