"""The speed of each feature family, and of four steps beside polsartools."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, peer, seconds, table
from polcover.features import FAMILIES
from polcover.features.by_window import feature_windows
from polcover.features.plan import FeaturePlan
from polcover.features.season import Season
from polcover.outputs.feature_files import write_features
from polcover.scene import Layer, Scene
from polcover.scenes import open_scene
from polcover.speckle import FILTERS

FOLDER = DATA / "sanfrancisco" / "T3"


def fitted(name: str, scene: Scene) -> FeaturePlan:
    return FeaturePlan.for_layers(scene.kinds, {name: FAMILIES[name]()}).fit([scene], scene.shape[1])


def families(scene: Scene) -> Iterator[tuple[str, int, str]]:
    quad = scene.layers["main"]
    dual = Layer("C2", np.ascontiguousarray(quad.c3[[0, 1, 2, 5]]), quad.valid)
    for name, family in FAMILIES.items():
        layer = quad if "T3" in family.kinds else dual
        if family is Season or layer.kind not in family.kinds:  # these need a series, or plain values
            continue
        plan = fitted(name, Scene({"main": layer}))
        # A new layer each time, since a layer keeps its span and its covariance.
        spent = seconds(
            lambda plan=plan, layer=layer: plan.compute(Scene({"main": layer.with_planes(layer.planes)})), 3
        )
        yield name, len(plan.selected), f"{quad.valid.size / 1e6 / spent:,.1f}"


def beside_polsartools(scene: Scene, out: Path) -> Iterator[tuple[str, ...]]:
    theirs, layer = peer("polsartools_features.py", FOLDER), scene.layers["main"]
    plans = {name: fitted(name, scene) for name in ("cloude", "freeman", "yamaguchi")}
    plans["refined-lee"] = fitted("elements", scene).model_copy(update={"speckle": FILTERS["refined-lee"]()})
    for name, plan in plans.items():

        def file_to_file(plan: FeaturePlan = plan) -> None:
            source = open_scene(FOLDER)
            write_features(out, plan.units, source.shape, source.georeference, feature_windows(plan, source))

        files = seconds(file_to_file)
        memory = seconds(lambda plan=plan: plan.compute(Scene({"main": layer.with_planes(layer.planes)})))
        yield name, f"{theirs[name]:.2f}", f"{files:.3f}", f"{theirs[name] / files:.0f}x", f"{memory:.3f}"


if __name__ == "__main__":
    whole = open_scene(FOLDER).read()
    table("Feature families", ("Family", "Features", "Megapixels a second"), families(whole))
    with tempfile.TemporaryDirectory() as scratch:
        headings = ("Step", "polsartools, s", "polcover, s", "Ratio", "Of which computing, s")
        table("Beside polsartools, from files to files", headings, beside_polsartools(whole, Path(scratch) / "out.h5"))
