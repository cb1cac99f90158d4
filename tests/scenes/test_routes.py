"""The rules of reading, on random simulated scenes that are written for every route in a shuffled order."""

import json
import zipfile
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
import pytest

from polcover.errors import InputError
from polcover.scenes import open_scene
from tests.scenes.scenes import SHAPE, db, notes, shifted, stored, uploaded
from tests.support import UTM, run, write_raster

xarray = pytest.importorskip("xarray")
CHANNEL_SETS = [("VV", "VH"), ("HH", "HV"), ("HH", "HV", "VV"), ("VV",)]
HOURS = {"ascending": timedelta(hours=17, minutes=26), "descending": timedelta(hours=5, minutes=50)}


class Plane(NamedTuple):
    """One channel of one tile of one pass. `left` is its first column in the scene."""

    time: datetime
    orbit: str
    channel: str
    left: int
    values: np.ndarray


class Truth:
    """`power` is (passes, channels, H, W). The files hold it in power or in decibels, in up to three tiles."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.channels = CHANNEL_SETS[seed % len(CHANNEL_SETS)]
        self.orbits = [["ascending"], ["descending"], list(HOURS)][random.integers(3)]
        days = [datetime(2023, 12, 20) + timedelta(int(day)) for day in sorted(random.permutation(30)[:4])]
        self.days = days[: random.integers(2, 5)]
        self.passes = [(day + HOURS[orbit], orbit) for orbit in self.orbits for day in self.days]
        levels = np.array([0.02 if channel in ("HV", "VH") else 0.1 for channel in self.channels])[:, None, None]
        self.power = (levels * random.gamma(4, 0.25, (len(self.passes), len(levels), *SHAPE))).astype("f4")
        self.power[random.integers(len(self.passes)), :, : random.integers(8)] = np.nan
        self.stored = db(self.power) if random.integers(2) else self.power
        self.edges = [0, *sorted(random.permutation([8, 16, 24])[: random.integers(3)].tolist()), SHAPE[1]]

    def shuffled(self, items):
        items = list(items)
        return [items[index] for index in self.random.permutation(len(items))]

    def planes(self):
        return self.shuffled(
            Plane(time, orbit, channel, left, self.stored[at, number, :, left:right])
            for at, (time, orbit) in enumerate(self.passes)
            for number, channel in enumerate(self.channels)
            for left, right in zip(self.edges, self.edges[1:], strict=False)
        )

    def check(self, scene):
        prefixes = ["asc.", "desc."] if len(self.orbits) > 1 else [""]
        assert list(scene.layers) == [f"{start}date{at + 1}" for start in prefixes for at in range(len(self.days))]
        assert [(layer.day, layer.orbit) for layer in scene.layers.values()] == [(t.date(), o) for t, o in self.passes]
        assert {layer.channels for layer in scene.layers.values()} == {self.channels}
        np.testing.assert_allclose(stored(scene), self.power, 1e-5)
        assert scene.georeference.transform == pytest.approx(tuple(UTM["transform"])[:6])
        assert "left out" not in notes(scene)


def write(path, planes, names=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    return write_raster(path, np.array([plane.values for plane in planes]), names, transform=shifted(planes[0].left))


def named_files(truth, folder):
    """In one of four layouts: what a file's path does not say of its bands, their names do."""
    layout = truth.random.integers(4)
    path, name = [
        ("S1_{time}_{orbit}_x{left}_{channel}.tif", ""),
        ("{channel}/{orbit}/S1_{time}_x{left}.tif", ""),
        ("{time}/{orbit}_x{left}.tif", "{channel}"),
        ("tile_x{left}.tif", "{time}_{orbit}_{channel}"),
    ][layout]
    files = {}
    for plane in truth.planes():
        facts = plane._asdict() | {"time": f"{plane.time:%Y%m%dT%H%M%S}"}
        files.setdefault(folder / path.format(**facts), {})[name.format(**facts)] = plane
    return [write(file, list(planes.values()), name and list(planes)) for file, planes in files.items()]


def bare_files(truth, folder):
    """Each plane in a file that says nothing but where it lies."""
    return {write(folder / f"f{number}.tif", [plane]): plane for number, plane in enumerate(truth.planes())}


def as_cube(truth):
    grid, order = UTM["transform"], truth.shuffled(range(len(truth.passes)))
    coordinates = {
        "time": np.array([time for time, _ in truth.passes], "datetime64[ns]"),
        "sat:orbit_state": ("time", [orbit for _, orbit in truth.passes]),
        "y": grid.f + grid.e * (np.arange(SHAPE[0]) + 0.5),
        "x": grid.c + grid.a * (np.arange(SHAPE[1]) + 0.5),
    }
    variables = [(name, (("time", "y", "x"), truth.stored[:, at])) for at, name in enumerate(truth.channels)]
    cube = xarray.Dataset(dict(truth.shuffled(variables)), coordinates, {"crs": UTM["crs"]})
    return cube.isel(time=order).transpose(*truth.shuffled(cube.dims))


def as_items(truth, files, path):
    items = {}
    for file, plane in files.items():
        properties = {"datetime": f"{plane.time.isoformat()}Z", "sat:orbit_state": plane.orbit}
        item = {"type": "Feature", "id": file.stem, "properties": properties, "assets": {}}
        item = items.setdefault((plane.time, plane.left), item)
        item["assets"][file.stem] = {"href": file.name, "sar:polarizations": [plane.channel]}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": truth.shuffled(items.values())}))
    return path


def as_list(files, path):
    rows = [f"{plane.channel},{file.name},{plane.time.isoformat()},{plane.orbit}" for file, plane in files.items()]
    path.write_text("\n".join(["name,path,time,orbit", *rows]))
    return path


@pytest.mark.parametrize("seed", range(16))
def test_the_route_does_not_matter(tmp_path, seed):
    truth, folder = Truth(seed), tmp_path / "scene"
    files, bare = named_files(truth, folder), bare_files(truth, tmp_path / "bare")
    with zipfile.ZipFile(tmp_path / "scene.zip", "w") as archive:
        for file in truth.shuffled(files):
            archive.write(file, file.relative_to(folder))
    (cube := as_cube(truth)).to_netcdf(tmp_path / "cube.nc", engine="h5netcdf")
    items, table = as_items(truth, bare, tmp_path / "bare/items.json"), as_list(bare, tmp_path / "bare/bands.csv")
    for path in (folder, tmp_path / "scene.zip", tmp_path / "cube.nc", items, table):
        truth.check(open_scene(path))
        run("info", path, "--bands", tmp_path / "understood.csv")
        truth.check(open_scene(tmp_path / "understood.csv"))
    truth.check(open_scene(cube))
    truth.check(uploaded(("tile", file, str(file.relative_to(folder))) for file in truth.shuffled(files)))
    truth.check(uploaded([("tile", tmp_path / "cube.nc")]))
    truth.check(uploaded(("tile", file) for file in truth.shuffled([table, *bare])))


@pytest.mark.parametrize("seed", range(8))
def test_nothing_is_dropped_in_silence(tmp_path, seed):
    truth = Truth(seed)
    home, plane = truth.shuffled(named_files(truth, tmp_path))[0].parent, truth.planes()[0]
    write(home / "stray.tif", [plane], ["elevation"])
    scene = open_scene(tmp_path)
    np.testing.assert_allclose(stored(scene), truth.power, 1e-5)
    assert "stray.tif" in notes(scene) or "elevation" in notes(scene)


@pytest.mark.parametrize("seed", range(8))
def test_no_band_hides_another_and_a_copy_is_one_band(tmp_path, seed):
    truth = Truth(seed)
    files = bare_files(truth, tmp_path)
    plane = truth.planes()[0]
    files[write(tmp_path / "twin.tif", [plane])] = plane
    truth.check(open_scene(table := as_list(dict(truth.shuffled(files.items())), tmp_path / "bands.csv")))
    write(tmp_path / "twin.tif", [plane._replace(values=plane.values * np.float32(0.9))])
    with pytest.raises(InputError, match=r"twin\.tif.*one would hide the other.*list of bands"):
        open_scene(table)


@pytest.mark.parametrize("seed", range(8))
def test_slices_that_are_minutes_apart_are_one_pass(tmp_path, seed):
    truth = Truth(seed)
    late = {left: timedelta(seconds=int(truth.random.integers(300))) for left in truth.edges}
    files = {
        file: plane._replace(time=plane.time + late[plane.left]) for file, plane in bare_files(truth, tmp_path).items()
    }
    truth.check(open_scene(as_list(files, tmp_path / "bands.csv")))


@pytest.mark.parametrize("seed", range(8))
def test_a_guess_sees_every_date(tmp_path, seed):
    random = np.random.default_rng(seed)
    days = [datetime(2023, 1, 1) + timedelta(3 * at) for at in range(random.integers(10, 100))]
    power = (0.1 * random.gamma(4, 0.25, (len(days), *SHAPE))).astype("f4")
    is_odd = np.arange(len(days)) == random.integers(len(days))
    mixed = np.where((is_odd == seed % 2)[:, None, None], power, db(power))
    with pytest.raises(InputError, match="look like decibels and others like power"):
        open_scene(write_raster(tmp_path / "s.tif", mixed, [f"{day:%Y%m%d}_VV" for day in days]))
