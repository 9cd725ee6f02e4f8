"""The replications of a study: draw a table, remove values, apply a method and measure."""

from collections.abc import Callable, Iterator, Sequence
from itertools import starmap

import numpy as np
import polars as pl

from mdcore.data.columns import read_table
from mdcore.goodness_of_fit.calibrated import calibrated_bhep
from mdcore.imputation.frame_imputation import impute_frame
from mdcore.pooling.analysis import pool_fits
from mdcore.profiling.complete_rows import bhep_of_complete_rows
from mdcore.profiling.little import little_test
from mdcore.simulation.populations import GapMechanism, Population
from mdcore.simulation.short_forms import method_options
from mdcore.simulation.study_findings import Finding, Setting, average
from mdcore.simulation.study_options import UNIMPUTED, StudyOptions

Measures = dict[str, float | None]
Measure = Callable[[pl.DataFrame, int], Measures]
_LEVEL = 0.05


def incomplete_tables(
    setting: Setting, options: StudyOptions, population: Population
) -> Iterator[tuple[pl.DataFrame, int]]:
    """Yield each replication's table with its gaps, and a seed for imputing it.

    Every method gets the same tables, so that a difference between methods is not luck of the draw.
    """
    removal = GapMechanism(population, setting.mechanism, setting.missing)
    for replication in range(options.replications or 0):
        rng = np.random.default_rng([options.seed, replication])
        frame = population.sample(options.rows or 0, rng)
        if setting.method != "full":
            frame = removal.with_gaps(frame, rng)
        yield frame, int(rng.integers(2**62))


def replicate(setting: Setting, options: StudyOptions, table: pl.DataFrame | None) -> list[Finding]:
    population = Population(setting.data, setting.correlation, table)
    measure = _MEASURES[options.kind](setting.method, options, population)
    return averages(
        setting, list(starmap(measure, incomplete_tables(setting, options, population)))
    )


def averages(setting: Setting, results: Sequence[Measures]) -> list[Finding]:
    return [
        average(setting, name, np.array([r[name] for r in results], float)) for name in results[0]
    ]


def judge(
    tables: Sequence[pl.DataFrame], population: Population, truth: Sequence[float]
) -> Measures:
    """The bias, coverage and width of the estimates pooled over completed tables."""
    names, fits = population.measures, list(map(population.analyse, tables))
    found: Measures = {}
    for name, true, own in zip(names, truth, zip(*fits, strict=True), strict=True):
        (term,) = pool_fits([name], [*own, own[0]], 1 - _LEVEL)
        low, high = term.low, term.high
        found[f"{name}_bias"] = None if term.estimate is None else term.estimate - true
        found[f"{name}_coverage"] = low is not None and high is not None and low <= true <= high
        found[f"{name}_width"] = None if low is None or high is None else high - low
    return found


def _coverage(method: str, options: StudyOptions, population: Population) -> Measure:
    known = population, population.truth()
    if method in UNIMPUTED:
        return lambda frame, _: judge([frame.drop_nulls()], *known)
    asked = method_options(method, options.m or 1)

    def measure(frame: pl.DataFrame, seed: int) -> Measures:
        seeded = asked.model_copy(update={"seed": seed, "batch_rows": options.batch_rows})
        return judge(list(impute_frame(frame, seeded)), *known)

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
