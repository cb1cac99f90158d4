"""The package's shape: what imports what, and that it works once installed."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import run, write_polsarpro

ROOT = Path(__file__).parents[1]
ROWS = [
    {"formats"},
    {"speckle", "features"},
    {"smoothing"},
    {"registry"},
    {"inference"},
    {"training"},
    {"api"},
    {"client"},
    {"cli", "__main__"},
]


def row(module):
    return next((number for number, names in enumerate(ROWS) if module in names), -1)


def test_modules_import_only_from_above_and_the_api_never_from_training():
    package = ROOT / "service" / "polcover"
    for file in set(package.rglob("*.py")) - {package / "__init__.py"}:
        own = file.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom | ast.Import):
                names = [".".join(filter(None, (getattr(node, "module", None), alias.name))) for alias in node.names]
                assert not any(name.startswith("maxflow") for name in names), file
                for other in (name.split(".")[1] for name in names if name.startswith("polcover.")):
                    assert row(other) <= row(own), f"{file} imports {other}"
                    assert (own, other) != ("api", "training"), file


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
