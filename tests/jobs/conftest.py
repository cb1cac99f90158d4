from contextlib import ExitStack, contextmanager

import psutil
import pytest
import requests

import polcover
from polcover.api.local import local_server
from polcover.matrices import plane_names, to_planes
from tests.support import eventually, write_raster


class JobServer:
    def __init__(self, server):
        self.url, self.process, self.log = server
        self.client = polcover.Client(self.url)

    def ask(self, method, path, token=None, headers=(), **options):
        headers = dict(headers) | ({"Authorization": f"Bearer {token}"} if token else {})
        return requests.request(
            method, path if "://" in path else self.url + path, headers=headers, timeout=60, **options
        )

    def post(self, scene, token=None, headers=(), outputs=(), **inputs):
        asked = {"inputs": {"scene": str(scene), "model": "fields"} | inputs, "outputs": {name: {} for name in outputs}}
        return self.ask("POST", "/processes/classify/execution", token, headers, json=asked)

    def submit(self, scene, token=None, **inputs):
        answer = self.post(scene, token, **inputs)
        assert answer.status_code == 201, answer.text
        return answer.json()["jobID"]

    def until(self, job, condition, token=None):
        return eventually(lambda: condition(status := self.ask("GET", f"/jobs/{job}", token).json()) and status, 180)

    def ended(self, job, token=None):
        return self.until(job, lambda status: "finished" in status, token)

    def child(self):
        return eventually(psutil.Process(self.process.pid).children)[0]


@contextmanager
def job_server(registry, store, *options):
    with local_server(registry, "--store", str(store), *map(str, options), role="jobs") as server:
        yield JobServer(server)


@pytest.fixture(autouse=True)
def no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="session")
def scenes(tmp_path_factory, landscape):
    folder = tmp_path_factory.mktemp("scenes")
    write_raster(folder / "scene.tif", to_planes(landscape[0]), plane_names("T3"))
    return folder


@pytest.fixture(scope="session")
def large(scenes):
    """A simulated scene of 16 windows, which takes a few seconds."""
    sources = "".join(
        f'<VRTRasterBand dataType="Float32" band="{band}"><Description>{name}</Description><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">scene.tif</SourceFilename><SourceBand>{band}</SourceBand>'
        '<SrcRect xOff="0" yOff="0" xSize="120" ySize="96"/><DstRect xOff="0" yOff="0" xSize="3200" ySize="3200"/>'
        "</SimpleSource></VRTRasterBand>"
        for band, name in enumerate(plane_names("T3"), 1)
    )
    (scenes / "large.vrt").write_text(f'<VRTDataset rasterXSize="3200" rasterYSize="3200">{sources}</VRTDataset>')
    return scenes / "large.vrt"


@pytest.fixture(scope="session")
def jobs(registry, scenes, tmp_path_factory):
    with job_server(registry, tmp_path_factory.mktemp("store"), "--allow", scenes) as server:
        yield server


@pytest.fixture
def start(registry, scenes, tmp_path):
    """Starts a job server on this test's store."""
    with ExitStack() as servers:

        def started(*options, store=tmp_path / "store", registry=registry):
            return servers.enter_context(job_server(registry, store, "--allow", scenes, *options))

        yield started
