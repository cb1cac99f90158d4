"""The trials: their data, folds and scores.

A trial is a function of a seed that returns folds. A fold is (chips to train on, chips to test on).
"""

import os
import sys
from collections.abc import Iterable
from pathlib import Path

ROOT = Path(__file__).parents[2]
DOWNLOADS = Path(os.environ.get("POLCOVER_TEST_DATA") or ROOT / "data")
_BESIDE = ROOT.parent / "shared" / "data"
DATA = _BESIDE if _BESIDE.is_dir() and not DOWNLOADS.is_dir() else DOWNLOADS
# The data of these trials has no origin from which `make data` could fetch it.
_UNLISTED = {"terramesh": "terramesh", "myanmar": "series/myanmar"}
_UNLISTED |= dict.fromkeys(("france", "france-gaps", "rapeseed"), "series/fields")


def with_data(trials: Iterable[str]) -> list[str]:
    """Those whose data is there. Each of the others is skipped with its reason."""
    names = list(trials)
    absent = [name for name in names if name in _UNLISTED and not (DATA / _UNLISTED[name]).is_dir()]
    for name in absent:
        print(f"{name} is skipped: {DATA / _UNLISTED[name]} is absent, and has no listed origin.", file=sys.stderr)
    return [name for name in names if name not in absent]
