"""Simulated channels, and builders and checks that the tests of scene formats share."""

from datetime import date

import numpy as np
import pytest
import rasterio

from polcover.geo.windows import Window
from polcover.matrices import to_matrices
from polcover.scenes.options import SceneOptions
from polcover.scenes.units import as_power
from polcover.scenes.uploads import Upload, upload_scene
from tests.support import UTM, outer, write_raster

SHAPE = (24, 32)
_rng = np.random.default_rng(0)
# Single-look channels at the levels of fields, and their intensities.
S = {
    name: ((_rng.normal(size=SHAPE) + 1j * _rng.normal(size=SHAPE)) * np.sqrt(level / 2)).astype("c8")
    for name, level in {"HH": 0.12, "HV": 0.02, "VH": 0.02, "VV": 0.1}.items()
}
POWER = {name: (abs(channel) ** 2 + 1e-4).astype("f4") for name, channel in S.items()}
HH, HV, VH, VV = POWER.values()


def db(power):
    return (10 * np.log10(power)).astype("f4")


def diagonal(*powers):
    return np.stack(powers, -1)[..., None] * np.eye(len(powers))


def coherency(hh, hv, vh, vv):
    return outer(np.stack([hh + vv, hh - vv, hv + vh], -1) / 2**0.5)


def covariance(*channels):
    return outer(np.stack(channels, -1))


def check(source, expected, layer="main", transform=None, rtol=1e-4):
    """The whole scene and a window of it hold these matrices, and lie where `transform` says."""
    np.testing.assert_allclose(to_matrices(source.read().layers[layer].planes), expected, rtol, 1e-5)
    part = source.read(Window(1, 2, 3, 4))
    np.testing.assert_allclose(to_matrices(part.layers[layer].planes), expected[1:3, 2:4], rtol, 1e-5)
    if transform:
        assert source.georeference.transform == pytest.approx(tuple(transform)[:6])
        assert rasterio.Affine(*part.georeference.transform).c == pytest.approx(transform.c + 2 * transform.a)


def uploaded(files, **options):
    """The scene of a form, from pairs of a field and a path, or triples with the name to send it under."""
    uploads = [Upload(field, (*name, path.name)[0], path.read_bytes(), path.suffix) for field, path, *name in files]
    return as_power(upload_scene(uploads, SceneOptions(**options)))


def notes(source):
    return " ".join(source.metadata.notes)


def stack(path, bands, **profile):
    """A raster from bands by name, or from (name, band) pairs where names repeat."""
    names, planes = zip(*(bands.items() if isinstance(bands, dict) else bands), strict=True)
    return write_raster(path, np.array(planes), names, **profile)


def dimap_xml(bands, each="", rest=""):
    infos = "".join(f"<Spectral_Band_Info><BAND_NAME>{name}</BAND_NAME>{each}</Spectral_Band_Info>" for name in bands)
    return f"<Dimap_Document>{rest}<Image_Interpretation>{infos}</Image_Interpretation></Dimap_Document>"


def write_big_endian(path, band):
    write_raster(path, band.astype("c8" if np.iscomplexobj(band) else "f4").byteswap(), driver="ENVI")
    header = path.with_suffix(".hdr")
    header.write_text(header.read_text().replace("byte order = 0", "byte order = 1"))


def write_dimap(folder, bands, each="", rest=""):
    (folder / "p.data").mkdir()
    for name, band in bands.items():
        write_big_endian(folder / "p.data" / f"{name}.img", band)
    (folder / "p.dim").write_text(dimap_xml(bands, each, rest))
    return folder / "p.dim"


DAYS = [date(2023, 4, 3), date(2023, 4, 15), date(2023, 4, 27)]
# (dates, VV and VH, H, W). Each date has its own level.
SERIES = np.array([[VV * gain, VH * gain] for gain in (1, 2, 3)], "f4")


def dated_bands(series=SERIES, days=DAYS):
    pairs = zip(days, series, strict=True)
    return {f"{day:%Y%m%d}_{name}": band for day, pair in pairs for name, band in zip(("VV", "VH"), pair, strict=True)}


def stored(scene):
    """What each layer's `read` gives for the whole scene, after checking that a window gives the same."""
    whole = np.array([layer.read(Window.whole(scene.shape)) for layer in scene.layers.values()])
    window = Window(3, 5, scene.shape[0] - 2, scene.shape[1] - 7)
    np.testing.assert_array_equal([layer.read(window) for layer in scene.layers.values()], whole[..., *window.slices])
    return whole


def check_series(scene, series=SERIES, days=DAYS, prefix="", rtol=1e-4):
    """The scene is this series of VV and VH, on the usual grid."""
    assert list(scene.layers) == [f"{prefix}date{number}" for number in range(1, len(days) + 1)]
    assert [layer.day for layer in scene.layers.values()] == days
    assert {layer.series for layer in scene.layers.values()} == {prefix.rstrip(".") or "main"}
    assert {layer.channels for layer in scene.layers.values()} == {("VV", "VH")}
    np.testing.assert_allclose(stored(scene), series, rtol)
    if scene.georeference:
        assert scene.georeference.transform == pytest.approx(tuple(UTM["transform"])[:6])
        assert rasterio.CRS.from_wkt(scene.georeference.crs) == UTM["crs"]


def shifted(columns, rows=0):
    return UTM["transform"] * rasterio.Affine.translation(columns, rows)
