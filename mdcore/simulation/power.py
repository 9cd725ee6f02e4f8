"""How often BHEP detects data that are not normal, after imputation (Aleksić).

The test is calibrated once for each method and share missing, not for each table.
"""

from dataclasses import replace

import numpy as np

from mdcore.events import EventLog
from mdcore.goodness_of_fit.calibrated import imputed_tables
from mdcore.imputation.request import Request
from mdcore.numeric.arrays import Floats
from mdcore.profiling.bhep import bhep_statistic
from mdcore.simulation.many_pairs import impute_pairs
from mdcore.simulation.populations import simulate
from mdcore.simulation.short_forms import method_options
from mdcore.simulation.study_findings import Finding, Setting, average
from mdcore.simulation.study_options import UNIMPUTED, StudyOptions

_BATCH_ROWS = 100_000
_FEWEST_COMPLETE = 5
_FEWEST_REJECTIONS = 10


def power_findings(null: Setting, options: StudyOptions) -> list[Finding]:
    """How often the test rejects for each of the distributions in `options.data`.

    The critical value comes from normal tables with the same correlation, gaps and method. A
    mixture is run with both signs of the correlation, and is left out if that is 0.
    """
    calibration = _statistics(null, options, 0)
    critical = np.quantile(calibration, 0.95)
    naive = _statistics(replace(null, method="full"), options, 1)
    alpha = average(null, "calibrating_alpha", naive > critical)
    if np.count_nonzero(naive > critical) < _FEWEST_REJECTIONS:
        alpha = replace(alpha, value=None, error=None)
    findings = [average(null, "naive_size", calibration > np.quantile(naive, 0.95)), alpha]
    for data in options.data:
        signs = ((1, -1) if null.correlation else ()) if data.startswith("mixture") else (1,)
        for sign in signs:
            setting = replace(null, data=data, correlation=sign * null.correlation)
            findings.append(average(setting, "power", _statistics(setting, options, 2) > critical))
    return findings


def _statistics(setting: Setting, options: StudyOptions, stream: int) -> Floats:
    """The BHEP statistic of each replication. Each `stream` has its own random numbers."""
    rng, rows = np.random.default_rng([options.seed, stream]), options.rows or 0
    count, parts = options.replications or 0, []
    for size in np.diff([*range(0, count, max(_BATCH_ROWS // rows, 1)), count]):
        tables = simulate(setting.data, setting.correlation, (size, rows), rng)
        if setting.method != "full":
            gaps = rng.random(tables.shape) < setting.missing
            gaps[(~gaps.any(axis=2)).sum(axis=1) < _FEWEST_COMPLETE, :_FEWEST_COMPLETE] = False
            tables[gaps] = np.nan
        parts.append(_imputed_statistics(tables, setting.method, options, rng))
    return np.concatenate(parts)


def _imputed_statistics(
    tables: Floats, method: str, options: StudyOptions, rng: np.random.Generator
) -> Floats:
    if method in UNIMPUTED:
        complete, statistics = np.asarray(~np.isnan(tables).any(axis=2)), np.empty(len(tables))
        for rows in np.unique(counts := complete.sum(axis=1)):
            alike = counts == rows
            statistics[alike] = bhep_statistic(tables[alike][complete[alike]].reshape(-1, rows, 2))
        return statistics
    asked = method_options(method, options.m or 1).model_copy(update={"sweeps": 5})
    if (completed := impute_pairs(tables, asked)) is None:
        request = Request(asked, np.random.SeedSequence(int(rng.integers(2**62))), EventLog())
        completed = np.concatenate([imputed_tables(table, request) for table in tables])
    return np.asarray(bhep_statistic(completed).reshape(len(tables), -1).mean(axis=1))
