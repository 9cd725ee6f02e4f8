"""Do intervals hold on a two-level table, and on an autocorrelated panel with outages?

    python benchmarks/structured_coverage.py [--replications N] [--only mdcore|peers] [DESIGN ...]

mdcore gets no options. R's peers are told the entity and the time, and get the terms that the true
model needs. Every completed table goes through the same estimators, whose errors allow for the
entities, and then through Rubin's rules.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl
from r_peers import has_package, run_r

import mdcore
from mdcore.data.columns import blanked

M = 10
ENTITIES = 40
Estimate = tuple[float, float]  # With its variance.


def two_level(rng: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Groups of 5 to 20. x, y and the groups' own z all have gaps, which follow the complete w."""
    entity = np.repeat(np.arange(ENTITIES), rng.integers(5, 21, ENTITIES))
    z, usual_x, level = rng.normal(size=(3, ENTITIES))[:, entity]
    w, own_x, noise = rng.normal(size=(3, len(entity)))
    x = 0.7 * usual_x + 0.5 * w + own_x
    y = 1 + 0.5 * x + 0.5 * z + 0.4 * usual_x + 0.7 * level + 0.5 * w + noise
    truth = pl.DataFrame({"school": entity + 101, "z": z, "w": w, "x": x, "y": y})
    lost = {
        "y": rng.random(len(y)) < 1 / (1 + np.exp(1 - w)),
        "x": rng.random(len(y)) < 1 / (1 + np.exp(1.6 + w)),
        "z": (rng.random(ENTITIES) < 0.1)[entity],
    }
    return truth.with_columns(blanked(truth[n], cells) for n, cells in lost.items()), truth


def panel(rng: np.random.Generator, periods: int = 60) -> tuple[pl.DataFrame, pl.DataFrame]:
    """AR(1) series of 0.8. Outages of 6 periods on average take x and y, and y loses 10% more."""
    paths = rng.normal(size=(2, ENTITIES, periods))
    for t in range(1, periods):
        paths[..., t] = 0.8 * paths[..., t - 1] + 0.6 * paths[..., t]
    entity, period = np.repeat(np.arange(ENTITIES), periods), np.tile(np.arange(periods), ENTITIES)
    x = paths[0].ravel()
    y = 1 + 0.5 * x + 0.5 * rng.normal(size=ENTITIES)[entity] + 0.01 * period + paths[1].ravel()
    truth = pl.DataFrame({"store": entity + 101, "week": period + 1, "x": x, "y": y})
    outage = np.zeros(len(y), dtype=bool)
    for start in rng.integers(len(y), size=len(y) // 24):
        outage[start : start + rng.geometric(1 / 6)] = True
    lost = {"x": outage, "y": outage | (rng.random(len(y)) < 0.1)}
    return truth.with_columns(blanked(truth[n], cells) for n, cells in lost.items()), truth


def _entities(table: pl.DataFrame) -> np.ndarray:
    return table[:, 0].to_numpy().astype(int) - 101


def _means(table: pl.DataFrame, name: str) -> np.ndarray:
    return np.bincount(_entities(table), table[name].to_numpy()) / np.bincount(_entities(table))


def _within(table: pl.DataFrame, name: str) -> np.ndarray:
    return table[name].to_numpy() - _means(table, name)[_entities(table)]


def _first_coefficient(response: np.ndarray, design: np.ndarray, groups: np.ndarray) -> Estimate:
    """By least squares. Its variance is the jackknife's, over the groups."""
    gram, pull = design.T @ design, design.T @ response
    without = [
        np.linalg.solve(gram - design[own].T @ design[own], pull - design[own].T @ response[own])[0]
        for own in (groups == k for k in range(ENTITIES))
    ]
    return np.linalg.solve(gram, pull)[0], (ENTITIES - 1) * np.var(without)


def mean(table: pl.DataFrame) -> Estimate:
    return _first_coefficient(table["y"].to_numpy(), np.ones((table.height, 1)), _entities(table))


def slope_within(first: str, second: str) -> Callable[[pl.DataFrame], Estimate]:
    def estimate(table: pl.DataFrame) -> Estimate:
        design = np.column_stack([_within(table, first), _within(table, second)])
        return _first_coefficient(_within(table, "y"), design, _entities(table))

    return estimate


def entity_effect(table: pl.DataFrame) -> Estimate:
    design = np.column_stack([_means(table, "z"), _means(table, "x"), np.ones(ENTITIES)])
    return _first_coefficient(_means(table, "y"), design, np.arange(ENTITIES))


def autocorrelation(table: pl.DataFrame, holed: pl.DataFrame) -> float:
    """Of y within its series, over the neighbouring rows of which one or both were filled."""
    y, is_gap = _within(table, "y"), holed["y"].is_null().to_numpy()
    pairs = np.flatnonzero((is_gap[1:] | is_gap[:-1]) & (np.diff(_entities(table)) == 0))
    return float(np.corrcoef(y[pairs], y[pairs + 1])[0, 1])


@dataclass(frozen=True)
class Design:
    make: Callable[[np.random.Generator], tuple[pl.DataFrame, pl.DataFrame]]
    estimands: dict[str, tuple[Callable[[pl.DataFrame], Estimate], float]]
    peer: str
    packages: Sequence[str]
    r_code: str  # Turns the frame `one` into a list of completed frames.


DESIGNS = {
    "two-level": Design(
        two_level,
        {
            "mean": (mean, 1.0),
            "slope within": (slope_within("x", "w"), 0.5),
            "entity effect": (entity_effect, 0.5),
        },
        "mice 2l.pan",
        ["mice", "pan"],
        # Type 3 adds a predictor's group means.
        f"""p <- rbind(school = 0, z = c(-2, 0, 1, 1, 1), w = 0, x = c(-2, 1, 3, 0, 3),
                       y = c(-2, 1, 3, 3, 0)); colnames(p) <- rownames(p)
        how <- c("", "2lonly.norm", "", "2l.pan", "2l.pan")
        mice::complete(mice::mice(one, {M}, how, p, printFlag = FALSE), "all")""",
    ),
    "panel": Design(
        panel,
        {
            "mean": (mean, 1.295),
            "slope within": (slope_within("x", "week"), 0.5),
            "trend": (slope_within("week", "x"), 0.01),
        },
        "Amelia",
        ["Amelia"],
        f"""Amelia::amelia(one, {M}, p2s = 0, ts = "week", cs = "store", polytime = 1,
            intercs = TRUE, lags = c("x", "y"), leads = c("x", "y"),
            empri = 0.01 * nrow(one))$imputations""",
    ),
}


def by_r(design: Design, frames: Sequence[pl.DataFrame]) -> list[list[pl.DataFrame]]:
    code = f"""fill <- function(one) {{ {design.r_code} }}
    result <- do.call(rbind, lapply(split(data[-ncol(data)], data$run), function(one)
        do.call(rbind, lapply(fill(one), as.data.frame))))"""
    stacked = pl.concat(frame.with_columns(run=k) for k, frame in enumerate(frames))
    done, tables, start = run_r(code, stacked)[0], [], 0
    for frame in frames:
        tables.append(list(done.slice(start, M * frame.height).iter_slices(frame.height)))
        start += M * frame.height
    return tables


def report(name: str, design: Design, runs: list[list[pl.DataFrame]], holed: Sequence) -> None:
    cells = []
    for estimator, true in design.estimands.values():
        terms = [
            mdcore.pool_estimates(
                *zip(*map(estimator, own), strict=True), complete_df=ENTITIES - 1
            )[0]
            for own in runs
        ]
        covered = np.mean([term.low < true < term.high for term in terms])
        bias = np.mean([term.estimate for term in terms]) / true - 1
        width = np.mean([term.high - term.low for term in terms])
        cells.append(f"{covered:.1%}, bias {bias:+.1%}, width {width:.3g}")
    if design.make is panel:
        pairs = zip(runs, holed, strict=True)
        cells.append(f"{np.mean([autocorrelation(own[0], frame) for own, frame in pairs]):.3f}")
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def main(replications: int, names: Sequence[str], only: str | None) -> None:
    for name in names:
        design = DESIGNS[name]
        made = [design.make(np.random.default_rng(seed)) for seed in range(replications)]
        holed, truths = zip(*made, strict=True)
        headers = [*design.estimands, *["autocorrelation"] * (design.make is panel)]
        print(f"\n| {name} |", " | ".join(headers), "|")
        report("no gaps", design, [[truth] for truth in truths], holed)
        if only != "peers":
            ours = [list(mdcore.impute(frame, m=M, seed=k)) for k, frame in enumerate(holed)]
            report("mdcore", design, ours, holed)
        if only != "mdcore" and all(map(has_package, design.packages)):
            report(design.peer, design, by_r(design, holed), holed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--replications", type=int, default=400)
    parser.add_argument("--only", choices=["mdcore", "peers"])
    arguments = parser.parse_args()
    main(arguments.replications, arguments.designs, arguments.only)
