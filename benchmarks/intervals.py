"""How often `auto`'s 95% intervals hold the truth, when several columns have gaps.

    python benchmarks/intervals.py three ROWS REPLICATIONS
    python benchmarks/intervals.py designs ROWS REPLICATIONS [METHOD ...]

`three` has a straight, a skewed and a curved column. Each loses about 28% of its values, more where
the complete column `a` is high. `designs` runs those of `mdcore study`, under MAR and strong MAR.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import polars as pl
from scipy.special import expit

import mdcore
from mdcore.data.columns import blanked
from mdcore.numeric.threads import one_thread, usable_cores
from mdcore.simulation.designs import DESIGNS, MEASURES

# Given the group, the logarithm of spend is normal, with a variance of 0.68² + 0.24² + 0.5².
TRUTH = {
    "b": 0.45,
    "spend": np.exp(1 + 0.09 * np.arange(4) + (0.68**2 + 0.24**2 + 0.5**2) / 2).mean(),
    "y": 0.5 + 0.5 * 0.45,
}


def three_columns(rows: int, seed: int) -> list[tuple[bool, float]]:
    """For each mean, whether its interval held it, and its error in standard errors."""
    rng = np.random.default_rng(seed)
    a, group = rng.normal(size=rows), rng.integers(4, size=rows)
    b = 0.6 * a + 0.3 * group + rng.normal(0, 0.8, rows)
    spend = np.exp(1 + 0.5 * a + 0.3 * b + rng.normal(0, 0.5, rows))
    y = a**2 / 2 + b / 2 + a * (group == 2) + rng.normal(size=rows)
    frame = pl.DataFrame({"a": a, "g": [f"g{k}" for k in group], "b": b, "spend": spend, "y": y})
    lost = {name: rng.random(rows) <= expit(1.2 * a - 1.2) for name in TRUTH}
    with one_thread():
        holed = frame.with_columns(blanked(frame[name], own) for name, own in lost.items())
        pooled = mdcore.pool(mdcore.impute(holed, seed=seed))
    terms = [(pooled[name], mean) for name, mean in TRUTH.items()]
    return [(t.low < mean < t.high, (t.estimate - mean) / t.std_error) for t, mean in terms]


def print_three(rows: int, replications: int) -> None:
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        found = list(pool.map(partial(three_columns, rows), range(1, replications + 1)))
    for name, (covered, bias) in zip(TRUTH, np.mean(found, axis=0), strict=True):
        print(f"{name}: {covered:.1%} of {replications}, off by {bias:+.2f} standard errors")


def print_designs(rows: int, replications: int, methods: list[str]) -> None:
    study = mdcore.study(
        data=list(DESIGNS),
        mechanisms=["mar", "strong_mar"],
        methods=methods,
        rows=rows,
        replications=replications,
        processes=usable_cores(),
    )
    covered: dict[str, list[str]] = {}
    for own in study.findings:
        if own.measure.endswith("coverage"):
            key = f"{own.data}, {own.mechanism}, {own.method}"
            covered.setdefault(key, []).append(f"{100 * own.value:.0f}")
    print("| |", " | ".join(MEASURES), "|")
    for key, values in covered.items():
        print(f"| {key} | {' | '.join(values)} |")


if __name__ == "__main__":
    part, rows, replications, *methods = sys.argv[1:]
    if part == "three":
        print_three(int(rows), int(replications))
    else:
        print_designs(int(rows), int(replications), methods or ["auto"])
