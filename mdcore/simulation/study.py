"""Running every combination of a study's options."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import polars as pl

from mdcore.displayable import Displayable
from mdcore.numeric.threads import one_thread
from mdcore.simulation.designs import DESIGNS
from mdcore.simulation.power import power_findings
from mdcore.simulation.replications import replicate
from mdcore.simulation.study_findings import Finding, Setting
from mdcore.simulation.study_options import Kind, StudyOptions


@dataclass(frozen=True)
class Study(Displayable):
    """What a simulation found, as `study` returns it.

    Its tests reject at the 5% level, and its intervals are 95% intervals.

    Attributes:
        kind: What was studied: `"coverage"`, `"little"`, `"bhep"` or `"power"`.
        rows: How many rows each simulated table had.
        m: How many imputations of each table were asked for.
        seed: The seed that repeats the study.
        findings: A record for each combination and measure. `data`, `correlation`, `mechanism`,
            `missing` and `method` name the combination. `value` is the `measure` averaged over
            the `replications` that gave one, and `error` is the standard error of that average.

    Example:
        >>> import mdcore
        >>> found = mdcore.study(methods="mean", mechanisms="mcar", rows=50, replications=2)
        >>> isinstance(found, mdcore.Study)
        True
        >>> found.kind, [finding.measure for finding in found.findings[:3]]
        ('coverage', ['mean_bias', 'mean_coverage', 'mean_width'])
    """

    _section = "study"

    kind: Kind
    rows: int
    m: int
    seed: int
    findings: tuple[Finding, ...]

    def to_frame(self) -> pl.DataFrame:
        """Give the findings as a table.

        Returns:
            A Polars frame with a row for each finding, and a column for each of its fields.

        Example:
            >>> import mdcore
            >>> found = mdcore.study(kind="little", rows=50, replications=2)
            >>> found.to_frame().select("mechanism", "measure", "replications").rows()
            [('mcar', 'rejected', 2), ('mar', 'rejected', 2)]
        """
        return pl.DataFrame(self.findings, infer_schema_length=None)


def run_study(
    asked: StudyOptions,
    table: pl.DataFrame | None,
    processes: int,
    progress: Callable[[float], None] | None,
) -> Study:
    """Measure every combination of the resolved options, on samples of `table` if there is one."""
    data = ["normal"] if asked.kind == "power" or table is not None else asked.data
    lists: list[Any] = [data, asked.correlations, asked.mechanisms, asked.missing, asked.methods]
    settings = [Setting(*combination) for combination in product(*lists)]
    # A design has correlations of its own, so one run of it is enough.
    settings = [s for s in settings if s.data not in DESIGNS or s.correlation == lists[1][0]]
    findings: list[Finding] = []
    with ExitStack() as stack:
        spread: Any = map
        if min(processes, len(settings)) > 1:
            pool = ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"))
            stack.callback(pool.shutdown, cancel_futures=True)
            spread = pool.map
        for done, found in enumerate(spread(partial(_measure, asked, table), settings), 1):
            findings += found
            if progress:
                progress(done / len(settings))
    if table is not None:
        findings = [replace(finding, data="table", correlation=None) for finding in findings]
    findings = [replace(f, correlation=None) if f.data in DESIGNS else f for f in findings]
    return Study(asked.kind, asked.rows or 0, asked.m or 0, asked.seed, tuple(findings))


def _measure(options: StudyOptions, table: pl.DataFrame | None, setting: Setting) -> list[Finding]:
    with one_thread():
        return (
            power_findings(setting, options)
            if options.kind == "power"
            else replicate(setting, options, table)
        )
