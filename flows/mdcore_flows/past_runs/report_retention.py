"""Deleting old runs' reports."""

from pathlib import Path

from mdcore import Event
from mdcore_connectors.storage.run_series import RunSeries
from mdcore_flows.alerts.state import load_open_problems
from mdcore_flows.job.options import RetentionOptions


def data_docs_path(report: Path) -> Path:
    return report.with_name(f"{report.stem}_checks.html")


def prune_reports(
    series: RunSeries, retention: RetentionOptions, just_written: str = ""
) -> list[Event]:
    """Delete the reports of runs whose tables were pruned. Returns a warning if that fails.

    The newest report stays (for a monitor, the newest `monitor_reports`), and so does any that an
    open alert points to. `just_written` is the id of a run whose report the ledger lacks as yet.
    """
    ledger, runs = series.destination.ledger, series.runs()
    # Only a file named after its own run is deleted: a skipped run points to another run's report,
    # and a path from the ledger could be anything.
    written = [
        run
        for run in runs
        if run.run_id == just_written or str(run.report).endswith(f"_{run.run_id}.html")
    ]
    old = written[retention.monitor_reports if series.monitor else 1 :]
    expired = [run for run in old if run.pruned_at and Path(str(run.report)).exists()]
    if not expired:
        return []
    named = {problem.report for problem in load_open_problems(ledger, runs[0]).problems.values()}
    for path in (Path(str(run.report)) for run in expired if run.report not in named):
        try:
            data_docs_path(path).unlink(missing_ok=True)
            path.unlink(missing_ok=True)
        except OSError as error:
            message = f"The old report {path} could not be deleted: {error.strerror}."
            return [Event("report_not_pruned", message, severity="warning")]
        ledger.forget_report(str(path))
    return []
