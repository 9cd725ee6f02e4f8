"""How time and memory grow: the engine in memory, then the whole job past the memory limit.

python benchmarks/large_table.py [growth | job [ROWS]]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import workloads
from measuring import measured

import mdcore

SLICE = 1_000_000


def growth() -> None:
    for method, options in (("em", {}), ("mice", {"sweeps": 5})):
        mdcore.impute(workloads.tall(2000)[0], method, **options)
        seconds = []
        for rows in (200_000, 2_000_000):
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


def job(rows: int = 20_000_000) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, __file__, "write", folder, str(rows)], check=True)
        flags = ["--table", "tall", "--layout", "compact", "--memory-limit", "2GB", "--seed", "1"]
        command = [sys.executable, "-m", "mdcore_flows", "impute", "tall.duckdb", *flags]
        start = time.perf_counter()
        process = subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)
        for line in process.stderr or ():
            resident = int(
                Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
            )
            print(
                f"{time.perf_counter() - start:5.0f} s, peak {resident * 1024 / 1e9:.2f} GB: "
                f"{line.strip()}",
                flush=True,
            )
        _, status, usage = os.wait4(process.pid, 0)
        print(
            f"Exit status {status}, {time.perf_counter() - start:.0f} s, "
            f"{usage.ru_utime + usage.ru_stime:.0f} s of processor time, "
            f"peak {usage.ru_maxrss * 1024 / 1e9:.2f} GB"
        )
        with duckdb.connect(Path(folder, "tall.duckdb")) as connection:
            print(
                json.loads(connection.execute("SELECT plan FROM mdcore_runs").fetchall()[0][0])[
                    "settings"
                ]
            )


if __name__ == "__main__":
    what, *rest = sys.argv[1:] or ["both"]
    if what == "write":
        write_tall(Path(rest[0], "tall.duckdb"), int(rest[1]))
    if what in ("job", "both"):
        job(*map(int, rest))
    if what in ("growth", "both"):
        growth()
