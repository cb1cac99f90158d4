"""Train on a Zarr store with GeoParquet labels, and check the map. `test-images` runs this in the training image."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pyarrow.parquet
import shapely
import xarray
from rasterio.crs import CRS

import polcover

SIDE, STEP = 64, 0.0001


def write_scene(store: Path, truth: np.ndarray) -> None:
    """Speckle that is 20 dB brighter in class 2."""
    power = np.where(truth == 2, 0.3, 0.003) * np.random.default_rng(0).gamma(16, 1 / 16, (2, SIDE, SIDE))
    centres = STEP * (np.arange(SIDE) + 0.5)
    axes = {"y": 52 - centres, "x": 5 + centres, "crs": ((), 0, {"crs_wkt": CRS.from_epsg(4326).to_wkt()})}
    bands = {"VV": power[0], "VH": power[1] / 4}
    variables = {name: (("y", "x"), values, {"grid_mapping": "crs"}) for name, values in bands.items()}
    xarray.Dataset(variables, axes).to_zarr(store, consolidated=False)


def write_labels(file: Path) -> None:
    """A box in each half of the scene."""
    boxes = [shapely.box(5 + STEP * left, 52 - STEP * 60, 5 + STEP * (left + 24), 52 - STEP * 4) for left in (4, 36)]
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": {"encoding": "WKB"}}}
    table = pyarrow.table({"class": [1, 2], "geometry": shapely.to_wkb(boxes)}, metadata={"geo": json.dumps(geo)})
    pyarrow.parquet.write_table(table, file)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scene, labels = Path(folder, "scene.zarr"), Path(folder, "labels.parquet")
        truth = np.tile(np.repeat([1, 2], SIDE // 2), (SIDE, 1))
        write_scene(scene, truth)
        write_labels(labels)
        model = polcover.train(scene, labels, "formats", recipe="wishart", registry=Path(folder, "models"))
        accuracy = (model.classify(polcover.open_scene(scene)).labels == truth).mean()
        assert accuracy > 0.9, accuracy
    print("Zarr and GeoParquet are read.")
