"""The docs' examples run, and what the docs list is what there is."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from polcover.api.local import local_server
from polcover.api.settings import Settings
from polcover.features import FAMILIES
from polcover.training.classifiers import CLASSIFIERS
from polcover.training.selection import SELECTORS
from tests.support import run, tool

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.fixture(scope="module")
def execute(tmp_path_factory):
    """Run a program's text in the demo's folder, against a server of the demo's registry."""
    folder = tmp_path_factory.mktemp("docs")
    run("demo", "--out", folder / "polcover-demo")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "no_proxy": "*"}
    with local_server(folder / "polcover-demo" / "models", "--workers", "1") as server:

        def call(interpreter, text):
            text = text.replace("127.0.0.1:8000", server.url.removeprefix("http://"))
            done = subprocess.run(
                [*interpreter, text], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
            )
            assert done.returncode == 0, done.stdout + done.stderr
            return folder

        yield call


@pytest.mark.parametrize(
    "text", [text for page in PAGES for text in blocks(page, "python")], ids=lambda text: text[:25]
)
def test_python_examples(execute, text):
    assert execute([sys.executable, "-c"], text)


def test_curl_examples(execute):
    tool("curl")
    folder = execute(
        ["bash", "-ec"], "\n".join(t for page in PAGES for t in blocks(page, "sh") if t.startswith("curl"))
    )
    assert ((folder / "answer.npz").read_bytes()[:2], (folder / "map.tif").read_bytes()[:2]) == (b"PK", b"II")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("features.md", FAMILIES),
        ("recipes.md", {*CLASSIFIERS, *SELECTORS} - {"all"}),
        ("operations.md", [f"--{name.replace('_', '-')}" for name in Settings.model_fields]),
    ],
)
def test_everything_is_listed(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_links_lead_somewhere():
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert [link for link in links if not link.exists()] == []
