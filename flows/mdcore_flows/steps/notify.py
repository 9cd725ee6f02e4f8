"""Send the lineage event and any alerts, and bring the page over all jobs up to date."""

from mdcore_flows.alerts.alerter import Alerter
from mdcore_flows.alerts.news import news_of_run
from mdcore_flows.report.overview import update_overview
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord


def perform(run: RunContext) -> StepRecord:
    run.emit_lineage()
    news = news_of_run(run.job, run.recorder.result)
    events = Alerter.of_job(run.job).tell_of_run(news, run.ledger, run.recorder.row)
    events += update_overview(run.job, run.recorder.result, news)
    return StepRecord(summary=f"{len(news.problems)} problems were found.", events=events)
