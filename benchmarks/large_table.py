"""How time and memory grow with the rows.

    python benchmarks/large_table.py [engine | orders | limited [ROWS]]

`engine` imputes `tall` in memory, and `orders` runs the whole job with its defaults; each at
200,000 and at 2 million rows. `limited` runs the whole job on 20 million rows of `tall` in 2 GB.
"""

import sys
import tempfile
from pathlib import Path

import duckdb
import numpy as np
import whole_job
import workloads
from measuring import measured
from timed_command import time_impute

import mdcore

SIZES = (200_000, 2_000_000)
SLICE = 1_000_000


def engine() -> None:
    for method, options in (("em", {}), ("mice", {"sweeps": 5})):
        mdcore.impute(workloads.tall(2000)[0], method, **options)
        seconds = []
        for rows in SIZES:
            frame = workloads.tall(rows)[0]
            found = measured(mdcore.impute, frame, method, seed=1, **options)
            fills = sum(
                v.estimated_size() for own in found.value.fills.values() for v in own.values
            )
            seconds.append(found.seconds)
            ratio = (found.peak_bytes - fills) / frame.estimated_size()
            print(
                f"{method}, {rows:,} rows: {found.seconds:.1f} s, "
                f"peak {ratio:.1f} × the table + fills"
            )
            del found
        print(f"{method}: time grew {seconds[1] / seconds[0]:.1f}-fold")


def write_tall(path: Path, rows: int) -> None:
    """The columns and gaps of `tall`, a slice at a time."""
    loadings, rng = np.random.default_rng(1).normal(size=(4, 20)), np.random.default_rng(2)
    with duckdb.connect(path) as connection:
        for start in range(0, rows, SLICE):
            size = min(SLICE, rows - start)
            values = rng.normal(size=(size, 4)) @ loadings + rng.normal(size=(size, 20))
            connection.register(
                "part", workloads.with_gaps(values, workloads.tall_gaps(values, rng))[0]
            )
            connection.execute(
                "INSERT INTO tall FROM part" if start else "CREATE TABLE tall AS FROM part"
            )


def orders() -> None:
    """A run on 300 rows shows what does not depend on the rows."""
    case = whole_job.CASES["orders"]
    fixed, small, large = runs = [case.run(case.table(rows)) for rows in (300, *SIZES)]
    for rows, run in zip((300, *SIZES), runs, strict=True):
        print(f"{rows:,} rows: {run}")
    for what in ("seconds", "peak_bytes"):
        least, less, more = (getattr(run, what) for run in (fixed, small, large))
        beyond = (more - least) / (less - least)
        print(f"{what}: {more / less:.1f}-fold, and {beyond:.1f}-fold beyond the smallest run")


def limited(rows: int = 20_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_tall(Path(folder, "tall.duckdb"), rows)
        flags = ["--table", "tall", "--layout", "compact", "--memory-limit", "2GB"]
        print(f"{rows:,} rows: {time_impute(['tall.duckdb', *flags], folder)}")


if __name__ == "__main__":
    parts = {"engine": engine, "orders": orders, "limited": limited}
    for name in sys.argv[1:2] or parts:
        parts[name](*map(int, sys.argv[2:]))
