"""Removing values from a table, and measuring what the public functions make of it."""

from collections.abc import Callable

import numpy as np
import polars as pl

from mdcore.goodness_of_fit.calibrated import calibrated_bhep
from mdcore.goodness_of_fit.complete_rows import bhep_of_complete_rows
from mdcore.imputation.frames import impute
from mdcore.pooling.analysis import pool_fits
from mdcore.profiling.little import little_test
from mdcore.simulation.findings import Finding, Setting, average
from mdcore.simulation.options import UNIMPUTED, StudyOptions, method_options
from mdcore.simulation.populations import Population, Removal, analyse
from mdcore.table.columns import blanked, read_table

Measures = dict[str, float | None]
_LEVEL = 0.05


def replicate(setting: Setting, options: StudyOptions, table: pl.DataFrame | None) -> list[Finding]:
    """Every method meets the same tables, so that differences between methods are paired."""
    population = Population(setting.data, setting.correlation, table)
    removal = Removal(population, setting.mechanism, setting.missing)
    measure = _MEASURES[options.kind](setting.method, options, population)
    results = []
    for replication in range(options.replications or 0):
        rng = np.random.default_rng([options.seed, replication])
        frame = population.sample(options.rows or 0, rng)
        if setting.method != "full":
            frame = frame.with_columns(blanked(frame["y"], removal.gaps(frame, rng)))
        results.append(measure(frame, int(rng.integers(2**62))))
    return [
        average(setting, name, np.array([r[name] for r in results], float)) for name in results[0]
    ]


Measure = Callable[[pl.DataFrame, int], Measures]


def _coverage(method: str, options: StudyOptions, population: Population) -> Measure:
    truth, is_binary = population.truth(), population.is_binary
    names = ("proportion", "log_odds_ratio") if is_binary else ("mean", "slope")
    asked = None if method in UNIMPUTED else method_options(method, options.m or 1)

    def measure(frame: pl.DataFrame, seed: int) -> Measures:
        if asked:
            tables = list(impute(frame, **asked.model_dump(exclude_defaults=True), seed=seed))
        else:
            tables = [frame.drop_nulls()]
        fits = [analyse(t["y"].to_numpy(), t["x"].to_numpy(), is_binary) for t in tables]
        found: Measures = {}
        for name, true, own in zip(names, truth, zip(*fits, strict=True), strict=True):
            (term,) = pool_fits([name], [*own, own[0]], 1 - _LEVEL)
            low, high = term.low, term.high
            found[f"{name}_bias"] = None if term.estimate is None else term.estimate - true
            found[f"{name}_coverage"] = low is not None and high is not None and low <= true <= high
            found[f"{name}_width"] = None if low is None or high is None else high - low
        return found

    return measure


def _rejects(p_value: float | None) -> float | None:
    return None if p_value is None else p_value <= _LEVEL


def _little(method: str, options: StudyOptions, population: Population) -> Measure:
    return lambda frame, _: {
        "rejected": _rejects(little_test(read_table(frame).quantities(None, "")).p_value)
    }


def _bhep(method: str, options: StudyOptions, population: Population) -> Measure:
    def measure(frame: pl.DataFrame, seed: int) -> Measures:
        columns, count = read_table(frame).quantities(None, ""), options.simulations
        if method in UNIMPUTED:
            return {"rejected": _rejects(bhep_of_complete_rows(columns, seed=seed).p_value)}
        asked = method_options(method, options.m or 1)
        test = calibrated_bhep(columns, asked, 1.0, count, frame.height, seed)
        return {"rejected": _rejects(test.p_value), "naive_rejected": _rejects(test.naive_p_value)}

    return measure


_MEASURES = {"coverage": _coverage, "little": _little, "bhep": _bhep}
