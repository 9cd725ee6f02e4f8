"""Prune old runs, and write this one's report."""

from dataclasses import dataclass, replace

from mdcore import Event
from mdcore_connectors.storage.ledger import RunRow
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.past_runs.report_retention import data_docs_path, prune_reports
from mdcore_flows.report.html import Values, report_stem, write_run_report
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.impute import Filled
from mdcore_flows.steps.profile import Profiled, SourceChecked
from mdcore_flows.steps.publish import Published


@dataclass(frozen=True, kw_only=True)
class Reported(StepRecord):
    path: str | None = None
    data_docs: str | None = None

    def added_to_result(self, result: RunResult) -> RunResult:
        return replace(result, report=self.path, data_docs=self.data_docs)

    def added_to_row(self, row: RunRow) -> RunRow:
        return replace(row, report=self.path)


def perform(
    run: RunContext, profiled: SourceChecked, filled: Filled | None, published: Published | None
) -> Reported:
    """A run that was rejected, or that only monitors, has no later records."""
    retention, data_docs = run.job.retention, None
    _, notes = run.series.prune(retention.good_runs, retention.failed_runs)
    run.recorder.log("prune", as_events(notes))
    run.release_file()
    try:
        path = report_stem(run.recorder.result, run.job.report_dir).with_suffix(".html")
        run.gate.write_data_docs(docs := data_docs_path(path).resolve(), run.id)
        data_docs = str(docs)
        path = write_run_report(
            replace(run.recorder.result, data_docs=data_docs),
            filled.preview if filled else None,
            profiled.past,
            published.example_sql if published else None,
            path,
            bool(run.job.monitor),
            _values(run, profiled),
        )
    except OSError as error:  # The tables are already published or refused, and stay so.
        message = f"The report could not be written: {error}. Check `report_dir`."
        event = Event("report_not_written", message, severity="warning")
        return Reported(summary=message, events=[event], data_docs=data_docs)
    events = prune_reports(run.series, retention, just_written=run.id)
    return Reported(summary=str(path), events=events, path=str(path), data_docs=data_docs)


def _values(run: RunContext, profiled: SourceChecked) -> Values:
    if not run.job.report_values:
        return "withheld"
    return "drawn" if isinstance(profiled, Profiled) and profiled.dataset.is_whole else "in_batches"
