"""A job reads only under --allow, whatever names the other place."""

import json
import shutil
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import s3fs
from rasterio.vrt import WarpedVRT

import polcover
from polcover.analysis.registers import read_register
from polcover.errors import ForbiddenError, InputError
from polcover.inference import dask_workers
from polcover.inference.scene_job import Packer
from polcover.remote.confinement import Allowed, confined
from polcover.scenes.options import SceneOptions
from polcover.scenes.scene_files import Stamp
from tests.jobs.conftest import job_server
from tests.servers import Gate, web_server
from tests.support import speckle, write_polsarpro, write_raster

POWERS = np.random.default_rng(0).gamma(4, 0.02, (2, 16, 16)).astype("f4")


def vrt(source, attributes='relativeToVRT="1"', more=""):
    bands = "".join(
        f'<VRTRasterBand dataType="Float32" band="{band}"><Description>{name}</Description><SimpleSource>'
        f"<SourceFilename {attributes}>{source}</SourceFilename><SourceBand>{band}</SourceBand></SimpleSource>"
        "</VRTRasterBand>"
        for band, name in enumerate(("VV", "VH"), 1)
    )
    return f'<VRTDataset rasterXSize="16" rasterYSize="16">{more}{bands}</VRTDataset>'


def raw_vrt(source):
    band = (
        f'<VRTRasterBand dataType="Byte" band="1" subClass="VRTRawRasterBand"><SourceFilename>{source}</SourceFilename>'
    )
    return f'<VRTDataset rasterXSize="16" rasterYSize="16">{band}</VRTRasterBand></VRTDataset>'


def item(href):
    head = {"type": "Feature", "stac_version": "1.0.0", "id": "a", "properties": {"datetime": "2023-06-01T00:00:00Z"}}
    return json.dumps(head | {"assets": {"data": {"href": str(href), "type": "image/tiff", "roles": ["data"]}}})


@pytest.fixture
def inside(tmp_path):
    """A folder in which each scene but `own.tif` and its link leads to the folder `inside-not` beside it."""
    inside, outside = tmp_path / "inside", tmp_path / "inside-not"
    for folder in inside, outside:
        folder.mkdir()
        write_raster(folder / "own.tif", POWERS, ["VV", "VH"])
    secret = outside / "own.tif"
    texts = {
        "relative.vrt": vrt("../inside-not/own.tif"),
        "absolute.vrt": vrt(secret, 'relativeToVRT="0"'),
        "lower-case.vrt": vrt(secret).replace("SourceFilename", "sourcefilename"),
        "nested.vrt": vrt("relative.vrt"),
        "by-link.vrt": vrt("link.tif"),
        "connection.vrt": vrt(f"GTIFF_DIR:1:{secret}"),
        "raw.vrt": raw_vrt(secret),
        "in-disguise.vrt": vrt("disguised.dat"),
        "disguised.dat": vrt(secret),
        "list.csv": "path\n../inside-not/own.tif\n",
        "list-of-links.csv": "path\nlink.tif\n",
        "item.json": item("../inside-not/own.tif"),
        "file-item.json": item(secret.as_uri()),
        "masked.tif.msk": vrt(secret),
    }
    for name, text in texts.items():
        (inside / name).write_text(text)
    for name in "masked.tif", "described.tif":
        shutil.copy(secret, inside / name)
    (outside / "own.xml").write_text("<PAMDataset/>")
    write_polsarpro(outside / "T3", speckle((16, 16)))
    write_polsarpro(inside / "T3", speckle((16, 16)))
    (inside / "T3" / "T33.bin").unlink()
    write_raster(inside / "s1_VV.tif", POWERS[0])
    write_raster(outside / "s1_VH.tif", POWERS[1])
    links = {"link.tif": secret, "folder": outside, "T3/T33.bin": outside / "T3/T33.bin", "same.tif": "own.tif"}
    for name, target in (
        links | {"s1_VH.tif": outside / "s1_VH.tif", "described.tif.aux.xml": outside / "own.xml"}
    ).items():
        (inside / name).symlink_to(target)
    with zipfile.ZipFile(inside / "packed.zip", "w") as archive:
        archive.writestr("scene.vrt", vrt(secret))
    return inside


def pixels(scene):
    return next(iter(polcover.open_scene(scene).read().layers.values())).planes


LEADING_OUT = "../inside-not/own.tif link.tif folder/own.tif folder/T3 T3 T3/T11.bin s1_VV.tif s1_*.tif packed.zip"
LEADING_OUT += " relative.vrt absolute.vrt lower-case.vrt nested.vrt by-link.vrt connection.vrt raw.vrt in-disguise.vrt"
LEADING_OUT += " list.csv list-of-links.csv item.json file-item.json masked.tif described.tif"


@pytest.mark.parametrize("name", LEADING_OUT.split())
def test_what_the_command_reads_from_elsewhere_is_refused(inside, name):
    assert pixels(f"{inside}/{name}").shape[1:] == (16, 16)
    with confined(Allowed((str(inside),))), pytest.raises(ForbiddenError):
        pixels(f"{inside}/{name}")
    with confined(Allowed((str(inside.parent),))):
        if name != "connection.vrt":
            assert pixels(f"{inside}/{name}").shape[1:] == (16, 16)


def test_a_scene_beside_those_is_read_and_nothing_is_without_allow(inside):
    with rasterio.open(inside / "own.tif") as raster, WarpedVRT(raster) as warped:
        rasterio.shutil.copy(warped, inside / "warped.vrt", driver="VRT")
    with confined(Allowed((str(inside),))):
        for name in "own.tif", "same.tif", "warped.vrt":
            np.testing.assert_array_equal(
                polcover.open_scene(inside / name, channels="VV,VH").read().layers["main"].planes[[0, 3]], POWERS
            )
    for places in Allowed(()), Allowed((str(inside.parent),), (str(inside),)):
        with confined(places), pytest.raises(ForbiddenError, match="--allow"):
            pixels(inside / "own.tif")


def test_files_that_name_others_in_further_ways_are_refused(inside):
    secret = inside.with_name("inside-not") / "own.tif"
    with h5py.File(inside / "linked.h5", "w") as file:
        file["science"] = h5py.ExternalLink(secret.with_suffix(".h5"), "/")
    with rasterio.open(write_raster(inside / "overviews.tif", POWERS, ["VV", "VH"]), "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(secret))
    (inside / "attribute.vrt").write_text(
        vrt("own.tif").replace("<SimpleSource>", f'<SimpleSource SourceFilename="{secret}">')
    )
    (inside / "service.xml").write_text("<GDAL_WMS/>")
    (inside / "service.vrt").write_text(vrt("service.xml"))
    cases = {
        "linked.h5": "is a link",
        "overviews.tif": "names another file",
        "attribute.vrt": "cannot tell",
        "service.vrt": "neither",
    }
    for name, words in cases.items():
        with confined(Allowed((str(inside),))), pytest.raises(InputError, match=words):
            pixels(inside / name)


def test_no_request_leaves_the_allowed_urls(inside, tmp_path):
    def redirect(request):
        targets = {
            "/inside/away.tif": "/inside-not/own.tif",
            "/inside/near.tif": "own.tif",
            "/inside/far.tif": f"{other.url}/inside/own.tif",
        }
        return request.path in targets and (302, {"Location": targets[request.path]}, b"")

    with web_server(tmp_path) as site, Gate(site.port, redirect) as gate, Gate(site.port) as other:
        (inside / "curl.vrt").write_text(vrt(f"/vsicurl/{other.url}/inside/own.tif"))
        (inside / "url-item.json").write_text(item(f"{other.url}/inside/own.tif"))
        (inside / "url.csv").write_text(f"path\n{other.url}/inside/own.tif\n")
        names = ["away.tif", "far.tif", "../inside-not/own.tif", "%2e%2e/inside-not/own.tif", "..%2Finside-not/own.tif"]
        names += ["relative.vrt", "absolute.vrt", "item.json", "list.csv"]
        scenes = [f"{gate.url}/inside/{name}" for name in names] + [f"{gate.url}/inside-not/own.tif"]
        scenes += [
            f"{home}/{name}"
            for home in (f"{gate.url}/inside", inside)
            for name in ("curl.vrt", "url-item.json", "url.csv")
        ]
        scenes += [f"{gate.url}@{other.url.removeprefix('http://')}/inside/own.tif"]
        with confined(Allowed((f"{gate.url}/inside", str(inside)))):
            for scene in scenes:
                with pytest.raises(InputError, match=r"--allow|a job cannot tell"):
                    pixels(scene)
            near = polcover.open_scene(f"{gate.url}/inside/near.tif")
        np.testing.assert_array_equal(near.read().layers["main"].planes[[0, 3]], POWERS)
    assert (other.requests, [request.path for request in gate.requests if "inside-not" in request.path]) == ([], [])


def test_a_prefix_in_a_bucket_and_on_a_dask_worker(inside, bucket, registry, model):
    files = s3fs.S3FileSystem(skip_instance_cache=True)
    for key in "inside/own.tif", "inside-not/own.tif", "inside/list.csv", "inside/relative.vrt":
        files.put_file(inside.parent / key, f"{bucket}/{key}")
    (inside / "s3.vrt").write_text(vrt(f"/vsis3/{bucket[5:]}/inside-not/own.tif"))
    places = Allowed((f"{bucket}/inside", str(inside)))
    with confined(places):
        np.testing.assert_array_equal(pixels(f"{bucket}/inside/own.tif")[[0, 3]], POWERS)
    for scene in (
        f"{bucket}/inside-not/own.tif",
        f"{bucket}/inside/list.csv",
        f"{bucket}/inside/relative.vrt",
        bucket,
        f"{inside}/s3.vrt",
    ):
        job = dask_workers.Job(
            scene, SceneOptions(), Stamp("", ""), str(registry), model.card, 0, False, Packer(()), places
        )
        with pytest.raises(ForbiddenError):
            dask_workers.classify_window(job, None)


def test_areas_and_parcels_lead_nowhere_either(registry, scenes, inside, tmp_path):
    ring = [[3, 52.3], [3.1, 52.3], [3.1, 52.4], [3, 52.4], [3, 52.3]]
    features = [{"type": "Feature", "properties": {}, "geometry": {"type": "Polygon", "coordinates": [ring]}}]
    (secret := tmp_path / "area.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    (inside / "link.geojson").symlink_to(secret)
    layer = f'<OGRVRTLayer name="area"><SrcDataSource>{secret}</SrcDataSource></OGRVRTLayer>'
    (inside / "virtual.kml").write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    assert len(read_register(inside / "virtual.kml", None).geometries) == 1
    with (
        Gate(None, lambda _: (404, {}, b"")) as gate,
        job_server(registry, tmp_path / "store", "--allow", inside, "--allow", scenes) as jobs,
    ):
        linked = {
            "type": "FeatureCollection",
            "crs": {"type": "link", "properties": {"href": gate.url}},
            "features": features,
        }
        asked = [{"within": linked}, {"parcels": f"{inside}/virtual.kml"}, {"within": f"{inside}/absolute.vrt"}]
        messages = [jobs.ended(jobs.submit(scenes / "scene.tif", **inputs))["message"] for inputs in asked]
        assert jobs.post(scenes / "scene.tif", within=f"{inside}/link.geojson").status_code == 403
    assert [
        words in message for words, message in zip(("as a link", "not a readable", "--allow"), messages, strict=True)
    ] == [True] * 3
    assert gate.requests == []


def test_the_real_scenes_open_as_they_do_for_the_command(data):
    def outcome(path):
        try:
            scene = polcover.open_scene(path)
        except InputError as error:
            return str(error)
        return scene.shape, scene.kinds, scene.metadata.notes

    paths = [
        path for folder in ("formats", "products") for depth in ("*", "*/*") for path in (data / folder).glob(depth)
    ]
    expected = list(map(outcome, paths))
    with confined(Allowed((str(data.resolve()),))):
        assert list(map(outcome, paths)) == expected
    assert sum(not isinstance(found, str) for found in expected) > 20
