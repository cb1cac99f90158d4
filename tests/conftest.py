import fcntl
import os
import secrets
import shutil
from pathlib import Path

import numpy as np
import pytest
import s3fs
from hypothesis import settings

from polcover import simulate
from polcover.api.app import create_app
from polcover.api.catalogue import Catalogue
from polcover.api.local import local_server
from polcover.api.settings import Settings
from polcover.inference.model import load_model
from polcover.labels.class_table import ClassTable
from polcover.registry.store import Registry
from polcover.scenes import open_scene
from polcover.training.publishing import publish
from polcover.training.recipe import load_recipe
from tests import servers, support

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# These start first, so that no process is left with a long file at the end.
SLOW_FILES = (
    "test_docs.py",
    "test_uploads.py",
    "test_tutorial.py",
    "test_sentinel1.py",
    "test_remote.py",
    "test_kills.py",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.name not in SLOW_FILES)


@pytest.fixture(scope="session")
def data():
    folder = Path(os.environ.get("POLCOVER_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not (folder / "flevoland").is_dir():
        pytest.skip("the real scenes are not here: set POLCOVER_TEST_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def reference(data):
    """PolSARpro's results by name, such as `haa/alpha`."""
    return lambda name: np.fromfile(data / "polsarpro-reference" / f"{name}.bin", "<f4").reshape(96, 120)


@pytest.fixture(scope="session")
def reference_layer(data):
    return open_scene(data / "polsarpro-reference" / "T3").read().layers["main"]


@pytest.fixture(scope="session")
def real_registry(data, tmp_path_factory):
    """A function from a real scene's name to a registry that holds the default model of its random split."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "real"  # the run's processes share it

    def trained(name):
        with folder.with_name(f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not Registry(folder).versions(name):
                labels = support.picture(data / name / "splits" / "random-train.png")
                result = support.train_on(open_scene(data / name / "T3"), labels, load_recipe("default"))
                publish(result, name, Registry(folder))
        return folder

    return trained


@pytest.fixture(scope="session")
def landscape():
    """A simulated T3 tile, and its labels with ids 10 to 50."""
    tile, labels = simulate.landscape((96, 120), seed=1, field_size=24)
    return tile, labels * 10


@pytest.fixture(scope="session")
def trained(landscape):
    table = ClassTable({10 * number: name for number, name in enumerate(simulate.COVERS, 1)}, {})
    return support.train_on(support.scene_of(landscape[0]), landscape[1], table=table)


@pytest.fixture(scope="session")
def registry(trained, tmp_path_factory):
    """A registry that holds `fields:1`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("registry")
    publish(trained, "fields", Registry(folder))
    return folder


@pytest.fixture
def own_registry(registry, tmp_path):
    return Path(shutil.copytree(registry, tmp_path / "models"))


@pytest.fixture(scope="session")
def model(registry):
    return load_model("fields", registry)


@pytest.fixture(scope="session")
def make_client(registry):
    def make(**options):
        chosen = Settings(**{"registry": str(registry)} | options)
        catalogue = Catalogue(chosen)
        catalogue.refresh()
        return create_app(chosen, catalogue).test_client()

    return make


@pytest.fixture(scope="session")
def client(make_client):
    return make_client()


@pytest.fixture(scope="session")
def server(registry):
    with local_server(registry, "--workers", "2") as running:
        yield running


@pytest.fixture(scope="session")
def s3_port(tmp_path_factory):
    with servers.seaweedfs(tmp_path_factory.mktemp("seaweedfs")) as port:
        yield port


@pytest.fixture
def relay(s3_port):
    """What lies between the product and S3."""
    with servers.Relay(s3_port) as running:
        yield running


@pytest.fixture
def bucket(relay, monkeypatch):
    """The URL of a new bucket on a real S3 server, which the environment points to."""
    for name, value in servers.s3_variables(relay.port).items():
        monkeypatch.setenv(name, value)
    name = f"bucket-{secrets.token_hex(4)}"
    s3fs.S3FileSystem(skip_instance_cache=True).mkdir(name)
    return f"s3://{name}"
