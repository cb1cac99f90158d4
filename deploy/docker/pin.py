"""Write serve.txt and train.txt from the versions installed here, which should have passed the tests."""

import tomllib
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

HERE = Path(__file__).parent
TRAINING_ONLY = {"onnx", "pooch", "pyogrio", "scikit-learn", "scipy", "shapely", "skl2onnx", "threadpoolctl"}
TRAINING_EXTRAS = ("dask", "parquet", "zarr")


def closure(wanted: Iterable[str]) -> set[str]:
    pins, seen, pending = set(), set(), [Requirement(text) for text in wanted]
    while pending:
        requirement = pending.pop()
        name = canonicalize_name(requirement.name)
        pins.add(f"{name}=={metadata.version(name)}")
        for extra in {"", *requirement.extras} - {extra for known, extra in seen if known == name}:
            seen.add((name, extra))
            needs = map(Requirement, metadata.requires(name) or ())
            pending += [need for need in needs if not need.marker or need.marker.evaluate({"extra": extra})]
    return pins


if __name__ == "__main__":
    project = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]
    everything, extras = project["dependencies"], project["optional-dependencies"]
    serve = closure([text for text in everything if Requirement(text).name not in TRAINING_ONLY] + extras["s3"])
    train = closure(everything + [text for extra in TRAINING_EXTRAS for text in extras[extra]]) - serve
    for target, pins in {"serve": serve, "train": train}.items():
        (HERE / f"{target}.txt").write_text("# Written by `make pins`.\n" + "".join(f"{pin}\n" for pin in sorted(pins)))
