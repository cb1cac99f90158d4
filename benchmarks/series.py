"""The default recipe on Sentinel-1 series, from files as users have them, beside what a good analyst would use.

python -m benchmarks.series [TRIAL ...] [--seeds 1 2 3] [--recipe default]
"""

from collections.abc import Iterator, Sequence

from benchmarks.cases import series, with_data
from benchmarks.cases.chips import pooled_scores
from benchmarks.common import SERIES_SEEDS, table
from benchmarks.forests import even_steps_forest, plain_series_forest
from benchmarks.method import Method
from benchmarks.minirocket import minirocket
from benchmarks.trials import arguments, means, seeds_of

PEERS = {"Plain forest": plain_series_forest, "Forest on even steps": even_steps_forest, "MiniRocket": minirocket}
SCORES = ("overall", "class average", "calibration error", "sure", "right when sure")


def rows(names: Sequence[str], seeds: Sequence[int], method: Method) -> Iterator[tuple[str, ...]]:
    for name in with_data(names):
        trials = [series.TRIALS[name](seed) for seed in seeds_of(name, seeds)]
        ours = means([pooled_scores(folds, method) for folds in trials], SCORES)
        peers = [means([pooled_scores(folds, peer) for folds in trials])[0] for peer in PEERS.values()]
        yield name, *ours, *peers, f"{float(ours[0]) - max(map(float, peers)):+.1f}"


if __name__ == "__main__":
    names, seeds, recipe = arguments(__doc__, series.TRIALS, SERIES_SEEDS)
    headings = ("Trial", *map(str.capitalize, SCORES), *PEERS, "Margin over the best")
    table("Series", headings, rows(names, seeds, Method(recipe)))
