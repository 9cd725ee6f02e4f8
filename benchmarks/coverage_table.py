"""Print the coverage tables of docs/validation.md, with R's mice on the same simulated tables.

python benchmarks/coverage_table.py [normal | binary | hard | batches]
"""

import sys

import numpy as np
import polars as pl
from r_peers import has_package, run_r

import mdcore
from mdcore.numeric.threads import usable_cores
from mdcore.simulation.populations import Population
from mdcore.simulation.replications import averages, incomplete_tables, judge
from mdcore.simulation.study_findings import Finding, Setting
from mdcore.simulation.study_options import StudyOptions

EASY = ["mcar", "mar"]
DECKS = ["hotdeck", "hotdeck:nearest", "hotdeck:sequential"]
# Cases as (data, mechanism), our methods, R's methods, and replications.
TABLES = {
    "normal": (
        [("normal", mechanism) for mechanism in EASY],
        [
            "auto",
            "em",
            "da",
            "mice:linear",
            "mice:bootstrap",
            "monotone:linear",
            "mice:pmm",
            "mice:cart",
            *DECKS,
            "complete_case",
            "mean",
        ],
        ["norm", "pmm"],
        2000,
    ),
    "binary": (
        [("binary", mechanism) for mechanism in EASY],
        ["auto", "mice", "monotone", "loglinear", "lattice", "complete_case", "mean"],
        ["logreg"],
        2000,
    ),
    "hard": (
        [("normal", "strong_mar"), ("skewed", "mar"), ("curved", "mar"), ("normal", "mnar")],
        ["full", "auto", "em", "mice:pmm", "mice:cart"],
        ["norm", "pmm"],
        500,
    ),
}
# With one incomplete column, mice() comes down to one call of its method for each imputation.
R_CODE = """
suppressMessages(library(mice))
result <- do.call(rbind, lapply(split(data, data$table), function(d) {{
  seen <- !is.na(d$y); y <- {response}
  replicate(5, as.numeric(as.character(mice.impute.{method}(y, seen, as.matrix(d["x"])))))
}}))
"""


def in_r(setting: Setting, method: str, replications: int) -> list[Finding]:
    population = Population(setting.data, setting.correlation)
    options = StudyOptions(replications=replications).resolved()
    frames = [frame for frame, _ in incomplete_tables(setting, options, population)]
    stacked = pl.concat(frame.with_columns(table=k) for k, frame in enumerate(frames))
    response = "factor(d$y)" if population.is_binary else "d$y"
    fills = run_r(R_CODE.format(method=method, response=response), stacked)[0].to_numpy()
    ends, results = np.cumsum([frame["y"].null_count() for frame in frames]), []
    for frame, own in zip(frames, np.split(fills, ends[:-1]), strict=True):
        gaps = frame["y"].is_null().arg_true()
        tables = [frame.with_columns(frame["y"].scatter(gaps, values)) for values in own.T]
        results.append(judge(tables, population, population.truth()))
    return averages(setting, results)


def print_table(name: str) -> None:
    cases, methods, r_methods, replications = TABLES[name]
    cells: dict[str, list[str]] = {}
    for data, mechanism in cases:
        options = {"data": data, "mechanisms": mechanism, "replications": replications}
        found = list(mdcore.study(methods=methods, processes=usable_cores(), **options).findings)
        for method in r_methods if has_package("mice") else []:
            found += in_r(
                Setting(data, 0.6, mechanism, 0.3, f"R mice {method}"), method, replications
            )
        for finding in found:
            if finding.measure.endswith("coverage"):
                cells.setdefault(finding.method, []).append(f"{100 * finding.value:.1f}")
    print(f"\n{name}: coverage in % of the mean / the slope, {replications:,} replications")
    print("| Method |", " | ".join(f"{data}, {mechanism}" for data, mechanism in cases), "|")
    for method, values in cells.items():
        pairs = map(" / ".join, zip(values[::2], values[1::2], strict=True))
        print(f"| {method} | {' | '.join(pairs)} |", flush=True)


def print_batches() -> None:
    print("\nbatches of 50 rows, under MAR: coverage in %, and the width against one batch")
    for data, methods in (
        ("normal", ["em", "da", "mice:linear", "mice:pmm"]),
        ("binary", ["mice", "lattice"]),
    ):
        options = {"data": data, "methods": methods, "mechanisms": "mar", "replications": 1000}
        whole, batched = (
            mdcore.study(**options, batch_rows=rows, processes=usable_cores()).findings
            for rows in (None, 50)
        )
        for method in methods:
            own = [(a, b) for a, b in zip(whole, batched, strict=True) if a.method == method]
            covered = (f"{100 * b.value:.1f}" for _, b in own if b.measure.endswith("coverage"))
            widths = (f"{b.value / a.value:.2f}" for a, b in own if b.measure.endswith("width"))
            print(
                f"| {data}, {method} | {' / '.join(covered)} | {' / '.join(widths)} |", flush=True
            )


if __name__ == "__main__":
    if not has_package("mice"):
        print("R's mice is not installed, so its rows are left out.")
    for table in sys.argv[1:] or [*TABLES, "batches"]:
        print_batches() if table == "batches" else print_table(table)
