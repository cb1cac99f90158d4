"""The cache of compiled kernels."""

import os
import subprocess
import sys

import numpy as np
import pytest

from polcover.registry.store import Registry
from polcover.training.publishing import publish
from tests.support import ONE_DATE_RECIPES, cautious_recipe, scene_of, train_on

# This lists the kernels that are in memory after `polcover compile`, and then those that serving adds.
SERVE_AFTER_COMPILING = """
import gc, io, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from polcover.api.app import create_app
from polcover.api.catalogue import Catalogue
from polcover.api.settings import Settings
from polcover.cli import polcover

def compiled():
    kernels = [kernel for kernel in gc.get_objects() if isinstance(kernel, Dispatcher) and kernel.stats.cache_path]
    return {f"{kernel.__name__}{signature}" for kernel in kernels for signature in kernel.signatures}

polcover(["compile"], standalone_mode=False)
before = compiled()
assert len(before) > 20
settings = Settings(registry=sys.argv[1])
client = create_app(settings, Catalogue(settings)).test_client()
for name in sys.argv[3:]:
    for query in ("", "&smoothing=0", "&smoothing=1&outputs=picture,confidence", "&smoothing=30&probability_bits=8"):
        with open(sys.argv[2], "rb") as tile:
            assert client.post(f"/v1/models/{name}/classify?matrix=T3{query}", data=tile.read()).status_code == 200
sys.exit("\\n".join(sorted(compiled() - before)) or 0)
"""


def test_after_compile_serving_each_built_in_recipe_compiles_nothing(landscape, tmp_path):
    tile, labels = landscape
    sparse = labels * (np.random.default_rng(0).random(labels.shape) < 0.02)
    for name in ONE_DATE_RECIPES:
        publish(train_on(scene_of(tile), sparse, cautious_recipe(name, tmp_path)), name, Registry(tmp_path))
    np.save(tmp_path / "tile.npy", np.tile(tile, (3, 2, 1, 1)))
    command = [sys.executable, "-c", SERVE_AFTER_COMPILING, tmp_path, tmp_path / "tile.npy", *ONE_DATE_RECIPES]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr


ONE_KERNEL = """
import resource, sys
import numpy as np
from polcover.matrices import mix
if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))
print(mix(np.ones((2, 1, 1), "f4"), np.array([[1, 2]])).item())
"""


def run_kernel(cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", ONE_KERNEL, *arguments], env=environment, capture_output=True, text=True
    )
    assert done.stdout.endswith("3.0\n"), done.stderr
    return done


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_filled_again(tmp_path, pattern):
    run_kernel(tmp_path)
    [file] = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:50])
    assert "data saved" in run_kernel(tmp_path).stdout
    assert "data loaded" in run_kernel(tmp_path).stdout


def test_a_cache_that_takes_no_more_is_named_and_the_kernel_still_runs(tmp_path):
    assert f"cannot write the kernel cache in {tmp_path}" in run_kernel(tmp_path, "full").stderr
