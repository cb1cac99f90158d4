"""Producers' layouts, written here from their descriptions, and the real files that are at hand."""

import json
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
from rasterio.control import GroundControlPoint

from polcover.errors import InputError
from polcover.matrices import to_matrices, to_planes
from polcover.scenes import open_scene
from tests.scenes.scenes import (
    HH,
    HV,
    SHAPE,
    VH,
    VV,
    S,
    check,
    coherency,
    covariance,
    db,
    diagonal,
    dimap_xml,
    notes,
    shifted,
    write_big_endian,
    write_dimap,
)
from tests.support import UTM, refusal, run, write_raster

T3, DUAL = coherency(*S.values()), diagonal(VV, VH)
CORNERS = [
    GroundControlPoint(row, column, 5 + column / 1e4, 52 - row / 1e4, 0) for row in (0, 24) for column in (0, 32)
]


@pytest.mark.parametrize(("letter", "stored"), [("p", np.positive), ("a", np.sqrt), ("d", db)])
def test_hyp3_names_give_the_units(tmp_path, letter, stored):
    stem = f"S1A_IW_20230601T172600_DVP_RTC30_G_g{letter}uned_A1B2"
    layover = np.ones(SHAPE, "u1")
    layover[0, :4] = 3, 5, 9, 17
    for end, band in {"VV": stored(VV), "VH": stored(VH), "ls_map": layover, "area": VV, "inc_map": VV}.items():
        write_raster(tmp_path / f"{stem}_{end}.tif", band, nodata=0)
    check(open_scene(tmp_path), DUAL * (layover == 1)[..., None, None])
    assert open_scene(tmp_path).layers["main"].calibration == "gamma0"


def test_opera_bursts_pair_by_name_and_obey_their_mask(tmp_path):
    mask = np.zeros(SHAPE, "u1")
    mask[0, :4] = 1, 2, 3, 255
    for burst, gain, place in (("019294", 1, shifted(0)), ("019295", 2, shifted(0, SHAPE[0]))):
        stem = f"OPERA_L2_RTC-S1_T009-{burst}-IW2_20240123T084748Z_20240123T162136Z_S1A_30_v1.0"
        vv = write_raster(tmp_path / f"{stem}_VV.tif", gain * VV, nodata=np.nan, transform=place)
        write_raster(tmp_path / f"{stem}_VH.tif", gain * VH, nodata=np.nan, transform=place)
        write_raster(tmp_path / f"{stem}_mask.tif", mask, nodata=255, transform=place)
    check(open_scene(vv), 2 * DUAL * (mask == 0)[..., None, None])
    (tmp_path / f"{stem}.h5").write_text("The product's metadata is no scene.")
    check(open_scene(tmp_path), np.concatenate([gain * DUAL * (mask == 0)[..., None, None] for gain in (1, 2)]))


def test_palsar_mosaics_are_calibrated_once(tmp_path):
    for name, power in (("HH", HH), ("HV", HV)):
        write_raster(tmp_path / f"N53E005_20_sl_{name}_F02DAR.tif", np.rint(np.sqrt(power * 10**8.3)).astype("u2"))
    for options in ({}, {"units": "amplitude", "gain_db": -83}):
        check(open_scene(tmp_path, **options), diagonal(HH, HV), rtol=0.01)


def test_a_palsar_archive_and_its_mask(tmp_path):
    mask = np.full(SHAPE, 255, "u1")
    mask[0, :4] = 0, 50, 100, 150
    numbers = np.rint(np.sqrt(np.array([HH, HV]) * 10**8.3)).astype("u2")
    with tarfile.open(tmp_path / "tile.tar.gz", "w:gz") as archive:
        for name, band in {"sl_HH": numbers[0], "sl_HV": numbers[1], "mask": mask, "linci": mask}.items():
            archive.add(write_raster(tmp_path / "band.tif", band), f"../N53E005_20_{name}_F02DAR.tif")
    check(open_scene(tmp_path / "tile.tar.gz"), diagonal(HH, HV) * np.isin(mask, (50, 255))[..., None, None], rtol=0.01)
    (tmp_path / "cut.tgz").write_bytes((tmp_path / "tile.tar.gz").read_bytes()[:2000])
    assert "cannot be unpacked" in refusal("info", tmp_path / "cut.tgz")


def test_a_real_palsar_archive(data):
    """Its mask has 897,321 pixels of sea and 2,461 of land."""
    facts = json.loads(run("info", data / "products/palsar2-mosaic/N23W161_20_MOS_F02DAR.tar.gz", "--json"))
    assert round((1 - facts["no_data_share"]) * 4500**2) == 897_321 + 2_461


def test_raw_sentinel_1_is_refused_with_the_way_to_calibrated_data(tmp_path):
    folder = tmp_path / "product.SAFE" / "measurement"
    folder.mkdir(parents=True)
    name, numbers = "s1a-iw-grd-vv-20230601t172600-20230601t172625-048797-05de3f-001.tiff", (900 * VV).astype("u2")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        archive.write(write_raster(folder / name, numbers), f"product.SAFE/measurement/{name}")
    with rasterio.open(write_raster(tmp_path / "renamed.tif", numbers), "r+") as raster:
        raster.update_tags(TIFFTAG_SOFTWARE="Sentinel-1 IPF 003.61")
    for path in (folder.parent, folder, folder / name, tmp_path / "download.zip", tmp_path / "renamed.tif"):
        with pytest.raises(InputError, match=r"raw Sentinel-1.*RTC.*Terrain Correction"):
            open_scene(path)
    check(open_scene(write_raster(tmp_path / name, VV)), diagonal(VV))


@pytest.mark.parametrize("mode", ["IW_VV+VH", "IW_VV_VH", "AWS-IW-VVVH"])
@pytest.mark.parametrize("masked", [False, True])
def test_copernicus_browsers_files_are_a_pair(tmp_path, mode, masked):
    mask = np.ones(SHAPE, "f4")
    mask[0] = not masked
    for channel, band in (("VH", VH), ("VV", VV)):
        name = f"2023-06-01-00_00_2023-06-01-23_59_Sentinel-1_{mode}_{channel}_(Raw).tiff"
        write_raster(tmp_path / name, np.array([band, mask]) if masked else band)
    for path in (tmp_path, tmp_path / name):
        check(open_scene(path), DUAL * mask[..., None, None])


def test_real_rtc_products(data):
    opera = open_scene(data / "formats" / "opera-rtc")
    planes = opera.read().layers["main"].planes
    assert (opera.shape, opera.georeference.transform) == ((100, 150), (30, 0, 759750, 0, -30, 9407190))
    assert planes.mean(axis=(1, 2), dtype=float) == pytest.approx([0.1695236, 0, 0, 0.0448571], rel=1e-5)
    assert planes[:, 0, 0] == pytest.approx([0.13709617, 0, 0, 0.043826725])
    facts = json.loads(run("info", data / "formats" / "hyp3-rtc", "--json"))
    assert (facts["layers"], facts["crs"], facts["no_data_share"]) == ({"main": "C2"}, "EPSG:32615", 1)
    assert facts["transform"] == [10, 0, 365190, 0, -10, 1647870]
    assert facts["warnings"]


@pytest.mark.parametrize("name", ["sen1floods11/India_900498_S1Hand.tif", "terramesh/38D_378R_2_3.tif"])
def test_real_chips_in_decibels(data, name):
    with rasterio.open(data / name) as raster:
        check(open_scene(data / name), np.nan_to_num(diagonal(*10 ** (raster.read() / 10))))


def write_nisar(path, product, arrays, release="P05000"):
    with h5py.File(path, "w") as file:
        file["science/LSAR/identification/compositeReleaseId"] = np.bytes_(release)
        group = file.create_group(f"science/LSAR/{product}/{'swaths' if product == 'RSLC' else 'grids'}/frequencyA")
        group.update(arrays)
        if product != "RSLC":
            group["projection"] = np.uint32(32631)
            group["xCoordinates"], group["yCoordinates"] = (
                500005 + 10.0 * np.arange(32),
                5799997.5 - 5.0 * np.arange(24),
            )
    return path


def products(channels):
    pairs = [(a, b) for i, a in enumerate(channels) for b in list(channels)[i:]]
    return {a + b: abs(channels[a]) ** 2 if a == b else channels[a] * channels[b].conj() for a, b in pairs}


@pytest.mark.parametrize("product", ["RSLC", "GSLC", "GCOV"])
def test_nisars_phase_error_is_corrected_by_release(tmp_path, product):
    lagging = {name: s * np.complex64(np.exp(-59j * np.pi / 180) if name[1] == "V" else 1) for name, s in S.items()}
    stored = products if product == "GCOV" else dict
    scene = open_scene(write_nisar(tmp_path / "a.h5", product, stored(lagging), "P05023"))
    check(scene, T3, transform=None if product == "RSLC" else rasterio.Affine(10, 0, 500000, 0, -5, 5800000))
    assert "59 degrees in release P05023" in notes(scene)
    check(open_scene(write_nisar(tmp_path / "b.h5", product, stored(S))), T3)


def test_nisars_masks_valid_ranges_and_intensities(tmp_path):
    ranges = {f"validSamplesSubSwath{n}": np.tile(span, (24, 1)) for n, span in ((1, [2, 10]), (2, [12, 32]))}
    valid = open_scene(write_nisar(tmp_path / "r.h5", "RSLC", S | ranges)).read().valid
    assert np.flatnonzero(~valid.all(axis=0)).tolist() == [0, 1, 10, 11]
    mask = np.uint8([0, 255, 2] + [1] * 29) * np.ones((24, 1), "u1")
    gslc = open_scene(write_nisar(tmp_path / "g.h5", "GSLC", {"VH": S["VH"], "VV": S["VV"], "mask": mask}))
    check(gslc, covariance(S["VV"], S["VH"]) * (np.arange(32) > 1)[:, None, None])
    gcov = open_scene(write_nisar(tmp_path / "c.h5", "GCOV", {"HHHH": HH, "HVHV": HV, "VVVV": VV}))
    np.testing.assert_allclose(to_matrices(gcov.read().layers["main"].c3), diagonal(HH, 2 * HV, VV), atol=1e-6)
    assert "no frequency B, but A" in refusal("info", tmp_path / "c.h5", "--frequency", "b")


@pytest.mark.parametrize(("frequency", "shape", "power"), [(None, (150, 200), 0.7570298), ("B", (150, 50), 0.6371789)])
def test_both_frequencies_of_a_real_file_with_stale_ranges(data, frequency, shape, power):
    scene = open_scene(data / "formats" / "nisar-uavsar" / "SanAnd_129.h5", frequency=frequency)
    assert (scene.shape, scene.read().layers["main"].planes.mean(dtype=float)) == (shape, pytest.approx(power))
    assert "are not used" in notes(scene)
    assert ("frequency=B" in notes(scene)) == (frequency is None)


@pytest.mark.parametrize("product", ["SCS", "DGM"])
def test_biomass(tmp_path, product):
    folder, order = tmp_path / f"BIO_S1_{product}__1S_20250601T000000_ABCDEFGHI", ("VV", "HH", "VH", "HV")
    (folder / "measurement").mkdir(parents=True)
    for end, part in [("abs", np.abs), ("phase", np.angle)][: 2 if product == "SCS" else 1]:
        values = np.array([part(S[name]) for name in order])
        values[:, 0, 0] = -9999
        path = folder / "measurement" / f"{folder.name[:-10].lower()}_i_{end}.tiff"
        with rasterio.open(write_raster(path, values, gcps=CORNERS, crs="EPSG:4979", transform=None), "r+") as raster:
            raster.update_tags(PolarisationsSequence=" ".join(order), MATRIX_REPRESENTATION="SCATTERING")
    hh, hv, vh, vv = (abs(channel) ** 2 for channel in S.values())
    for scene in map(open_scene, (folder, path)):
        layer = scene.read().layers["main"]
        found, expected = (layer.planes, T3) if product == "SCS" else (layer.c3, diagonal(hh, hv + vh, vv))
        np.testing.assert_allclose(found[:, 1:], to_planes(expected)[:, 1:], atol=1e-5)
        assert (np.argwhere(~layer.valid).tolist(), len(scene.georeference.points)) == ([[0, 0]], 4)
    if product == "SCS":
        path.unlink()
        assert "_phase.tiff is not beside it" in refusal("info", folder)


def test_radarsat_2_is_calibrated_and_read_by_name(tmp_path):
    gains, order = np.linspace(8000, 9000, 32), ("HH", "VV", "HV", "VH")
    for name in order:
        numbers = np.rint([(S[name] * gains).real, (S[name] * gains).imag]).astype("i2")
        write_raster(tmp_path / f"imagery_{name}.tif", numbers, crs=None, transform=None)
    (tmp_path / "lutSigma.xml").write_text(f"<lut><offset>0</offset><gains>{' '.join(map(str, gains))}</gains></lut>")
    images = "".join(f'<fullResolutionImageData pole="{n}">imagery_{n}.tif</fullResolutionImageData>' for n in order)
    points = "".join(
        f"<imageTiePoint><imageCoordinate><line>{p.row}</line><pixel>{p.col}</pixel></imageCoordinate>"
        f"<geodeticCoordinate><latitude>{p.y}</latitude><longitude>{p.x}</longitude></geodeticCoordinate></imageTiePoint>"
        for p in CORNERS
    )
    (tmp_path / "product.xml").write_text(
        '<product xmlns="http://www.rsi.ca/rs2/prod/xml/schemas"><imageGenerationParameters>'
        "<generalProcessingInformation><productType>SLC</productType></generalProcessingInformation>"
        "</imageGenerationParameters><imageAttributes><rasterAttributes><dataType>Complex</dataType>"
        "<bitsPerSample>16</bitsPerSample><numberOfSamplesPerLine>32</numberOfSamplesPerLine>"
        "<numberOfLines>24</numberOfLines></rasterAttributes>"
        f"<geographicInformation><geolocationGrid>{points}</geolocationGrid></geographicInformation>"
        f'<lookupTable incidenceAngleCorrection="Sigma Nought">lutSigma.xml</lookupTable>{images}'
        "</imageAttributes></product>"
    )
    for scene in map(open_scene, (tmp_path, tmp_path / "product.xml", tmp_path / "imagery_HV.tif")):
        np.testing.assert_allclose(scene.read().layers["main"].planes, to_planes(T3), atol=3e-4)
        assert len(scene.georeference.points) == 4


@pytest.mark.parametrize("layout", [{"blockysize": 5}, {"tiled": True, "blockxsize": 16, "blockysize": 16}])
@pytest.mark.parametrize("bits", [8, 16])
def test_detected_radarsat_2_in_strips_and_tiles(tmp_path, bits, layout):
    numbers, gains = np.random.default_rng(0).integers(1, 255, SHAPE, f"u{bits // 8}"), np.linspace(8e4, 9e4, 32)
    write_raster(tmp_path / "imagery_HH.tif", numbers, crs=None, transform=None, **layout)
    (tmp_path / "lutSigma.xml").write_text(f"<lut><offset>7</offset><gains>{' '.join(map(str, gains))}</gains></lut>")
    (tmp_path / "product.xml").write_text(
        '<product xmlns="http://www.rsi.ca/rs2/prod/xml/schemas"><imageGenerationParameters>'
        "<generalProcessingInformation><productType>SGF</productType></generalProcessingInformation>"
        "</imageGenerationParameters><imageAttributes><rasterAttributes><dataType>Magnitude Detected</dataType>"
        f"<bitsPerSample>{bits}</bitsPerSample><numberOfSamplesPerLine>32</numberOfSamplesPerLine>"
        "<numberOfLines>24</numberOfLines></rasterAttributes>"
        '<lookupTable incidenceAngleCorrection="Sigma Nought">lutSigma.xml</lookupTable>'
        '<fullResolutionImageData pole="HH">imagery_HH.tif</fullResolutionImageData></imageAttributes></product>'
    )
    check(open_scene(tmp_path), diagonal((numbers.astype(float) ** 2 + 7) / gains))


@pytest.mark.parametrize("planes", [{"s11": "HH", "s21": "HV"}, {"s22": "VV", "s12": "VH"}, {"s11": "HH", "s22": "VV"}])
def test_polsarpros_dual_pol_scattering(tmp_path, planes):
    for plane, name in planes.items():
        S[name].tofile(tmp_path / f"{plane}.bin")
    (tmp_path / "config.txt").write_text("Nrow\n24\nNcol\n32\nPolarType\npp1\n")
    check(open_scene(tmp_path), covariance(*map(S.get, planes.values())))
    assert open_scene(tmp_path).metadata.channels["main"].names == tuple(planes.values())
    (tmp_path / "config.txt").write_text("Nrow\n24\nNcol\n32\nPolarType\nfull\n")
    assert "holds S2 but lacks" in refusal("info", tmp_path)


def test_polsarpros_t2_is_the_c2_of_hh_and_vv(tmp_path):
    for name, plane in zip(("T11", "T12_real", "T12_imag", "T22"), to_planes(T3[..., :2, :2]), strict=True):
        plane.tofile(tmp_path / f"{name}.bin")
    (tmp_path / "config.txt").write_text("Nrow\n24\nNcol\n32\nPolarType\npp3\n")
    check(open_scene(tmp_path), covariance(S["HH"], S["VV"]))


def test_airsar_single_look_by_hand(tmp_path):
    """With these exponent and mantissa bytes the total power is 4, so each part is its byte times 2 / 127."""
    pixel = np.int8([1, 127, 100, 0, 0, 20, 0, 20, -60, 30])
    fields = {
        "RECORD LENGTH IN BYTES": 1000,
        "NUMBER OF SAMPLES PER RECORD": 100,
        "NUMBER OF LINES IN IMAGE": 4,
        "DATA TYPE": "SCATTERING MATRIX COMPRESSED",
        "BYTE OFFSET OF FIRST DATA RECORD": 1000,
    }
    header = "".join(f"{key} =" + str(value).rjust(48 - len(key)) for key, value in fields.items()).ljust(1000)
    (tmp_path / "cs.dat").write_bytes(header.encode() + np.tile(pixel, 400).tobytes())
    expected = coherency(*(np.full((4, 100), value * 2 / 127) for value in (100, 20j, 20j, -60 + 30j)))
    check(open_scene(tmp_path / "cs.dat"), expected)


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ({"Gamma0_IW2_VH": VH, "Gamma0_IW2_VV": VV, "Sigma0_ratio": VV, "elevation": VV}, DUAL),
        ({"Beta0_VV_db": db(VV), "Beta0_VH_db": db(VH)}, DUAL),
        ({"Sigma0_RCV": VH, "Sigma0_RCH": VV}, DUAL),
        (
            {f"{p}_RC{n[1]}": f(S[n]) for n in ("HV", "HH") for p, f in (("i", np.real), ("q", np.imag))},
            covariance(S["HH"], S["HV"]),
        ),
        ({f"{p}_{n}": f(S[n]) for n in S for p, f in (("Amplitude", np.abs), ("Phase", np.angle))}, T3),
    ],
)
def test_snaps_band_names(tmp_path, bands, expected):
    check(open_scene(write_dimap(tmp_path, bands)), expected)


def test_snaps_georeference_comes_from_the_dim(tmp_path):
    wkt = 'PROJCS["polar", GEOGCS["WGS 84", AUTHORITY["EPSG","4326"]], AXIS["Easting", "South along 45 deg East"],\n'
    place = (
        f'<Coordinate_Reference_System><WKT>{wkt} AUTHORITY["EPSG","3413"]]</WKT></Coordinate_Reference_System>'
        "<Geoposition><IMAGE_TO_MODEL_TRANSFORM>10.0,0.0,0.0,-5.0,1000.0,2000.0</IMAGE_TO_MODEL_TRANSFORM></Geoposition>"
    )
    facts = json.loads(run("info", write_dimap(tmp_path, {"Sigma0_VV": VV}, rest=place), "--json"))
    assert (facts["crs"], facts["transform"]) == ("EPSG:3413", [10, 0, 1000, 0, -5, 2000])


def test_snaps_tie_points(tmp_path):
    steps = "<OFFSET_X>0.5</OFFSET_X><OFFSET_Y>0.5</OFFSET_Y><STEP_X>31</STEP_X><STEP_Y>23</STEP_Y>"
    grids = {"latitude": [[52, 52.25], [51.5, 51.75]], "longitude": [[5, 6], [5, 6]]}
    infos = "".join(
        f"<Tie_Point_Grid_Info><TIE_POINT_GRID_NAME>{name}</TIE_POINT_GRID_NAME>{steps}</Tie_Point_Grid_Info>"
        for name in grids
    )
    dim = write_dimap(tmp_path, {"Sigma0_VV": VV}, rest=infos)
    (tmp_path / "p.data" / "tie_point_grids").mkdir()
    for name, values in grids.items():
        write_big_endian(tmp_path / "p.data" / "tie_point_grids" / f"{name}.img", np.array(values))
    assert open_scene(dim).georeference.points[-1] == (23.5, 31.5, 6, 51.75, 0)


@pytest.mark.parametrize(("order", "big"), [("<", False), (">", False), (">", True)])
def test_snaps_tiff_tag_names_the_bands(tmp_path, order, big):
    layout = {"endianness": "little" if order == "<" else "big", "bigtiff": "yes" if big else "no"}
    path = write_raster(tmp_path / "export.tif", np.array([db(VH), db(VV)]), **layout)
    raw, text = bytearray(path.read_bytes()), dimap_xml(["Sigma0_VH_db", "Sigma0_VV_db"]).encode() + b"\0"
    offset, count, entry, pointer = (
        order + form for form in (("Q", "Q", "HHQQ", "8xQ") if big else ("I", "H", "HHII", "4xI"))
    )
    [first] = struct.unpack_from(pointer, raw)
    [length] = struct.unpack_from(count, raw, first)
    entries = raw[first + struct.calcsize(count) :][: length * struct.calcsize(entry)]
    entries += struct.pack(entry, 65000, 2, len(text), len(raw))
    struct.pack_into(offset, raw, 8 if big else 4, len(raw) + len(text))
    path.write_bytes(raw + text + struct.pack(count, length + 1) + entries + struct.pack(offset, 0))
    check(open_scene(path), DUAL, transform=UTM["transform"])
    assert open_scene(path).metadata.channels["main"].names == ("VV", "VH")
    with pytest.raises(InputError, match="holds C2, but matrix=T3"):
        open_scene(path, "T3")
