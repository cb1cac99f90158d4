"""Bands go by their names."""

import itertools
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from polcover.errors import InputError
from polcover.matrices import to_matrices
from polcover.scenes import open_scene
from tests.scenes.scenes import HH, HV, VH, VV, S, check, coherency, covariance, db, diagonal, notes, stack
from tests.support import UTM, refusal, run, write_raster

DUAL = diagonal(VV, VH)
ANGLE = VV * 0 + 38


@pytest.mark.parametrize(
    ("bands", "spare"),
    [
        ({"VV": VV, "VH": VH}, None),
        ({" vh ": VH, "vv": VV}, None),
        ({"angle": ANGLE, "VH": VH, "VV": VV}, "angle"),
        ({"VV": VV, "VH": VH, "VVxVH": VV * VH, "VV/VH": VV / VH}, "VVxVH, VV/VH"),
        ({"VV": VV, "VH": VH, "VV_stdDev": VH, "VH_smoothed": VV}, "VV_stdDev, VH_smoothed"),
        ({"Sigma0_VV_db": db(VV), "Sigma0_VH": VH, "Sigma0_VV": VV}, "Sigma0_VV_db"),
        ({"Beta0_VV": 2 * VV, "Beta0_VH": 2 * VH, "Sigma0_IW2_VH": VH, "Sigma0_IW2_VV": VV}, "Beta0_VV, Beta0_VH"),
        ({"Amplitude_VV": VV**0.5, "VHdB": db(VH)}, None),
        ({"VVVV": VV, "VHVH": VH}, None),
        ({"VV_median": VV, "VH_median": VH}, None),
        ({"20230601_VV": VV, "20230601_VH": VH}, None),
    ],
)
def test_intensities_in_any_order_and_spelling_are_a_diagonal_c2(tmp_path, bands, spare):
    for matrix in (None, "C2"):
        scene = open_scene(stack(tmp_path / "s.tif", bands), matrix)
        check(scene, DUAL, transform=UTM["transform"])
        assert scene.metadata.channels["main"][:2] == (("VV", "VH"), True)
        assert (f"passed over: {spare}." in notes(scene)) if spare else ("passed over" not in notes(scene))


@pytest.mark.parametrize(
    ("bands", "cross"),
    [({"VV": VV, "HV": HV, "HH": HH}, HV), ({"HH": HH, "VV": VV, "HV": HV, "VH": VH}, (HV + VH) / 2)],
)
def test_three_or_four_intensities_are_a_diagonal_c3(tmp_path, bands, cross):
    layer = open_scene(stack(tmp_path / "s.tif", bands)).read().layers["main"]
    np.testing.assert_allclose(to_matrices(layer.c3), diagonal(HH, 2 * cross, VV), atol=1e-6)


@pytest.mark.parametrize("order", list(itertools.permutations(S))[::5])
def test_complex_channels_go_by_their_tags(tmp_path, order):
    with rasterio.open(write_raster(tmp_path / "s.tif", np.array([S[name] for name in order])), "r+") as raster:
        for index, name in enumerate(order, 1):
            raster.update_tags(index, POLARIMETRIC_INTERP=name)
    check(open_scene(tmp_path / "s.tif", "S2"), coherency(*S.values()))


def test_complex_stacks_of_elements_and_of_products(tmp_path):
    c2 = covariance(S["HH"], S["HV"])
    for names in (("C22", "C11", "C12"), ("HVHV", "HHHH", "HHHV")):
        bands = dict(zip(names, (c2[..., 1, 1], c2[..., 0, 0], c2[..., 0, 1]), strict=True))
        check(open_scene(stack(tmp_path / "s.tif", bands)), c2)


@pytest.mark.parametrize(
    ("names", "layers"),
    [
        (("VV", "VH", "VV", "VH"), ["layer1", "layer2"]),
        (("VV", "VH", "VV_1", "VH_1"), ["layer1", "layer2"]),
        (("0_VV", "0_VH", "1_VV", "1_VH"), ["layer1", "layer2"]),
        (("VV_asc", "VH_asc", "VV_desc", "VH_desc"), ["asc", "desc"]),
        (("20230613_VV", "20230613_VH", "20230601_VV", "20230601_VH"), ["date2", "date1"]),
        (("VV_2023-06-01", "VH_2023-06-01", "VV_2024-01-02", "VH_2024-01-02"), ["date1", "date2"]),
        (
            (
                "Sigma0_VV_mst_13Jun2023",
                "Sigma0_VH_mst_13Jun2023",
                "Sigma0_VV_slv1_01Jul2023",
                "Sigma0_VH_slv2_01Jul2023",
            ),
            ["date1", "date2"],
        ),
        (
            [
                f"S1A_IW_GRDH_1SDV_{day}T172600_{day}T172625_048_{c}"
                for day in (20230601, 20230613)
                for c in ("VV", "VH")
            ],
            ["date1", "date2"],
        ),
    ],
)
def test_repeated_channels_are_layers_and_never_a_matrix(tmp_path, names, layers):
    scene = open_scene(stack(tmp_path / "s.tif", zip(names, (VV, VH, HH, HV), strict=True)), "C2")
    assert scene.kinds == dict.fromkeys(layers, "C2")
    check(scene, DUAL, layers[0])
    check(scene, diagonal(HH, HV), layers[1])
    assert layers[1] in notes(scene) or layers[1] in scene.metadata.dates


@pytest.mark.parametrize(
    ("bands", "options", "message"),
    [
        ({"VV": VV, "VH": VH}, {"matrix": "T3"}, "VV, VH, holds C2, but matrix=T3"),
        ({"VV": VV, "VH": VH}, {"matrix": "I"}, "holds C2, but matrix=I"),
        ({"HH": HH, "HV": HV, "VH": VH, "VV": VV}, {"matrix": "C2"}, "holds C3, but matrix=C2"),
        ({"HV": HV, "VH": VH}, {}, "make up no polarimetric matrix"),
        ({"i_VV": VV, "i_VH": VH, "q_VH": VH}, {}, "not the other part of the complex VV"),
        ({"Sigma0_IW1_VV": VV, "Sigma0_IW2_VV": VV}, {}, "swaths IW1, IW2"),
        ({"ratio": ANGLE}, {}, "no band that is a channel, but ratio"),
        ({"a": VV, "b": HH}, {}, "neither is clearly the stronger.*channels=VV,VH"),
        ({"a": db(VV), "b": ANGLE}, {}, "too unlike.*channels=VV,angle"),
        ({"a": VV, "b": VH, "c": ANGLE}, {}, "channels=VV,VH,angle"),
        ({"VV": VV, "VH": VH}, {"channels": "VV"}, "2 bands, but 1 channels"),
    ],
)
def test_a_contradiction_or_a_doubt_is_refused(tmp_path, bands, options, message):
    with pytest.raises(InputError, match=message):
        open_scene(stack(tmp_path / "s.tif", bands), **options)


def test_unnamed_bands_go_by_their_level_the_files_name_or_the_callers_word(tmp_path):
    swapped = write_raster(tmp_path / "s.tif", np.array([VH, VV]))
    check(open_scene(swapped), DUAL)
    assert "second is taken as co-polar" in notes(open_scene(swapped))
    listed = open_scene(write_raster(tmp_path / "S1_HH_VV.tif", np.array([HH, VV])))
    assert listed.metadata.channels["main"].names == ("HH", "VV")
    three = write_raster(tmp_path / "s.tif", np.array([ANGLE, VH, VV]))
    check(open_scene(three, channels="angle,VH,VV"), DUAL)
    assert "are they swapped?" in notes(open_scene(three, channels="angle,VV,VH"))
    assert "may be intensities" in notes(open_scene(write_raster(three, np.array([VV, VH, HH, HV])), "C2"))


def test_a_file_for_each_channel(tmp_path):
    vv, vh = (write_raster(tmp_path / f"field_area_{name}.TIF", band) for name, band in (("VV", VV), ("vh", VH)))
    write_raster(tmp_path / "field_area_dem.tif", ANGLE)
    for path in (tmp_path, vv, vh, f"VH={vh},VV={vv}"):
        check(open_scene(path), DUAL, transform=UTM["transform"])
    check(open_scene(vh, "I"), diagonal(VH))
    assert open_scene(f"VV={vv},VH={vh}", "I").kinds == {"VV": "I", "VH": "I"}
    assert "given as VH, but it is named for VV" in refusal("info", f"VH={vv},VV={vh}")
    assert "a file of the scene" in refusal("features", vv, "--features", "dualpol", "--out", vh)
    later = write_raster(tmp_path / "later_VV.tif", HH)
    assert "several scenes" in refusal("info", tmp_path)
    assert open_scene(f"a={vv},b={later}").kinds == {"a": "C2", "b": "I"}
    stack(later, {"VH": VH})
    assert "named for VV, but its band for VH" in refusal("info", later)


def test_a_series_of_dates_for_each_channel(tmp_path):
    stack(tmp_path / "s_VH.tif", {"2023-06-01": VH, "2023-06-13": HV})
    scene = open_scene(stack(tmp_path / "s_VV.tif", {"2023-06-01": VV, "2023-06-13": HH}))
    check(scene, DUAL, "date1")
    check(scene, diagonal(HH, HV), "date2")
    check(open_scene(tmp_path, channels="VV,VH"), diagonal(HH, HV), "date2")


def test_arrays_are_channels_unless_they_are_called_intensities(tmp_path):
    np.savez(tmp_path / "s.npz", VH=db(VH), VV=db(VV), angle=ANGLE)
    check(open_scene(tmp_path / "s.npz"), DUAL)
    assert open_scene(tmp_path / "s.npz", "I").kinds == {"VH": "I", "VV": "I", "angle": "I"}
    np.save(tmp_path / "s.npy", np.array([VV, VH]))
    check(open_scene(tmp_path / "s.npy", "C2"), DUAL)
    check(open_scene(tmp_path / "s.npy", channels="VV,VH"), DUAL)


def test_a_tagged_zero_in_one_intensity_and_an_alpha_band_are_no_data(tmp_path):
    hole = np.indices(VV.shape)[1] < 5
    zero = 0 * VV
    for bands in ({"VV": VV, "VH": VH * ~hole}, {"C11": VV, "C12_real": zero, "C12_imag": zero, "C22": VH * ~hole}):
        assert (open_scene(stack(tmp_path / "s.tif", bands, nodata=0)).read().valid == ~hole).all()
        assert open_scene(stack(tmp_path / "s.tif", bands)).read().valid.all()
    clipped = write_raster(tmp_path / "s.tif", np.array([VV, 255 * ~hole], "f4"), alpha="yes")
    assert (open_scene(clipped, "I").read().valid == ~hole).all()


def test_vrt_envi_and_zip(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rasterio.shutil.copy(stack(tmp_path / "s.tif", {"VH": VH, "VV": VV}), "s.vrt", driver="VRT")
    stack(tmp_path / "raw.dat", {"Sigma0_VH": VH, "Sigma0_VV": VV}, driver="ENVI", interleave="bil")
    with zipfile.ZipFile("p.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("s.tif", "product/s.tif")
        archive.writestr("__MACOSX/product/._s.tif", "")
    inside = ("p.zip/product", "/vsizip/p.zip/product/s.tif", f"zip://{tmp_path}/p.zip!product/s.tif")
    for path in ("s.vrt", "raw.dat", "raw.hdr", "p.zip", *inside):
        check(open_scene(path), DUAL, transform=UTM["transform"])
    assert "does not hold other.tif" in refusal("info", "p.zip/other.tif")
    (tmp_path / "raw.dat").write_bytes((tmp_path / "raw.dat").read_bytes()[:-8])
    assert "truncated" in refusal("info", "raw.dat")


def test_features_that_need_absent_terms_say_so(tmp_path):
    quad, dual = (
        stack(tmp_path / "q.tif", {"HH": HH, "HV": HV, "VV": VV}),
        stack(tmp_path / "d.tif", {"VV": VV, "VH": VH}),
    )
    out = ("--out", tmp_path / "f.h5")
    assert "cloude features need the off-diagonal terms" in refusal("features", quad, "--features", "cloude", *out)
    assert "only intensities, so coherence, phase" in run("features", dual, "--features", "dualpol", *out)
    assert "only intensities" not in run("features", quad, "--features", "amplitudes,local", *out)
