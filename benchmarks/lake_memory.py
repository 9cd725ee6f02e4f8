"""Peak memory of reading and describing tables that are far larger than the memory limit.

python benchmarks/lake_memory.py [ROWS [CASE ...]]
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import polars as pl

SLICE = 1_000_000
CSV_SHARE = 5  # Text is slow to parse, so the CSV file has a fifth of the rows.
CASES = {
    "folder": "read orders",
    "sorted": "read orders order_id",
    "delta": "read delta",
    "parquet": "read orders.parquet",
    "csv": "read orders.csv",
    "profile": "mdcore profile orders --json",
    "normality": "mdcore normality orders --json",
}


def write_tables(rows: int) -> None:
    from deltalake import convert_to_deltalake

    rng, size = np.random.default_rng(1), 0
    for number, start in enumerate(range(0, rows, SLICE)):
        values = rng.normal(size=(SLICE, 1)) + rng.normal(size=(SLICE, 10))
        values[:, :3][rng.random((SLICE, 3)) < 0.1] = np.nan
        frame = pl.DataFrame(values.round(4), [f"x{j}" for j in range(10)]).fill_nan(None)
        frame = frame.with_columns(
            order_id=pl.Series((np.arange(SLICE) + start) * 7919 % 1_000_000_007),
            shop=pl.Series(["north", "south", "east"]).gather(rng.integers(3, size=SLICE)),
        )
        path, size = Path(f"orders/batch={number}/a.parquet"), size + frame.estimated_size()
        frame.write_parquet(path, compression="snappy", mkdir=True)
        Path("delta").mkdir(exist_ok=True)
        os.link(path, f"delta/{number}.parquet")
        if start < rows // CSV_SHARE:
            with Path("orders.csv").open("ab") as file:
                frame.write_csv(file, include_header=not start)
    pl.scan_parquet("delta/*.parquet").sink_parquet("orders.parquet", compression="snappy")
    convert_to_deltalake("delta")
    text = Path("orders.csv").stat().st_size
    print(
        f"{rows:,} rows take {size / 1e9:.1f} GB in memory. The CSV file has {text / 1e9:.2f} GB."
    )


def read(url: str, *key: str) -> None:
    """Take the chunks as a run's snapshot does."""
    from mdcore_flows.job.options import SourceOptions
    from mdcore_flows.job.source_opening import open_source, source_location

    options = SourceOptions(url=url, key=list(key))
    with ExitStack() as stack:
        source = open_source(options, source_location(options), stack)
        print(sum(chunk.height for chunk in source.chunks(source.describe())))


def peak_bytes(words: list[str], folder: str, output: int | None = subprocess.DEVNULL) -> int:
    start = ["-m", "mdcore_flows"] if words[0] == "mdcore" else [__file__, words[0]]
    process = subprocess.Popen([sys.executable, *start, *words[1:]], cwd=folder, stdout=output)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(words)} failed.")
    return usage.ru_maxrss * 1024


def main(rows: str = "40000000", *cases: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        peak_bytes(["write", rows], folder, output=None)
        for case in cases or CASES:
            peak = peak_bytes(CASES[case].split(), folder)
            print(f"{case}: peak {peak / 1e9:.2f} GB", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", count]:
            write_tables(int(count))
        case ["read", *words]:
            read(*words)
        case words:
            main(*words)
