"""AQI-36: hourly PM2.5 at 36 Beijing stations, filled with no options, as a wide and a long table.

    python benchmarks/air_quality.py FOLDER [wide|long]

FOLDER holds pm25_ground.csv and pm25_missing.csv, by Yi, Zheng and others (2016), as they are in
the repository LMZZML/PriSTI. The score is the mean absolute error of the median of the draws, on
the cells of March, June, September and December that the first file has and the second lacks.
"""

import sys
import time
from pathlib import Path

import numpy as np
import polars as pl

import mdcore

M = 10
TESTED_MONTHS = [3, 6, 9, 12]


def read(path: Path) -> pl.DataFrame:
    frame = pl.read_csv(path, infer_schema=False)
    return frame.select(
        pl.col("datetime").str.to_datetime("%Y/%m/%d %H:%M:%S"),
        pl.exclude("datetime").cast(pl.Float64),
    )


def as_long(wide: pl.DataFrame) -> pl.DataFrame:
    return wide.unpivot(index="datetime", variable_name="station", value_name="pm25")


def main(folder: Path, shapes: list[str]) -> None:
    truth, wide = read(folder / "pm25_ground.csv"), read(folder / "pm25_missing.csv")
    true, long = as_long(truth)["pm25"], as_long(wide)
    is_tested = long["datetime"].dt.month().is_in(TESTED_MONTHS)
    cells = is_tested & true.is_not_null() & long["pm25"].is_null()

    def error(tables: list[pl.DataFrame]) -> float:
        draws = [table["pm25"].filter(cells).to_numpy() for table in tables]
        return float(np.abs(np.median(draws, axis=0) - true.filter(cells).to_numpy()).mean())

    line = pl.exclude("datetime").interpolate().forward_fill().backward_fill()
    print(f"{cells.sum():,} cells; interpolation {error([as_long(wide.with_columns(line))]):.2f}")
    for shape in shapes:
        start = time.perf_counter()
        tables = list(mdcore.impute(wide if shape == "wide" else long, m=M, seed=1))
        seconds = time.perf_counter() - start
        found = error([as_long(table) for table in tables] if shape == "wide" else tables)
        print(f"{shape}: {found:.2f}, {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] or ["wide", "long"])
