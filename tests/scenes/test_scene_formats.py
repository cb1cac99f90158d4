"""Each format, written here by GDAL or h5py or from its specification, must read as the same matrices."""

import gzip
import json

import h5py
import numpy as np
import pytest
import rasterio

from polcover.errors import InputError
from polcover.geo.windows import Window
from polcover.matrices import plane_names, to_matrices, to_planes
from polcover.scenes import open_scene
from tests.scenes import scenes
from tests.scenes.scenes import write_dimap
from tests.support import UTM, outer, refusal, run, speckle, to_c3, write_raster

T3 = speckle((6, 8)).astype(complex)
T3[..., 0, 2] = T3[..., 2, 0] = 0  # a zero off the diagonal is data, even where zero is tagged as no-data
C3 = to_c3(T3)
HH, HV, VH, VV = np.random.default_rng(0).normal(size=(4, 6, 8, 2)).astype("f2").astype("f4").view("c8")[..., 0]
SINGLE_LOOK = outer(np.stack([HH + VV, HH - VV, HV + VH], -1) / 2**0.5)
TERMS = {
    "HHHH": C3[..., 0, 0].real,
    "HVHV": C3[..., 1, 1].real / 2,
    "VVVV": C3[..., 2, 2].real,
    "HHHV": C3[..., 0, 1] / 2**0.5,
    "HHVV": C3[..., 0, 2],
    "HVVV": C3[..., 1, 2] / 2**0.5,
}


def single(array):
    return array.astype("c8" if np.iscomplexobj(array) else "f4")


def check(source, expected=T3, transform=None):
    scenes.check(source, expected, transform=transform, rtol=1e-7)


@pytest.mark.parametrize(
    ("bands", "names", "matrix"),
    [
        (to_planes(T3), None, "T3"),
        (to_planes(C3, float)[::-1], plane_names("C3")[::-1], None),
        (np.moveaxis(C3[..., *np.triu_indices(3)], -1, 0), None, "C3"),
        (np.moveaxis(T3.reshape(6, 8, 9), -1, 0), None, "T3"),
    ],
)
def test_geotiff_stacks(tmp_path, bands, names, matrix):
    check(open_scene(write_raster(tmp_path / "S.TIF", bands, names, nodata=0), matrix), transform=UTM["transform"])


def test_geotiff_planes(tmp_path):
    for name, plane in zip(plane_names("T3"), to_planes(T3), strict=True):
        write_raster(tmp_path / f"{name}.tif", plane, nodata=0)
    check(open_scene(tmp_path), transform=UTM["transform"])
    check(open_scene(tmp_path / "T22.tif"))
    (tmp_path / "T12_real.tif").unlink()
    with pytest.raises(InputError, match="lacks T12_real"):
        open_scene(tmp_path)


def test_geotiff_no_data_and_ambiguity(tmp_path):
    planes = to_planes(T3)
    planes[4, 2, 3] = -9999
    path = write_raster(tmp_path / "s.tif", planes, nodata=-9999)
    assert np.argwhere(~open_scene(path, "T3").read().valid).tolist() == [[2, 3]]
    with pytest.raises(InputError, match="give matrix=T3 or matrix=C3"):
        open_scene(path)
    with pytest.raises(InputError, match="9 real bands, but C2 takes 4"):
        open_scene(path, "C2")


def test_dimap_matrix_with_suffixes_scaling_and_no_data(tmp_path):
    bands = {f"{name}_mst_01Jan2020": plane / 4 for name, plane in zip(plane_names("T3"), to_planes(T3), strict=True)}
    extra = "<SCALING_FACTOR>4</SCALING_FACTOR><NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED>"
    extra += "<NO_DATA_VALUE>0.0</NO_DATA_VALUE>"
    for path in (
        write_dimap(tmp_path, bands, extra),
        tmp_path / "p.data",
        tmp_path / "p.data" / "T11_mst_01Jan2020.img",
    ):
        check(open_scene(path), transform=UTM["transform"])


@pytest.mark.parametrize(
    ("channels", "expected"),
    [({"VV": VV, "HH": HH, "VH": VH, "HV": HV}, SINGLE_LOOK), ({"VH": VH, "VV": VV}, outer(np.stack([VV, VH], -1)))],
)
def test_dimap_scattering_bands(tmp_path, channels, expected):
    bands = {f"i_{name}": s.real for name, s in channels.items()} | {
        f"q_{name}": s.imag for name, s in channels.items()
    }
    check(open_scene(write_dimap(tmp_path, bands)), expected)


def test_dimap_intensities(tmp_path):
    dim = write_dimap(
        tmp_path, {"Sigma0_VH": abs(VH), "Sigma0_VV": abs(VV)}, "<PHYSICAL_UNIT>intensity</PHYSICAL_UNIT>"
    )
    check(open_scene(dim), np.stack([abs(VV), abs(VH)], -1)[..., None] * np.eye(2))
    dim.write_text(dim.read_text().replace("intensity", "intensity_db"))
    with pytest.raises(InputError, match="named as decibels, but its values look like power"):
        open_scene(dim)


def write_gcov(path, terms):
    with h5py.File(path, "w") as file:
        group = file.create_group("science/LSAR/GCOV/grids/frequencyA")
        group.update({name: single(term) for name, term in terms.items()})
        group["listOfCovarianceTerms"] = np.array(sorted(terms, reverse=True), "S4")
        group["projection"], group["mask"] = np.uint32(32631), np.ones((6, 8), "u1")
        group["xCoordinates"], group["yCoordinates"] = 500005 + 10.0 * np.arange(8), 5799995 - 10.0 * np.arange(6)
    return path


def test_nisar_gcov(tmp_path):
    check(open_scene(write_gcov(tmp_path / "three.h5", TERMS)), transform=UTM["transform"])
    channels = list({"HH": HH, "HV": HV, "VH": VH, "VV": VV}.items())
    four = {
        a + b: (x * y.conj()).real if a == b else x * y.conj()
        for i, (a, x) in enumerate(channels)
        for b, y in channels[i:]
    }
    check(open_scene(write_gcov(tmp_path / "four.h5", four)), SINGLE_LOOK)
    dual = write_gcov(tmp_path / "dual.h5", {"HHHH": abs(HH), "HVHV": abs(HV)})
    check(open_scene(dual), np.stack([abs(HH), abs(HV)], -1)[..., None] * np.eye(2))
    with h5py.File(dual, "a") as file:
        file["science/LSAR/GCOV/grids/frequencyA/mask"][0, :2] = 0, 255
    assert open_scene(dual).read().valid.sum() == 46


def test_a_real_rslc_and_its_multilooking(data):
    path = data / "formats" / "calib_RSLC_ALPSRP025826990_RIO_BRANCO_CR.h5"
    with h5py.File(path) as file:
        stored = [file[f"science/LSAR/RSLC/swaths/frequencyA/{name}"][()] for name in ("HH", "HV", "VH", "VV")]
    hh, hv, vh, vv = (channel["r"].astype(float) + 1j * channel["i"].astype(float) for channel in stored)
    t3 = outer(np.stack([hh + vv, hh - vv, hv + vh], -1) / 2**0.5)
    expected = t3[:96, :48].reshape(16, 6, 16, 3, 3, 3).mean((1, 3))
    layer = open_scene(path, looks=(6, 3)).read().layers["main"]
    assert (abs(layer.planes - to_planes(expected)) < 1e-5 * layer.span).all()


def test_multilooking_keeps_the_place_on_the_map(tmp_path):
    source = open_scene(write_raster(tmp_path / "s.tif", to_planes(T3)), "T3", looks=(2, 2))
    check(source, T3.reshape(3, 2, 4, 2, 3, 3).mean((1, 3)), rasterio.Affine(20, 0, 500000, 0, -20, 5800000))


@pytest.mark.parametrize("product", ["mlc", "grd"])
def test_uavsar_with_a_real_annotation(data, tmp_path, product):
    stem = "ChiVol_29304_14054_007_140429_L090"
    text = (data / "formats" / f"{stem}_CX_01.ann").read_text()
    for real, small in {"= 12795 ": "= 6 ", "= 3193 ": "= 8 ", "= 9496 ": "= 6 ", "= 16843 ": "= 8 "}.items():
        text = text.replace(real, small)
    (tmp_path / f"{stem}_CX_01.ann").write_text(text)
    for name, term in TERMS.items():
        single(term).tofile(tmp_path / f"{stem}{name}_CX_01.{product}")
    step = 5.556e-05
    place = rasterio.Affine(step, 0, -69.023577 - step / 2, 0, -step, -25.18190328 + step / 2)
    for path in (tmp_path, *tmp_path.iterdir()):
        check(open_scene(path), transform=place if product == "grd" else None)


def test_airsar_agrees_with_gdal_with_and_without_the_header(tmp_path):
    packed = np.random.default_rng(0).integers(-60, 60, (6, 100, 10), np.int8)
    packed[..., 0] = packed[..., 0] // 20 - 3
    fields = {
        "RECORD LENGTH IN BYTES": 1000,
        "NUMBER OF HEADER RECORDS": 1,
        "NUMBER OF SAMPLES PER RECORD": 100,
        "NUMBER OF LINES IN IMAGE": 6,
        "JPL AIRCRAFT SAR PROCESSOR VERSION": 6,
        "DATA TYPE": "COMPRESSED",
        "BYTE OFFSET OF FIRST DATA RECORD": 1000,
    }
    header = "".join(f"{key} =".ljust(40) + str(value).rjust(10) for key, value in fields.items()).ljust(1000)
    (tmp_path / "cm.dat").write_bytes(header.encode() + packed.tobytes())
    packed.tofile(tmp_path / "bare.dat")
    with rasterio.open(tmp_path / "cm.dat", driver="AirSAR") as raster:
        expected = np.moveaxis(raster.read(), 0, -1)
    for source in (open_scene(tmp_path / "cm.dat"), open_scene(tmp_path / "bare.dat", size=(6, 100))):
        np.testing.assert_allclose(
            to_matrices(source.read().layers["main"].c3)[..., *np.triu_indices(3)], expected, atol=1e-5
        )
    assert "--size" in refusal("info", tmp_path / "bare.dat")
    assert "size is wrong" in refusal("info", tmp_path / "bare.dat", "--size", "5x100")


def test_numpy_and_hdf5_files(tmp_path):
    np.save(tmp_path / "s.npy", np.asfortranarray(C3.astype(">c16")))
    np.savez_compressed(tmp_path / "s.npz", C3=C3)
    with h5py.File(tmp_path / "s.h5", "w") as file:
        file.create_dataset("tile", data=to_planes(C3), compression="gzip")
        file.attrs["matrix"] = np.bytes_("C3")
    for name, matrix in (("s.npy", "C3"), ("s.npz", None), ("s.h5", None)):
        check(open_scene(tmp_path / name, matrix))


@pytest.mark.parametrize("suffix", ["tif", "h5", "npy", "npz", "dim", "ann", "stk", "bin", "gz"])
@pytest.mark.parametrize("content", [b"", gzip.compress(b"nonsense", mtime=0)], ids=["empty", "gzip"])
def test_a_file_of_nonsense_is_named(tmp_path, suffix, content):
    (tmp_path / f"odd.{suffix}").write_bytes(content)
    assert "odd" in refusal("info", tmp_path / f"odd.{suffix}", "--matrix", "T3")


def test_info_on_a_real_scene(data):
    facts = json.loads(run("info", data / "alos1-geocoded" / "T3", "--json"))
    assert (facts["format"], facts["layers"], facts["rows"], facts["columns"]) == (
        "PolSARpro",
        {"main": "T3"},
        600,
        500,
    )
    assert facts["no_data_share"] == pytest.approx(12_091 / 300_000)
    assert "4.03%" in run("info", data / "alos1-geocoded" / "T3")


def test_every_real_file_opens_or_is_refused_with_a_reason(data):
    opened = set()
    for path in sorted(data.rglob("*")):
        try:
            assert open_scene(path).read(Window(0, 0, 10, 10)).shape == (10, 10)
            opened.add((path if path.is_dir() else path.parent).name)
        except InputError as error:
            assert (path if path.is_dir() else path.parent).name in str(error)
            assert path.suffix != ".ann" or "only an annotation" in str(error)
    assert {"T3", "C3", "C2_RHV", "C2_VVVH", "formats"} <= opened
