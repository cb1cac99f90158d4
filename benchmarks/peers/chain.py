"""The peer chain: polsartools features, an Orfeo ToolBox forest of 100 trees, and a majority filter.

Arguments: a T3 folder, training labels and test labels. Training is not timed.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polsartools
from osgeo import gdal


def otb(application: str, *arguments: object) -> None:
    subprocess.run([f"otbcli_{application}", *map(str, arguments)], check=True, capture_output=True)


def features(folder: Path, stack: Path) -> None:
    polsartools.filter_refined_lee(str(folder), win=7, max_workers=2)
    [filtered] = {file.parent for file in folder.parents[1].rglob("T11.tif")}
    polsartools.h_a_alpha_fp(str(filtered), max_workers=2)
    polsartools.freeman_3c(str(filtered), max_workers=2)
    bands = [file for file in sorted(filtered.glob("*.tif")) if not file.stem.endswith("_norm")]
    otb("ConcatenateImages", "-il", *bands, "-out", stack)


def fit(stack: Path, labels: np.ndarray, model: Path) -> None:
    values = np.nan_to_num(gdal.Open(str(stack)).ReadAsArray()[:, labels > 0].T).tolist()
    names = [f"band{index}" for index in range(len(values[0]))]
    point = {"type": "Point", "coordinates": [0, 0]}
    samples = [
        {"type": "Feature", "geometry": point, "properties": dict(zip(names, row, strict=True)) | {"class": label}}
        for row, label in zip(values, labels[labels > 0].tolist(), strict=True)
    ]
    vectors = model.with_suffix(".geojson")
    vectors.write_text(json.dumps({"type": "FeatureCollection", "features": samples}))
    forest = ("-classifier", "rf", "-classifier.rf.nbtrees", 100, "-classifier.rf.max", 25, "-classifier.rf.min", 2)
    otb("TrainVectorClassifier", "-io.vd", vectors, "-cfield", "class", "-feat", *names, *forest, "-io.out", model)


if __name__ == "__main__":
    train, test = (gdal.Open(path).ReadAsArray() for path in sys.argv[2:4])
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folder = shutil.copytree(sys.argv[1], scratch / "scene" / "T3", copy_function=shutil.copyfile)
        stack, model, raw, result = (scratch / file for file in ("stack.tif", "model.txt", "raw.tif", "map.tif"))
        start = time.perf_counter()
        features(folder, stack)
        seconds = time.perf_counter() - start
        fit(stack, train, model)
        start = time.perf_counter()
        otb("ImageClassifier", "-in", stack, "-model", model, "-out", raw)
        otb("ClassificationMapRegularization", "-io.in", raw, "-ip.radius", 3, "-io.out", result)
        seconds += time.perf_counter() - start
        accuracy = 100 * np.mean(gdal.Open(str(result)).ReadAsArray()[test > 0] == test[test > 0])
    print("\n" + json.dumps({"seconds": seconds, "accuracy": accuracy}))
