"""The docs' examples run, and what the docs list is what there is."""

import html
import re
import shutil
import site
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import polcover
from polcover.api.local import local_server
from polcover.features import FAMILIES
from polcover.training.classifiers import CLASSIFIERS
from polcover.training.selection import SELECTORS
from polcover.warning import Code
from tests.promises.surface import MEMBERS, commands
from tests.support import shell, tool

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    """The tutorials have a test of their own."""
    return (
        [] if page.name.startswith("tutorial") else re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    )


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder in which `polcover demo` ran, installed from git through a wheel, and what it printed."""
    folder = tmp_path_factory.mktemp("docs")
    source, python = folder / "source", folder / "env" / "bin" / "python"

    def call(*command):
        return shell(["env", "-u", "PYTHONPATH", *command], folder)

    shutil.copytree(ROOT / "service", source / "service", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    git = tool("git"), "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"
    for step in (("init",), ("add", "."), ("-c", "commit.gpgsign=false", "commit", "-m", "Source")):
        call(*git, *step)
    call(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", f"git+{source.as_uri()}")

    # The new environment borrows this one's dependencies, but not its link to the checkout.
    venv.create(folder / "env")
    call(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", *folder.glob("*.whl"))
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder / "env"}))
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.rmtree(source)
    assert str(packages) in call(python, "-c", "import polcover; print(polcover.__file__)")
    assert all((packages / "polcover" / file).exists() for file in ("py.typed", "api/templates/reference.html"))
    return folder, call(python.with_name("polcover"), "demo")


def test_the_demo_works_when_installed_from_git_through_a_wheel(demo):
    folder, printed = demo
    assert float(printed.split("simulated test scene: ")[1].split("%")[0]) > 95
    assert (folder / "polcover-demo" / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.fixture(scope="module")
def execute(demo):
    """Run a program's text in the demo's folder, against a server of the demo's registry."""
    folder = demo[0]
    with local_server(folder / "polcover-demo" / "models", "--workers", "1") as server:

        def call(interpreter, text):
            return shell([*interpreter, text.replace("127.0.0.1:8000", server.url.removeprefix("http://"))], folder)

        yield call


@pytest.mark.parametrize(
    "text", [text for page in PAGES for text in blocks(page, "python")], ids=lambda text: text[:25]
)
def test_python_examples(execute, text):
    """The comments below a call of `print` are what it prints."""
    comments = "".join(re.findall(r"^ *print\(.*\n((?: *# .*\n)+)", text, re.MULTILINE))
    shown = re.findall(r"# (.*)", comments)
    assert execute([sys.executable, "-c"], text).splitlines() == shown


def test_curl_examples(demo, execute):
    tool("curl")
    folder = demo[0]
    execute(["bash", "-ec"], "\n".join(t for page in PAGES for t in blocks(page, "sh") if t.startswith("curl")))
    assert ((folder / "answer.npz").read_bytes()[:2], (folder / "map.tif").read_bytes()[:2]) == (b"PK", b"II")


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("api.md", list(Code)),
        ("recipes.md", {*CLASSIFIERS, *SELECTORS} - {"all"}),
        ("python.md", [*polcover.__all__, *(member for members in MEMBERS.values() for member in members)]),
    ],
)
def test_everything_is_listed(page, names):
    text = (ROOT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_site_has_the_whole_reference_and_needs_no_other_host(tmp_path):
    shell([sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path], ROOT)
    pages = {file.stem: html.unescape(file.read_text()) for file in (tmp_path / "reference").glob("*.html")}

    for line in commands():
        if found := re.match(r"polcover ([a-z ]+) (--[\w-]+)", line):
            section = pages["commands"].split(f' id="{found[1].replace(" ", "-")}"')[1].split("</table>")[0]
            assert found[2] in section, line
    described = set(re.findall(r'id="polcover\.([\w.]+)"', pages["python"]))
    assert described >= {*polcover.__all__, "Model.classify", "Prediction.confidence", "Prediction.save"}
    assert "Model.classify_tile" not in described
    assert all(f'id="{name}"' in pages["features"] for name in FAMILIES)
    assert all(key in pages["recipes"] for key in ("most_copies", "edge_spreads", "doubt_regions", "s_min = 0.2"))
    assert "polcover_worker_restarts_total" in pages["metrics"]
    assert "probability_bits" in pages["http"]
    for file in (*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")):
        assert not re.search(r"""(src=|<link[^>]*href=|url\()["']?(https?:)?//""", file.read_text()), file.name


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if target.parent.name == "reference":
                continue  # its headings are generated, and `make docs` checks the links to them
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            slugs = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert not anchor or anchor in slugs, f"{page.name}: {file}#{anchor}"
