"""Running R code on frames, for the benchmarks that compare with mice and Amelia."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import polars as pl


def has_package(name: str) -> bool:
    command = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(code: str, frame: pl.DataFrame, threads: int = 1) -> tuple[pl.DataFrame, str]:
    """The code finds the frame in `data`, and leaves one in `result`. Also returns its output."""
    with tempfile.TemporaryDirectory() as folder:
        frame.write_csv(Path(folder, "data.csv"))
        script = (
            'data <- read.csv("data.csv", na.strings = "", stringsAsFactors = TRUE)\n'
            f'set.seed(1)\n{code}\nwrite.csv(result, "result.csv", row.names = FALSE, na = "")'
        )
        Path(folder, "peer.R").write_text(script)
        done = subprocess.run(
            ["Rscript", "peer.R"],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": str(threads)},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(done.stderr.strip()[-300:])
        return pl.read_csv(Path(folder, "result.csv"), infer_schema_length=None), done.stdout
