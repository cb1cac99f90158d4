"""Downloads of the real scenes, from a stand-in for their host on loopback."""

import hashlib
import shlex

import numpy as np
import pytest
import rasterio

from benchmarks import data as make_data
from benchmarks.cases import with_data
from polcover import real_data
from polcover.errors import InputError
from tests.servers import Gate
from tests.support import picture, refusal, run

CONTENT = bytes(range(256)) * 400


@pytest.fixture
def host(monkeypatch):
    """It answers from `files`, by path, and passes nothing on."""
    with Gate(None, lambda request: gate.files.get(request.path, (404, {}, b""))) as gate:
        gate.files = {}
        monkeypatch.setenv("POLCOVER_DATA_HOST", gate.url)
        monkeypatch.setenv("no_proxy", "*")
        yield gate


@pytest.fixture
def mirror(host, data, monkeypatch, tmp_path):
    """The host with the real files. The sources of Belgium's labels are stand-ins, made of those labels."""
    xarray, listed = pytest.importorskip("xarray"), real_data.origins()
    for at, origin in enumerate(listed):
        path = data / origin.file.removesuffix(" (derived)")
        if origin.file.endswith("(derived)"):
            with rasterio.open(path) as raster:
                codes, grid = raster.read(1).repeat(2, 0).repeat(2, 1), raster.transform
            codes[::2, ::2][codes[::2, ::2] == 0] = 1200  # which the other three pixels contradict
            places = {"y": grid.f - 5 - 10 * np.arange(64), "x": grid.c + 5 + 10 * np.arange(64)}
            variables = {"LC": (("y", "x"), codes // 1000), "CT": (("y", "x"), codes)}
            cube = xarray.Dataset(variables, places, {"crs": "EPSG:32631"}).isel(y=slice(None, None, -1))
            cube.to_netcdf(path := tmp_path / "source.nc", engine="h5netcdf")
            listed[at] = origin._replace(sha256=hashlib.sha256(path.read_bytes()).hexdigest())
        host.files[origin.url.removeprefix(host.url)] = 200, {}, path.read_bytes()
    monkeypatch.setattr(real_data, "origins", lambda folder="": [o for o in listed if o.file.startswith(folder)])
    return host


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, {}, CONTENT[:-1] + b"x"), "not the file that was published"),
        ((200, {"Content-Length": len(CONTENT)}, CONTENT[:5000]), "run this again"),
        ((404, {}, b""), "404"),
    ],
    ids=["damaged", "interrupted", "absent"],
)
def test_a_failed_download_leaves_nothing_and_is_taken_up_again(host, tmp_path, answer, message):
    digest = hashlib.sha256(CONTENT).hexdigest()
    wanted = [real_data.Origin(f"x/{name}", len(CONTENT), digest, f"{host.url}/{name}") for name in "ab"]
    host.files = {"/a": (200, {}, CONTENT), "/b": answer}
    with pytest.raises(InputError, match=message):
        real_data.fetch(wanted, tmp_path)
    assert [path.name for path in (tmp_path / "x").iterdir()] == ["a"]
    host.files, host.requests = {"/b": (200, {}, CONTENT)}, []
    real_data.fetch(wanted, tmp_path)
    assert ((tmp_path / "x/b").read_bytes(), len(host.requests)) == (CONTENT, 1)
    (tmp_path / "x/a").write_text("edited")
    with pytest.raises(InputError, match="may hold your work"):
        real_data.fetch(wanted, tmp_path)


def test_make_data_gives_the_labels_and_splits(mirror, data, tmp_path):
    make_data.main(out := tmp_path / "data")
    for scene in ("flevoland", "sanfrancisco"):
        assert (out / scene / "classes.csv").read_text() == (data / scene / "classes.csv").read_text()
        for path in [data / scene / "labels.png", *(data / scene / "splits").iterdir()]:
            np.testing.assert_array_equal(picture(out / path.relative_to(data)), picture(path))
    for path in (data / "series/belgium").glob("*_labels.tif"):
        with rasterio.open(path) as expected, rasterio.open(out / path.relative_to(data)) as made:
            np.testing.assert_array_equal(made.read(), expected.read())
            assert (made.transform, made.crs, made.nodata) == (expected.transform, expected.crs, 0)


@pytest.mark.parametrize("name", ["flevoland", "sanfrancisco", "belgium"])
def test_a_real_sample_comes_with_its_credit_and_a_command_that_works(mirror, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    printed = run("sample", "--real", name, "--out", "my data")
    assert "Labels:" in printed
    _, *arguments = shlex.split(printed.splitlines()[-1])
    assert f"{name}:1" in run(*arguments, "--recipe", "wishart")
    assert "--seasons" in refusal("sample", "--real", name, "--seasons")


def test_a_trial_without_its_data_is_skipped_with_the_reason(monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("benchmarks.cases.DATA", tmp_path)
    assert with_data(["belgium", "myanmar"]) == ["belgium"]
    assert "myanmar is skipped" in capsys.readouterr().err
