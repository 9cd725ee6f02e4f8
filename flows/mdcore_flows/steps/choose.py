"""Choose the method."""

from dataclasses import dataclass, replace

from mdcore import ImputeOptions
from mdcore.backend import Choice, choose_method
from mdcore_connectors.storage.ledger import RunRow
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot


@dataclass(frozen=True, kw_only=True)
class Chosen(StepRecord):
    choice: Choice
    options: ImputeOptions  # Naming the chosen method.

    def added_to_result(self, result: RunResult) -> RunResult:
        choice, options = self.choice, self.options
        return replace(
            result,
            method=choice.method,
            reason=choice.reason,
            seed=options.seed,
            m=options.m,
            trial=choice.trial,
        )

    def added_to_row(self, row: RunRow) -> RunRow:
        choice, options = self.choice, self.options
        return replace(
            row, method=choice.method, reason=choice.reason, seed=options.seed, m=options.m
        )

    def result_rows(self) -> LedgerRows:
        return ledger_rows.trial_rows(self.choice.trial)


def perform(run: RunContext, snapshot: Snapshot, profiled: Profiled) -> Chosen:
    run.release_file()
    choice = choose_method(
        profiled.dataset.sample,
        snapshot.options,
        bool(run.job.incremental),
        profiled.gaps.structure,
    )
    summary = f"{choice.method}. {choice.reason}"
    return Chosen(summary=summary, choice=choice, options=choice.applied(snapshot.options))
