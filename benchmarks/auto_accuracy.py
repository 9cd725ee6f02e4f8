"""Hide cells of real tables, and score `auto` beside each method and R's mice at its defaults.

python benchmarks/auto_accuracy.py
"""

import numpy as np
import polars as pl
from public_tables import as_polars
from r_peers import has_package, run_r

import mdcore
from mdcore.data.columns import blanked
from mdcore.imputation.holdout.scores import fair_score, marginal_score

TABLES = [
    *("palmerpenguins/penguins", "datasets/airquality", "MASS/Pima.te", "MASS/Boston"),
    *("datasets/quakes", "ISLR/Auto", "AER/CPS1985", "carData/SLID", "ggplot2/diamonds"),
    *("carData/TitanicSurvival", "ISLR/Carseats", "MASS/crabs"),
]
METHODS = {
    "auto": {},
    "em": {"method": "em"},
    "pmm": {"method": "mice"},
    "linear": {"method": "mice", "model": "linear"},
    "cart": {"method": "mice", "model": "cart"},
    "hotdeck": {"method": "hotdeck"},
}
MOST_ROWS, SHARE, REPEATS = 2000, 0.15, 3
M = 10  # The fair score does not depend on m, but its noise does.
R_CODE = f'result <- mice::complete(mice::mice(data, {M}, printFlag = FALSE), "long")[names(data)]'


def complete_table(name: str) -> pl.DataFrame:
    frame = as_polars(*name.split("/")).drop("rownames").drop_nulls()
    frame = frame.sample(min(frame.height, MOST_ROWS), seed=0)
    roles = {column.name: column.role for column in mdcore.profile(frame).columns}
    kept = [
        series.cast(pl.Float64) if roles[series.name] == "number" else "l" + series.cast(pl.String)
        for series in frame
        if roles[series.name] == "number" or series.n_unique() <= 10
    ]
    return pl.DataFrame([series.alias(f"c{j}") for j, series in enumerate(kept)])


def relative_score(truth: pl.DataFrame, frame: pl.DataFrame, tables: list[pl.DataFrame]) -> float:
    """The mean over columns of the fair score, as a share of that of a draw from the column."""
    ratios = []
    for name, dtype in truth.schema.items():
        is_text, gaps = dtype == pl.String, frame[name].is_null().to_numpy()
        columns = [truth[name], *(table[name] for table in tables)]
        if is_text:
            columns = [c.cast(pl.Enum(truth[name].unique().sort())).to_physical() for c in columns]
        true, *draws = (column.cast(pl.Float64).to_numpy() for column in columns)
        score = fair_score(np.column_stack(draws)[gaps], true[gaps], is_text).mean()
        if np.isfinite(score):  # R leaves a collinear column empty.
            ratios.append(score / marginal_score(true[~gaps], true[gaps], is_text).mean())
    return float(np.mean(ratios))


def main() -> None:
    names, rows = [*METHODS, *["R mice"] * has_package("mice")], []
    print("| Table |", " | ".join(names), "| auto chose |")
    for table in TABLES:
        truth, scores, chosen = complete_table(table), [], []
        for seed in range(REPEATS):
            rng = np.random.default_rng(seed)
            frame = pl.DataFrame([blanked(s, rng.random(len(s)) < SHARE) for s in truth])
            results = [
                mdcore.impute(frame, m=M, seed=seed, **options) for options in METHODS.values()
            ]
            chosen.append(results[0].options.model or results[0].method)
            completed = [list(imputed) for imputed in results]
            if "R mice" in names:
                completed.append(list(run_r(R_CODE, frame)[0].iter_slices(frame.height)))
            scores.append([relative_score(truth, frame, tables) for tables in completed])
        rows.append(np.mean(scores, axis=0))
        print(
            f"| {table} |",
            " | ".join(f"{s:.3f}" for s in rows[-1]),
            f"| {' '.join(chosen)} |",
            flush=True,
        )
    means = np.array(rows)
    print("| mean |", " | ".join(f"{s:.3f}" for s in means.mean(axis=0)), "| |")
    excess = means[:, 0] / means[:, 1 : len(METHODS)].min(axis=1) - 1
    print(f"auto is {excess.mean():+.1%} from each table's own best method, on average.")


if __name__ == "__main__":
    main()
