"""Point the stable names at this run's tables, all at once."""

from dataclasses import dataclass, replace
from pathlib import Path

from mdcore_flows.datasets.frames import as_events
from mdcore_flows.integrations.dbt import no_views_for_dbt, write_dbt_sources
from mdcore_flows.past_runs.history import publish_staged
from mdcore_flows.report.example_sql import pooling_sql
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.analyse import Analysed
from mdcore_flows.steps.check import Checked


@dataclass(frozen=True, kw_only=True)
class Published(StepRecord):
    names: tuple[str, ...]
    example_sql: str | None  # Pools a mean over the published tables.

    def added_to_result(self, result: RunResult) -> RunResult:
        return replace(result, tables=self.names)


def perform(run: RunContext, checked: Checked, analysed: Analysed) -> Published:
    tables, publication, m = checked.tables, run.publication, checked.tables.layout.m
    if run.export:  # Logged at once, since the provenance file lists the run's events.
        notes = run.export.stage(publication.destination.tables(run.recorder.row))
        run.recorder.log("publish", as_events(notes))
    publish_staged(publication, run.export, run.recorder.row)
    run.recorder.mark_published()
    example_sql = None
    if run.export and run.job.dbt_sources:
        run.recorder.log("dbt", [no_views_for_dbt(Path(run.job.dbt_sources))])
    if not run.export:
        if run.job.dbt_sources:
            path, stored_name = Path(run.job.dbt_sources), tables.db.stored_name
            run.recorder.log("dbt", write_dbt_sources(path, run.views(m), stored_name))
        means = analysed.analyses[0].terms if analysed.analyses else ()
        example_sql = pooling_sql(publication.view("long"), tables.layout, means, tables.db)
    names = run.stable_names(m)
    more = f" and {len(names) - 1} more" * (len(names) > 1)
    return Published(summary=f"{names[0]}{more}.", names=names, example_sql=example_sql)
