"""Send the lineage event, and the alerts for problems that began or ended."""

from mdcore_flows.alerts.alerter import Alerter
from mdcore_flows.alerts.news import news_of_run
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord


def perform(run: RunContext) -> StepRecord:
    run.emit_lineage()
    news = news_of_run(run.recorder.result)
    events = Alerter.of_job(run.job).tell_of_run(news, run.ledger, run.recorder.row)
    return StepRecord(summary=f"{len(news.problems)} problems were found.", events=events)
