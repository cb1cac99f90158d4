"""Download the real scenes that have a listed origin, and write the splits of seed 0 beside them."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.cases import DOWNLOADS, splits
from polcover import real_data
from polcover.errors import PolcoverError

_SPLITS = {"flevoland": (splits.random, splits.fields), "sanfrancisco": (splits.random, splits.blocks)}


def main(out: Path) -> None:
    wanted = real_data.origins()
    print(f"Fetching what {out} lacks of {len(wanted)} files, {sum(file.size for file in wanted) / 1e6:.0f} MB in all.")
    real_data.fetch(wanted, out)
    for scene, methods in _SPLITS.items():
        (folder := out / scene / "splits").mkdir(exist_ok=True)
        labels = np.array(Image.open(out / scene / "labels.png"))
        for method in methods:
            for part, image in zip(("train", "test"), method(labels, 0), strict=True):
                Image.fromarray(image).save(folder / f"{method.__name__}-{part}.png")


if __name__ == "__main__":
    try:
        main(DOWNLOADS)
    except PolcoverError as error:
        sys.exit(f"Error: {error}")
