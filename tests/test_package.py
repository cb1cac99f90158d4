"""The package's shape: what imports what, and that it works once installed."""

import ast
import graphlib
import os
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

from polcover.labels.reading import read_labels
from polcover.matrices import to_planes
from tests.support import run, write_polsarpro, write_raster

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "service" / "polcover"
# From the top. A package or module imports from itself, and from the rows above its own.
ROWS = """
__version__ advice arrays errors notes progress warning
options runtime
legend matrices remote
files text
geo
scene simulate
scenes
outputs real_data speckle timeline
labels features
smoothing
registry
inference
api training
analysis client
jobs
cli
__main__
""".strip().splitlines()
ROW = {name: number for number, row in enumerate(ROWS) for name in row.split()}


def module_name(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def imports_of(file):
    """The full name of everything that a file imports, in functions too."""
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            yield from (".".join(filter(None, (getattr(node, "module", None), alias.name))) for alias in node.names)


def test_modules_import_only_from_the_rows_above():
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        importer = module_name(file).split(".")[1]
        assert importer in ROW
        for name in imports_of(file):
            assert not name.startswith("maxflow"), file
            if name.startswith("polcover.") and (imported := name.split(".")[1]) != importer:
                assert ROW[imported] < ROW[importer], f"{file} imports {imported}"


def test_no_modules_import_each_other():
    modules = {module_name(file): file for file in PACKAGE.rglob("*.py")}
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports_of(file)} & modules.keys()
        for module, file in modules.items()
        if module not in ("polcover", "polcover.geo")  # these name their modules for mypy, and import them lazily
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) == modules.keys()


HOST_PROCESS = """
import os, sys, warnings
import h5py, numba, onnxruntime, pyogrio, rasterio.env, scipy.stats, skl2onnx, sklearn.ensemble, tifffile, urllib3
from PIL import Image

def state():
    variables = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    return list(warnings.filters), Image.MAX_IMAGE_PIXELS, rasterio.env.get_gdal_config("GDAL_CACHEMAX"), variables

before = state()
import polcover
model = polcover.train("scene.tif", "labels.png", "m", recipe="wishart", matrix="T3")
model.classify(polcover.open_scene("scene.tif", "T3"))
assert state() == before
"""


def test_using_the_package_changes_nothing_in_the_host_process(landscape, tmp_path):
    write_raster(tmp_path / "scene.tif", to_planes(landscape[0]), crs=None, transform=None)
    Image.fromarray(landscape[1]).save(tmp_path / "labels.png")
    done = subprocess.run([sys.executable, "-c", HOST_PROCESS], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr == ""


def test_labels_may_be_larger_than_pillows_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    Image.new("L", (20, 20), 3).save(tmp_path / "labels.png")
    assert read_labels(tmp_path / "labels.png").classes == {3}


AT_IMPORT_OF_ONNXRUNTIME = """
import os, sys
def watch(event, arguments):
    if event == "import" and arguments[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"))
sys.addaudithook(watch)
import polcover.inference.session
"""


@pytest.mark.parametrize(("setting", "expected"), [({}, "1"), ({"ORT_DISABLE_TELEMETRY": "true"}, "true")])
def test_telemetry_is_off_before_onnxruntime_loads_and_a_users_setting_stays(setting, expected):
    environment = {key: value for key, value in os.environ.items() if key != "ORT_DISABLE_TELEMETRY"} | setting
    printed = subprocess.check_output([sys.executable, "-c", AT_IMPORT_OF_ONNXRUNTIME], env=environment, text=True)
    assert printed.split() == [expected]


WITHOUT_TRAINING = """
import sys
sys.modules.update(dict.fromkeys(["sklearn", "skl2onnx", "onnx", "scipy", "pyogrio", "shapely", "threadpoolctl"]))
import polcover.api.app, polcover.api.server, polcover.inference.warming
polcover.inference.warming.warm(polcover.load_model("fields", sys.argv[1]))
from polcover.cli import polcover
polcover(["--help"])
"""


def test_serving_needs_no_training_library(registry):
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_TRAINING, registry], capture_output=True, text=True, timeout=120
    )
    assert (done.returncode, "serve" in done.stdout) == (0, True), done.stderr


@pytest.mark.parametrize(
    ("command", "unneeded"),
    [("info", "numba rasterio pydantic rich onnxruntime"), ("features", "scipy.linalg sklearn rasterio onnxruntime")],
)
def test_a_command_imports_only_what_it_needs(landscape, tmp_path, command, unneeded):
    arguments = [command, str(write_polsarpro(tmp_path / "T3", landscape[0]))]
    arguments += ["--features=cloude", f"--out={tmp_path}/f.h5"] if command == "features" else []
    run(*arguments)  # so that its kernels are cached
    program = f"import sys, polcover.cli as c; c.polcover({arguments}, standalone_mode=False); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120).split()
    assert not set(unneeded.split()) & set(loaded)
