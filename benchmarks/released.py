"""The release that speeds are compared with, and both versions' models. They are kept in .benchmarks/ between runs."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.common import BELGIUM, DATA, ROOT, SEASON, pair
from benchmarks.uploads import PAIR, geotiff
from polcover.api.local import LocalServer, local_server

COMMIT = "1264f8b"
KEPT = ROOT / ".benchmarks"


class Version(NamedTuple):
    source: Path
    registry: Path

    @property
    def python_path(self) -> str:
        return os.pathsep.join(filter(None, (str(self.source), os.environ.get("PYTHONPATH"))))

    def run(self, *arguments: object) -> None:
        """A command as a whole process."""
        environment = os.environ | {"PYTHONPATH": self.python_path, "POLCOVER_REGISTRY": str(self.registry)}
        command = [sys.executable, "-m", "polcover", *map(str, arguments)]
        subprocess.run(command, env=environment, check=True, capture_output=True)

    def model(self, recipe: str, scene: str) -> str:
        """The name of the recipe's model of a scene's random split, which is trained if it is not there."""
        if not (self.registry / (name := f"{recipe}-{scene}")).exists():
            labels = DATA / scene / "splits" / "random-train.png"
            self.run("train", DATA / scene / "T3", "--labels", labels, "--recipe", recipe, "--name", name)
        return name

    def season_model(self) -> str:
        """The name of the default model of a Belgian season."""
        if not (self.registry / "belgium").exists():
            labels = BELGIUM.with_name(f"{BELGIUM.stem}_labels.tif")
            self.run("train", BELGIUM, "--labels", labels, "--dates", SEASON, "--name", "belgium")
        return "belgium"

    def pair_model(self, with_heights: bool = False) -> str:
        """The name of the default model of Flevoland's VV and VH, with or without simulated heights."""
        if not (self.registry / (name := "heights" if with_heights else "pair")).exists():
            with tempfile.TemporaryDirectory() as folder:
                bands, radar, dem = pair(), Path(folder, "s1.tif"), Path(folder, "dem.tif")
                radar.write_bytes(geotiff(dict(zip(PAIR, bands, strict=True))).data)
                dem.write_bytes(geotiff({"elevation": np.indices(bands.shape[1:], np.float32)[0]}).data)
                scene, labels = f"s1={radar},dem={dem}", DATA / "flevoland" / "splits" / "random-train.png"
                self.run("train", scene if with_heights else radar, "--labels", labels, "--name", name)
        return name

    @contextmanager
    def server(self, *options: str) -> Iterator[LocalServer]:
        with patch.dict(os.environ, PYTHONPATH=self.python_path), local_server(self.registry, *options) as running:
            yield running


CURRENT = Version(ROOT / "service", KEPT / "models")


@cache
def released() -> Version:
    if not (folder := KEPT / COMMIT).exists():
        archive = subprocess.check_output(["git", "archive", COMMIT, "service"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return Version(folder / "service", folder / "models")
