"""Test for normality, and pool the job's analyses over the completed tables."""

from dataclasses import dataclass, replace

from mdcore import AnalysisOptions, Baselines, Event, ImputeOptions, Normality, Pooled
from mdcore.backend import (
    Completed,
    baselines_of,
    is_tailored,
    normality_of,
    pool_completed,
    sentences,
)
from mdcore_flows.checks.quality import information_rules
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot
from mdcore_flows.steps.store import Stored

# The calibration imputes many tables, so a run gives each one short imputation of a sample.
_BRIEF = {"m": 1, "sweeps": 2, "burn_in": 20, "tolerance": 1e-3}
CALIBRATIONS = 99
_CALIBRATED_ROWS = 300  # The test of complete rows takes as many, so one simulation serves both.
_MOST_BASELINE_ROWS = 100_000
_MOST_BASELINE_COLUMNS = 30


@dataclass(frozen=True, kw_only=True)
class Analysed(StepRecord):
    normality: Normality | None = None
    analyses: tuple[Pooled, ...] = ()
    baselines: Baselines | None = None

    def added_to_result(self, result: RunResult) -> RunResult:
        return replace(
            result, normality=self.normality, analyses=self.analyses, baselines=self.baselines
        )

    def result_rows(self) -> LedgerRows:
        return ledger_rows.analysis_rows(self.normality, self.analyses)


def perform(run: RunContext, snapshot: Snapshot, profiled: Profiled, stored: Stored) -> Analysed:
    imputed, sample = stored.imputed, profiled.dataset.sample
    completed = snapshot.rows.completed(stored.tables, sample, imputed)
    run.release_file()
    numbers, brief = sample.quantities(None, ""), _brief(imputed.options)
    normality = normality_of(numbers, brief, 1.0, CALIBRATIONS, _CALIBRATED_ROWS, imputed.seed)
    baselines, table = None, profiled.dataset.all_rows(_MOST_BASELINE_ROWS)
    if table and 0 < len(numbers) <= _MOST_BASELINE_COLUMNS:
        baselines = baselines_of(table, numbers)
    return replace(pool_analyses(run, completed), normality=normality, baselines=baselines)


def _brief(options: ImputeOptions) -> ImputeOptions:
    """A tailored model would be chosen anew for each simulated table, so matching stands in.

    The test stays valid, since the real rows and the simulated ones are imputed in the same way.
    """
    model = "pmm" if is_tailored(options.model) else options.model
    return options.model_copy(update={**_BRIEF, "model": model})


def pool_analyses(run: RunContext, completed: Completed) -> Analysed:
    job = run.job
    analyses = (
        _unasked(completed, AnalysisOptions()),
        *(pool_completed(completed, analysis) for analysis in job.analyses),
    )
    if completed.imputed.fit_test and not job.analyses:
        analyses += (_unasked(completed, AnalysisOptions(model="odds_ratio")),)
    rules = information_rules(analyses, job.checks, not job.ignore_absent_columns)
    return Analysed(
        summary=f"{sum(len(pooled.terms) for pooled in analyses):,} estimates pooled.",
        events=list(dict.fromkeys(event for pooled in analyses for event in pooled.events)),
        checks=run.gate.validate(list(rules)),
        analyses=analyses,
    )


def _unasked(completed: Completed, analysis: AnalysisOptions) -> Pooled:
    """No job key can give this analysis a `cluster`, so a warning would never go away."""
    pooled = pool_completed(completed, analysis)

    def softened(event: Event) -> Event:
        if event.code != "rows_not_independent":
            return event
        message = f"{sentences.analysis(pooled)} take the rows as independent. {event.message}"
        return replace(event, message=message, severity="info")

    return replace(pooled, events=tuple(map(softened, pooled.events)))
