"""How often 95% intervals hold the truth, after a table has grown tenfold in 25 nights.

python benchmarks/growing_coverage.py [REPLICATIONS [DESIGN ...]]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))  # The tests play the same nights.

from mdcore.numeric.threads import usable_cores
from tests.growing_tables import TRUTH, replicate

# The last night's rows, the share of gaps, the method, the customers, and when fills are kept.
DESIGNS = {
    "few_gaps": (3000, 0.1, "auto", 0, "if covered"),
    "many_gaps": (3000, 0.3, "auto", 0, "if covered"),
    "customers": (3000, 0.15, "auto", 400, "if covered"),
    "half_missing": (3000, 0.5, "em", 0, "if covered"),
    "half_missing_never_redrawn": (3000, 0.5, "em", 0, "always"),
}

if __name__ == "__main__":
    replications, *names = sys.argv[1:] or ["500"]
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name in names or DESIGNS:
            found = pool.map(partial(replicate, *DESIGNS[name]), range(1, int(replications) + 1))
            *shares, redraws = np.mean(list(found), axis=0)
            covered = ", ".join(
                f"{term} {share:.1%}" for term, share in zip(TRUTH, shares, strict=True)
            )
            print(f"{name}: {covered}; {redraws:.1f} full redraws", flush=True)
