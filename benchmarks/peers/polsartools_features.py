"""Time polsartools on a copy of a T3 folder: the median of three runs of each step, after one to warm up."""

import json
import shutil
import statistics
import sys
import tempfile
import timeit

import polsartools

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(sys.argv[1], f"{scratch}/scene/T3", copy_function=shutil.copyfile)
        steps = {
            "cloude": lambda: polsartools.h_a_alpha_fp(folder, win=1, max_workers=2),
            "freeman": lambda: polsartools.freeman_3c(folder, win=1, max_workers=2),
            "yamaguchi": lambda: polsartools.yamaguchi_4c(folder, win=1, max_workers=2),
            "refined-lee": lambda: polsartools.filter_refined_lee(folder, win=7, max_workers=2),
        }
        times = {name: statistics.median(timeit.repeat(step, number=1, repeat=4)[1:]) for name, step in steps.items()}
    print("\n" + json.dumps(times))
