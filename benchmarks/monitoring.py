"""What `monitor: counts` costs, beside the one aggregate query that it cannot do without.

    python benchmarks/monitoring.py DATABASE [ROWS]

DATABASE is `duckdb`, or the URL of an empty PostgreSQL database. The table is that of nights.py.
The bare query is written by hand and sent by the driver, on a connection that is already open. The
job is whole: it connects, checks, and writes its ledger and its reports. Start-up is left out by
running both once before they are timed in turn.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir, closing
from statistics import median

from nights import Shop

from mdcore_flows import run_job

REPEATS = 7


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(shop: Shop, names: list[str], segments: list[str]) -> None:
    keys = ", ".join(["CAST(ordered_at AS DATE)", *segments])
    counts = ", ".join(f"count({name})" for name in names)
    query = f"SELECT {keys}, count(*), {counts} FROM orders GROUP BY {keys}"
    job = {
        "name": f"by {segments}",
        "source": {"url": shop.url, "table": "orders"},
        "state": "state.duckdb" if shop.is_file else {},
        "monitor": "counts",
        "checks": {"periods": {"time": "ordered_at", "segments": segments, "severity": "warn"}},
    }

    def bare() -> float:
        with closing(shop.connect()) as connection:
            return seconds(lambda: connection.execute(query).fetchall())

    pairs = [(bare(), seconds(lambda: run_job(job))) for _ in range(REPEATS + 1)]
    alone, whole = (median(times) for times in zip(*pairs[1:], strict=True))
    print(
        f"| {', '.join(['day', *segments])} | {alone:.2f} s | {whole:.2f} s | {whole / alone:.2f}× "
        f"| {pairs[0][1]:.1f} s |",
        flush=True,
    )


def main(database: str, rows: int) -> None:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shop = Shop(database, rows, nights=0)
        names, shop.frame = shop.frame.columns, None
        shop.sql("CHECKPOINT" if shop.is_file else "VACUUM ANALYZE orders")
        print("| counted by | bare query | job | ratio | first job |\n|---|--:|--:|--:|--:|")
        for segments in ([], ["segment", "country"]):
            compare(shop, names, segments)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 20_000_000)
