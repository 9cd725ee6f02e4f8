"""The whole command with its defaults, beside that of another checkout of mdcore.

    python benchmarks/whole_job.py [CHECKOUT] [CASE ...]

A time is that of `mdcore impute` in a new process, from its start to its report, on a fresh copy of
the source. The checkouts take turns, and each time is the median of three. A run on a small table
comes first and is not counted, since the first run on a machine compiles.
"""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

import duckdb
import polars as pl
import structured
import workloads

REPEATS = 3
PACKAGES = ("mdcore", "connectors", "flows")
HERE = Path(__file__).parents[1]


def orders(rows: int) -> pl.DataFrame:
    """A tenth of the cells are missing in 13 of the 16 columns."""
    case = replace(structured.CASES["orders"], load=partial(structured.orders, rows))
    return structured.with_gaps(case)[0].sort("order_id")


@dataclass(frozen=True)
class Case:
    file: str
    table: Callable[[int], pl.DataFrame]
    rows: int

    def write(self, folder: Path) -> Path:
        path, frame = folder / self.file, self.table(self.rows)
        if path.suffix == ".csv":
            frame.write_csv(path)
            return path
        with duckdb.connect(path) as connection:
            connection.register("frame", frame)
            connection.execute("CREATE TABLE source AS FROM frame")
        return path


CASES = {
    "small-csv": Case("flights.csv", lambda rows: workloads.flights(rows)[0], 300),
    "small-orders": Case("orders.csv", orders, 300),
    "tall": Case("tall.duckdb", lambda rows: workloads.tall(rows)[0], 1_000_000),
    "orders": Case("orders.duckdb", orders, 200_000),
}


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_bytes: int
    steps: dict[str, float]  # When each step began, in seconds from the start.

    def by_step(self) -> str:
        starts = {"start": 0.0, **self.steps}
        ends = [*list(starts.values())[1:], self.seconds]
        return ", ".join(f"{s} {end - starts[s]:.1f}" for s, end in zip(starts, ends, strict=True))


def run_command(checkout: Path, source: Path, *flags: str) -> Run:
    packages = os.pathsep.join(str(checkout / part) for part in ("", "connectors", "flows"))
    table = ["--table", "source"] * (source.suffix == ".duckdb")
    command = [sys.executable, "-m", "mdcore_flows", "impute", source.name, *table, *flags]
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(source, folder)
        os.sync()  # Or the job would wait for the copy to reach the disk.
        start, steps, said = time.perf_counter(), {}, []
        with subprocess.Popen(
            [*command, "--seed", "1"],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": packages},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
        ) as process:
            for line in process.stderr:
                said.append(line)
                if len(words := line.strip(" .\n").split()) == 1:
                    steps.setdefault(words[0], time.perf_counter() - start)
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError("".join(said))
        return Run(time.perf_counter() - start, 1024 * usage.ru_maxrss, steps)


def compare(name: str, case: Case, checkouts: list[Path]) -> None:
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as other:
        source = case.write(Path(folder))
        small = replace(case, rows=min(case.rows, 5000)).write(Path(other))
        for checkout in checkouts:
            for package in PACKAGES:  # As an installation does.
                compileall.compile_dir(checkout / package, quiet=1)
            run_command(checkout, small)
        turns = [[run_command(checkout, source) for checkout in checkouts] for _ in range(REPEATS)]
    print(f"{name}, {case.rows:,} rows")
    ours = median(turn[0].seconds for turn in turns)
    for checkout, runs in zip(checkouts, zip(*turns, strict=True), strict=True):
        least, middle, most = sorted(runs, key=lambda run: run.seconds)
        print(
            f"  {checkout.name}: {middle.seconds:.1f} s ({least.seconds:.1f} to "
            f"{most.seconds:.1f}), {middle.seconds / ours:.2f} times ours, "
            f"peak {middle.peak_bytes / 1e9:.2f} GB\n    {middle.by_step()}",
            flush=True,
        )


if __name__ == "__main__":
    others = [Path(word).resolve() for word in sys.argv[1:] if word not in CASES]
    for name in [word for word in sys.argv[1:] if word in CASES] or CASES:
        compare(name, CASES[name], [HERE, *others])
