"""`polcover sample`."""

import json
import shlex
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import click
import numpy as np
import rasterio
import rasterio.features

from polcover import simulate
from polcover.arrays import Array, Ints
from polcover.errors import InputError
from polcover.files import replacing
from polcover.geo import grids, rasters
from polcover.geo.georeference import Georeference

_SHAPE, _FIELD_SIZE, _FIELD_OFFSET_DB, _LOOKS, _SEED = (320, 400), 56, 0.7, 4, 7
# VV and VH in dB.
_COVERS = {"water": (-20, -27), "crops": (-11, -18), "forest": (-8, -14), "town": (-1, -10)}
_CRS, _TRANSFORM = "EPSG:32631", (10.0, 0.0, 660_000.0, 0.0, -10.0, 5_820_000.0)
# Two squares of this side are drawn in each cover but one, which the tutorial then finds.
_SQUARE, _LEFT_OUT = 13, "town"
_FILES = ("scene_VV.tif", "scene_VH.tif", "fields.geojson", "truth.tif")
_SEASON_SHAPE, _PARCEL_SIZE = (160, 200), 10
_SEASON_FILES = ("2023", "2024", "register.geojson", "truth-2024.tif")
# A real scene's folder among the origins, and its credit.
_REAL = {
    "flevoland": ("flevoland", "Data: NASA/JPL AIRSAR. Labels: Yu, Qin and Clausi, IEEE TGRS 50(4), 2012."),
    "sanfrancisco": ("sanfrancisco", "Data: NASA/JPL AIRSAR. Labels: Liu, Jiao, Liu, Zhang and Tang, PolSF, 2022."),
    "belgium": ("series/belgium", "Data: Copernicus Sentinel-1. Labels: Flanders' parcel register, via WorldCereal."),
}


@click.command("sample")
@click.option("--out", default="sample", type=click.Path(path_type=Path), help="The folder to write to.")
@click.option("--seasons", is_flag=True, help="Write two seasons of dates and a parcel register instead.")
@click.option("--real", type=click.Choice(list(_REAL)), help="Download this public scene with its labels instead.")
def command(out: Path, seasons: bool, real: str | None) -> None:
    """Write the tutorials' simulated Sentinel-1 data and polygons, or download a real scene.

    \b
    Example:
      polcover sample --out sample
      polcover sample --real flevoland
    """
    if real and seasons:
        raise InputError("--seasons writes simulated data, so give it without --real")
    if real:
        _fetch_real(real, out)
        return
    files = _SEASON_FILES if seasons else _FILES
    if taken := [name for name in files if (out / name).exists()]:
        raise InputError(f"{out / taken[0]} exists already, and may hold your work; choose another --out")
    place = Georeference(grids.wkt(_CRS), _TRANSFORM)
    (_write_seasons if seasons else _write_scene)(out, place, np.random.default_rng(_SEED))
    click.echo(f"Wrote {'two simulated seasons' if seasons else 'a simulated scene'} to {out}: {', '.join(files)}")


def _fetch_real(name: str, out: Path) -> None:
    from polcover import real_data

    folder, credit = _REAL[name]
    wanted, home = real_data.origins(folder), out / folder
    click.echo(f"Fetching {sum(file.size for file in wanted) / 1e6:.0f} MB to {home}.")
    real_data.fetch(wanted, out)
    arguments = [home / "T3", "--labels", home / "labels.png", "--classes", home / "classes.csv"]
    if name == "belgium":
        arguments = [home / "2019a.nc", "--labels", home / "2019a_labels.tif", "--dates", "2019-03/2019-09"]
    click.echo(f"{credit}\nTo train on it:\n  polcover train {shlex.join(map(str, arguments))} --name {name}")


def _write_scene(out: Path, place: Georeference, rng: np.random.Generator) -> None:
    fields = simulate.fields(_SHAPE, _FIELD_SIZE, rng)
    covers = rng.permutation(fields.max() + 1) % len(_COVERS)
    levels = np.array(list(_COVERS.values()))[covers] + rng.normal(0, _FIELD_OFFSET_DB, (len(covers), 1))
    powers = simulate.wishart(10 ** (levels[..., None] / 10) * np.eye(2), fields, _LOOKS, rng).real
    for channel, name in enumerate(_FILES[:2]):
        _write_raster(out / name, 10 * np.log10(powers[..., channel, channel]), place)
    truth = (covers[fields] + 1).astype(np.uint8)
    _write_raster(out / "truth.tif", truth, place, _COVERS)
    _write_features(out / "fields.geojson", _polygons(truth, place))


def _write_seasons(out: Path, place: Georeference, rng: np.random.Generator) -> None:
    """The crops rotate. The second year has other dates, of which one is missing and one covers half of the area."""
    fields, crops = simulate.fields(_SEASON_SHAPE, _PARCEL_SIZE, rng), {}
    for first, late in ((date(2023, 3, 6), 0), (date(2024, 3, 11), 4)):
        days = [first + timedelta(12 * index) for index in range(19) if not (late and index == 6)]
        crops[first.year] = rng.permutation(fields.max() + 1) % len(simulate.CROPS)
        days_of_year = [day.timetuple().tm_yday - late for day in days]
        for day, levels in zip(days, simulate.season(fields, crops[first.year], days_of_year, rng), strict=True):
            if late and day == days[10]:
                levels[..., : _SEASON_SHAPE[1] // 2] = np.nan
            for channel, plane in zip(("VV", "VH"), levels, strict=True):
                _write_raster(out / str(first.year) / f"S1_{day:%Y%m%d}_{channel}.tif", plane, place)
    _write_raster(out / "truth-2024.tif", (crops[2024][fields] + 1).astype(np.uint8), place, simulate.CROPS)
    parcels: list[dict[str, Any]] = []
    names = list(simulate.CROPS)
    for outline, number in rasterio.features.shapes(fields.astype(np.int32)):
        parcel, known = len(parcels) + 1, names[crops[2023][int(number)]] if number % 3 == 0 else None
        # Every tenth declaration is false, so that the tutorial has some to find.
        declared = names[(crops[2024][int(number)] + (parcel % 10 == 0)) % len(names)]
        corners = np.array(outline["coordinates"][0])
        parcels.append(_feature(corners, place, parcel=parcel, crop=known, crop_2024=declared))
    _write_features(out / "register.geojson", parcels)


def _feature(corners: Array, place: Georeference, **properties: object) -> dict[str, Any]:
    """A polygon from its (N, 2) columns and rows."""
    ring = grids.reprojected(grids.to_map(place, corners), place.crs, grids.LONGITUDE_LATITUDE).round(7)
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "Polygon", "coordinates": [ring.tolist()]},
    }


def _write_features(path: Path, features: list[dict[str, Any]]) -> None:
    with replacing(path) as temporary:
        temporary.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def _write_raster(path: Path, image: Array, place: Georeference, classes: Iterable[str] = ()) -> None:
    settings = rasters.profile((len(image), image.shape[1]), place, count=1, dtype=image.dtype)
    with replacing(path) as temporary, rasterio.open(temporary, "w", **settings) as raster:
        raster.write(image, 1)
        raster.update_tags(1, **{f"CLASS_{number}": name for number, name in enumerate(classes, 1)})


def _polygons(truth: Ints, place: Georeference) -> list[dict[str, Any]]:
    """Each lies as deep within its cover as it can, and far from the one before."""
    from scipy import ndimage

    features, corners = [], np.array([(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]) * _SQUARE - _SQUARE // 2
    for label, name in enumerate(_COVERS, 1):
        depth = ndimage.distance_transform_edt(np.pad(truth == label, 1))[1:-1, 1:-1]
        for _ in range(0 if name == _LEFT_OUT else 2):
            row, column = np.unravel_index(depth.argmax(), depth.shape)
            depth[max(row - 90, 0) : row + 90, max(column - 90, 0) : column + 90] = 0
            features.append(_feature(corners + np.array([column, row], float), place, **{"class": name}))
    return features
