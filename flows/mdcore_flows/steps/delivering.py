"""The steps that publish a run and tell people of it."""

from dataclasses import replace
from pathlib import Path

from mdcore import Event
from mdcore_flows.alerts.alerter import Alerter
from mdcore_flows.alerts.news import news_of_run
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.integrations.dbt import write_dbt_sources
from mdcore_flows.past_runs.history import provenance
from mdcore_flows.past_runs.report_retention import data_docs_path, prune_reports
from mdcore_flows.report.example_sql import pooling_sql
from mdcore_flows.report.html import report_stem, write_run_report
from mdcore_flows.run.context import Run


def publish(run: Run) -> str:
    m = run.tables.layout.m
    if run.export:
        run.log("publish", as_events(run.export.stage(run.tables)))
    run.publication.publish(run.row)
    run.row = replace(run.row, status="published")
    if run.export:
        run.export.commit(m, provenance(run.publication.destination, run.id))
    run.add(status="published", tables=run.stable_names(m))
    if run.job.dbt_sources and not run.export:
        run.log("dbt", write_dbt_sources(Path(run.job.dbt_sources), run.publication.views(m)))
    return f"{run.result.tables[0]} and {m} more."


def _example_sql(run: Run) -> str | None:
    if run.result.status != "published" or run.export:
        return None
    means = run.result.analyses[0].terms
    return pooling_sql(run.publication.view("long"), run.tables.layout, means, run.target.backend)


def report(run: Run) -> str:
    retention = run.job.retention
    run.log("prune", as_events(run.series.prune(retention.good_runs, retention.failed_runs)[1]))
    run.release_file()
    try:
        path = report_stem(run.result, run.job.report_dir).with_suffix(".html")
        docs = data_docs_path(path).resolve()
        run.gate.write_data_docs(docs, run.id)
        run.add(data_docs=str(docs))
        path = write_run_report(run.result, run.shown, run.past, _example_sql(run), path)
    except OSError as error:  # The tables are already published or refused, and stay so.
        message = f"The report could not be written: {error}. Check `report_dir`."
        run.log("report", [Event("report_not_written", message, severity="warning")])
        return message
    run.save(report=str(path))
    run.add(report=str(path))
    run.log("prune reports", prune_reports(run.series, retention))
    return str(path)


def notify(run: Run) -> str:
    run.emit_lineage()
    news = news_of_run(run.result)
    run.log("notify", Alerter.of_job(run.job).tell_of_run(news, run.ledger, run.row))
    return f"{len(news.problems)} problems were found."
