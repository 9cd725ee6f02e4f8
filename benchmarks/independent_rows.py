"""`auto` beside R mice's CART, and its best values beside a chain of random forests.

    python benchmarks/independent_rows.py FOLDER [draws | best] [SEEDS]

FOLDER holds CSV files without gaps. Ours are eleven public tables from the benchmark of Grzesiak,
Muller, Josse and Näf (ChristopheMuller/benchmark), in which mice's CART ranks first. Each loses 20%
of its cells completely at random, and every method gets the same gaps. Figures are means over the
seeds of the imputation, and the last line is the geometric mean of the ratios. Lower is better.
"""

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from r_peers import run_r
from scipy.spatial.distance import cdist
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from structured import Case, score

import mdcore
from mdcore.data.columns import blanked

M = 5
MOST_FOREST_SWEEPS = 10
Impute = Callable[[pl.DataFrame, int], Sequence[pl.DataFrame]]


def with_gaps(truth: pl.DataFrame) -> pl.DataFrame:
    rng = np.random.default_rng(1)
    return pl.DataFrame([blanked(column, rng.random(len(column)) <= 0.2) for column in truth])


def energy_distance(truth: pl.DataFrame, completed: pl.DataFrame) -> float:
    """Székely's statistic, on numbers and indicators that are standardised as in the truth."""
    both = pl.concat([truth, completed], how="vertical_relaxed")
    cells = both.to_dummies(pl.selectors.string()).to_numpy().astype(float)
    cells /= cells[: truth.height].std(axis=0, ddof=1) + 1e-12
    true, filled = np.split(cells, 2)
    within = (cdist(true, true).mean() + cdist(filled, filled).mean()) / 2
    return truth.height * (cdist(true, filled).mean() - within)


def of_draws(truth: pl.DataFrame, holed: pl.DataFrame, tables: Sequence[pl.DataFrame]) -> list:
    crps = score(Case(lambda: truth, truth.columns), holed, truth, tables)
    return [np.mean([energy_distance(truth, own) for own in tables]), np.mean([*crps.values()])]


def of_best(truth: pl.DataFrame, holed: pl.DataFrame, tables: Sequence[pl.DataFrame]) -> list:
    """Means over columns, as shares of what the column's mean, or commonest level, would score."""
    squared, absolute = [], []
    for name, dtype in truth.schema.items():
        true, filled = (own[name].filter(holed[name].is_null()) for own in (truth, tables[0]))
        if dtype == pl.String:
            wrong = (true != filled).mean() / max((true != true.mode().sort()[0]).mean(), 1e-9)
            squared, absolute = [*squared, wrong], [*absolute, wrong]
        else:
            errors, plain = (filled - true).to_numpy(), true.to_numpy() - holed[name].mean()
            squared.append(np.linalg.norm(errors) / np.linalg.norm(plain))
            absolute.append(np.abs(errors).sum() / np.abs(plain).sum())
    return [np.mean(squared), np.mean(absolute)]


def r_cart(holed: pl.DataFrame, seed: int) -> list[pl.DataFrame]:
    """Its chains run on both cores."""
    code = (
        f"one <- function(k) mice::complete(mice::mice(data, 1, method = 'cart', printFlag = FALSE,"
        f"remove.collinear = FALSE, seed = {M * seed} + k)); loadNamespace('mice');"
        f"result <- do.call(rbind, parallel::mclapply(1:{M}, one, mc.cores = 2))"
    )
    return list(run_r(code, holed)[0].iter_slices(holed.height))


def forest_chain(holed: pl.DataFrame, seed: int, **settings: object) -> list[pl.DataFrame]:
    """missForest (Stekhoven and Bühlmann 2012): 100 trees, until the fills' change first grows."""
    texts = holed.select(pl.selectors.string()).columns
    levels = {name: pl.Enum(holed[name].drop_nulls().unique().sort()) for name in texts}
    cells = holed.with_columns(holed[n].cast(own).to_physical() for n, own in levels.items())
    cells, is_text = cells.to_numpy().astype(float), np.isin(holed.columns, texts)
    gaps, units = np.isnan(cells), np.nanstd(cells, axis=0) + 1e-12
    for j in range(holed.width):
        seen = cells[~gaps[:, j], j]
        cells[gaps[:, j], j] = np.bincount(seen.astype(int)).argmax() if is_text[j] else seen.mean()
    least = np.inf
    for _ in range(MOST_FOREST_SWEEPS):
        new = cells.copy()
        for j in np.argsort(gaps.sum(axis=0)):
            kind = RandomForestClassifier if is_text[j] else RandomForestRegressor
            forest = kind(100, random_state=seed, n_jobs=-1, **settings)
            others = np.delete(new, j, axis=1)
            forest.fit(others[~gaps[:, j]], new[~gaps[:, j], j])
            new[gaps[:, j], j] = forest.predict(others[gaps[:, j]])
        change = np.where(is_text, new != cells, ((new - cells) / units) ** 2).sum()
        if change >= least:
            break
        cells, least = new, change
    filled = pl.DataFrame(cells, schema=holed.columns, orient="row")
    labels = (own.categories.gather(filled[n].cast(int)).alias(n) for n, own in levels.items())
    return [filled.with_columns(labels)]


# The heading, the judge, our method, and the peer's settings. Its best one counts, table by table.
PARTS: dict[str, tuple[str, Callable, Impute, list[Impute]]] = {
    "draws": (
        "energy distance, CRPS, seconds",
        of_draws,
        lambda holed, seed: list(mdcore.impute(holed, m=M, seed=seed)),
        [r_cart],
    ),
    "best": (
        "root mean square error, absolute error, seconds",
        of_best,
        lambda holed, seed: list(mdcore.impute(holed, best_value=True, seed=seed)),
        [
            partial(forest_chain, max_features="sqrt"),
            partial(forest_chain, max_features=0.6),
            partial(forest_chain, max_features=0.34, min_samples_leaf=5),
        ],
    ),
}


def measure(truth: pl.DataFrame, impute: Impute, judge: Callable, seeds: int) -> np.ndarray:
    holed, found = with_gaps(truth), []
    for seed in range(1, seeds + 1):
        start = time.perf_counter()
        tables = impute(holed, seed)
        seconds = time.perf_counter() - start
        found.append([*judge(truth, holed, tables), seconds])
    return np.mean(found, axis=0)


def compare(folder: Path, part: str, seeds: int) -> None:
    (heading, judge, impute, peers), ratios = PARTS[part], []
    print(f"{part}: {heading}")
    for path in sorted(folder.glob("*.csv")):
        truth = pl.read_csv(path, infer_schema_length=None)
        ours, *theirs = (measure(truth, own, judge, seeds) for own in (impute, *peers))
        peer = np.min(theirs, axis=0)
        ratios.append(ours / peer)
        print(f"  {path.stem}: {ours.round(3)} against {peer.round(3)}", flush=True)
    print("  ratio:", np.exp(np.log(ratios).mean(axis=0)).round(3))


if __name__ == "__main__":
    words = sys.argv[2:]
    for name in [word for word in words if word in PARTS] or PARTS:
        compare(Path(sys.argv[1]), name, int(next(filter(str.isdigit, words), 1)))
