"""The package's shape: what imports what, and that it works once installed."""

import ast
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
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


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_the_demo_works_when_installed_from_git_through_a_wheel(tmp_path):
    def call(*command):
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, env=environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = tmp_path / "source"
    shutil.copytree(ROOT / "service", source / "service", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = (
        "git",
        "-C",
        source,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.org",
        "-c",
        "commit.gpgsign=false",
    )
    for step in (("init",), ("add", "."), ("commit", "-m", "Source")):
        call(*git, *step)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", f"git+{source.as_uri()}")

    # The new environment borrows this one's dependencies, but not its link to the checkout.
    venv.create(tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *tmp_path.glob("*.whl"))
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": tmp_path / "env"}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.rmtree(source)

    assert str(packages) in call(python, "-c", "import polcover; print(polcover.__file__)")
    printed = call(python.with_name("polcover"), "demo")
    assert float(printed.split("simulated test scene: ")[1].split("%")[0]) > 95
    assert (tmp_path / "polcover-demo" / "demo.png").read_bytes().startswith(b"\x89PNG")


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
