"""Lists of bands, as `info` writes them and as people correct and save them. The data is simulated."""

import csv
import io
import json

import numpy as np
import pytest

import polcover
from polcover.errors import InputError
from polcover.scenes import open_scene
from tests.scenes.scenes import DAYS, SERIES, VH, VV, check_series, dated_bands, db, notes, stack, stored, uploaded
from tests.support import refusal, run, write_raster


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def listed(folder, text, encoding="utf-8"):
    (folder / "bands.csv").write_bytes(text.encode(encoding))
    return folder / "bands.csv"


@pytest.fixture
def folder(tmp_path):
    """With a file of six bands that says nothing of them."""
    write_raster(tmp_path / "été.tif", SERIES)
    return tmp_path


def table(times=DAYS, between=","):
    rows = [
        ("été.tif", 2 * at + 1 + k, name, time) for at, time in enumerate(times) for k, name in enumerate(("VV", "VH"))
    ]
    return "".join(between.join(map(str, row)) + "\r\n" for row in [("path", "band", "name", "time"), *rows])


def test_info_writes_what_was_understood(tmp_path):
    (tmp_path / "lists").mkdir()
    radar, dem = stack(tmp_path / "s_asc.tif", dated_bands(db(SERIES))), write_raster(tmp_path / "=dem.tif", VV)
    run("info", f"s1={radar},dem={dem}", "--bands", path := tmp_path / "lists" / "bands.csv")
    first, *_, last = rows_of(path)
    assert list(first) == ["path", "band", "layer", "name", "time", "orbit", "units", "scale"]
    assert list(first.values()) == ["../s_asc.tif", "1", "s1", "VV", "2023-04-03", "ascending", "db", ""]
    assert list(last.values()) == ["../=dem.tif", "1", "dem", "dem", "", "", "", ""]
    assert open_scene(path).kinds == open_scene(f"s1={radar},dem={dem}").kinds
    run("info", dem, "--bands", tmp_path / "dem.csv")
    assert rows_of(tmp_path / "dem.csv")[0]["path"] == "./=dem.tif"
    assert "a file of the scene" in refusal("info", path, "--bands", path)


def test_a_refused_scene_is_listed_and_can_be_corrected(folder):
    message = refusal("info", folder / "été.tif", "--bands", path := folder / "bands.csv")
    assert "correct it, and give it as the scene" in message
    assert [(row["path"], row["band"]) for row in rows_of(path)] == [("été.tif", str(n)) for n in range(1, 7)]
    check_series(open_scene(listed(folder, table())))


def test_the_list_outranks_the_file(tmp_path):
    wrong = {
        name: 10 * db(values) for name, values in zip(("20200101_VH", "20200101_HH", "x"), (VV, VH, VV), strict=True)
    }
    stack(tmp_path / "s_amplitude.tif", wrong)
    rows = "".join(f"s_amplitude.tif,{n},{name},2023-04-03,D,dB,0.1\n" for n, name in ((2, "VH"), (1, "VV")))
    scene = open_scene(listed(tmp_path, f"path,band,name,time,orbit,units,scale\n{rows}"))
    np.testing.assert_allclose(stored(scene), SERIES[:1], 1e-4)
    assert (scene.layers["main"].day, scene.layers["main"].orbit) == (DAYS[0], "descending")
    assert "not in the list, and are left out: x" in notes(scene)


def test_dates_in_different_units_and_a_mask(tmp_path):
    write_raster(tmp_path / "a.tif", db(SERIES[0]), ["VV", "VH"])
    write_raster(tmp_path / "b.tif", np.sqrt(SERIES[1]), ["VV", "VH"])
    write_raster(tmp_path / "m.tif", (VV > 0.05).astype("u1"))
    text = "path,name,time,units\na.tif,,2023-04-03,db\nb.tif,,2023-04-15,amplitude\nm.tif,mask,2023-04-15,\n"
    expected = np.array([SERIES[0], np.where(VV > 0.05, SERIES[1], np.nan)])
    check_series(open_scene(listed(tmp_path, text)), expected, DAYS[:2])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (table(between=";"), "cp1252"),
        (table(between="\t"), "utf-16"),
        ("Bands of 2023,,,\n\n" + table().replace("path,band", " Path ,BAND") + ",,,\n", "utf-8-sig"),
        (table([f"{day:%d.%m.%Y}" for day in DAYS]), "utf-8"),
        (table([f"{day.month}/{day.day}/{day:%y} 5:26 PM" for day in DAYS]), "utf-8"),
        (table(["3 April 2023", '"Apr 15, 2023"', "27-Apr-23"]), "utf-8"),
        (table([45019, 45031, 45043]), "utf-8"),
    ],
)
def test_as_spreadsheets_save_it(folder, text, encoding):
    check_series(open_scene(listed(folder, text, encoding)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,band\nété.tif,1", "no column path"),
        ("path,band\nabsent.tif,1", "line 2: the scene .*absent.tif does not exist"),
        ("path,band\nété.tif,7", "line 2: there is no band '7'"),
        ("path,name\nété.tif,VV", "has 6 bands, so say which of them is VV"),
        ("path,band,time\nété.tif,1,03/04/2023", "may have the day or the month first"),
        ("path,band,time\nété.tif,1,spring", "'spring' is not a time"),
        ("path,band,orbit\nété.tif,1,north", "unknown orbit"),
        ("path,band,scale\nété.tif,1,-1", "positive number"),
        ("path\nbands.csv", "names itself"),
    ],
)
def test_a_fault_is_named_with_its_line(folder, text, message):
    with pytest.raises(InputError, match=message):
        open_scene(listed(folder, text))


def test_a_form_can_name_only_its_own_files(folder):
    check_series(uploaded([("tile", listed(folder, table())), ("tile", folder / "été.tif")]))
    write_raster(folder / "sent.tif", VV)
    for path in (folder / "été.tif", "../été.tif", f"file://{folder}/été.tif", "*.tif"):
        with pytest.raises(InputError, match="not among the files that were sent"):
            uploaded([("tile", listed(folder, f"path,band\n{path},1")), ("tile", folder / "sent.tif")])


def test_a_list_is_a_scene_for_training_classifying_and_the_service(tmp_path, make_client):
    labels = 1 + np.indices((96, 96))[1] // 48
    scene = write_raster(tmp_path / "s.tif", np.tile([VH, VV, VV], (1, 4, 3)) * labels.astype("f4") ** 3)
    path = listed(tmp_path, "path,band,name\ns.tif,1,VH\ns.tif,2,VV\n")
    expected = polcover.train(path, labels, "m", recipe="wishart", registry=tmp_path / "r").classify(path).labels
    assert np.mean(expected == labels) > 0.9
    client, url = make_client(registry=str(tmp_path / "r")), "/v1/models/m/classify?outputs=labels"
    files = [(io.BytesIO(file.read_bytes()), file.name) for file in (scene, path)]
    answer = client.post(url, data={"tile": files}, headers={"Accept": "application/json"})
    np.testing.assert_array_equal(json.loads(answer.data)["labels"], expected)

    refused = client.post(url, data={"tile": (io.BytesIO(scene.read_bytes()), "s.tif")}).json["detail"]
    with pytest.raises(InputError, match="list of bands") as raised:
        open_scene(scene)
    assert "list of bands" in refused
    assert "--" not in refused + str(raised.value)
    assert "--bands bands.csv" in refusal("info", scene)


def test_an_option_that_is_given_twice_is_refused(tmp_path):
    path = stack(tmp_path / "s.tif", dated_bands())
    assert "--dates" in refusal("info", path, "--dates", "2023-04", "--dates", "2023")
