"""`auto`'s time on two tables with structure, beside that of another checkout of mdcore.

    python benchmarks/auto_speed.py [CHECKOUT]

Each time is of one call with m = 5, in a new process, after a call on a small part of the table.
A larger table can need more compiled code, so this checkout has a run first that is not counted.
"""

import os
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

from structured import CASES, orders, with_gaps

TABLES = {
    "orders": replace(CASES["orders"], load=partial(orders, 200_000)),
    "weather": CASES["weather"],
}


def seconds_here(name: str) -> float:
    import mdcore

    frame = with_gaps(TABLES[name])[0]
    mdcore.impute(frame.head(1000), m=2, seed=1)
    start = time.perf_counter()
    mdcore.impute(frame, m=5, seed=1)
    return time.perf_counter() - start


def seconds_in(checkout: str, name: str) -> float:
    command, settings = [sys.executable, __file__, "--table", name], {"PYTHONPATH": checkout}
    return float(subprocess.check_output(command, env=os.environ | settings))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--table"]:
        print(seconds_here(sys.argv[2]))
        sys.exit()
    for table in TABLES:
        seconds_in("", table)
        ours, *others = (seconds_in(checkout, table) for checkout in ["", *sys.argv[1:]])
        beside = "".join(f"; {own:.1f} s there, {own / ours:.1f} times as long" for own in others)
        print(f"{table}: {ours:.1f} s{beside}", flush=True)
