"""The steps of a run, and their order. Each may be repeated, and says in a line what it did."""

from collections.abc import Callable

from mdcore_flows.run.context import Run
from mdcore_flows.steps.delivering import notify, publish, report
from mdcore_flows.steps.imputing import choose, impute, store
from mdcore_flows.steps.judging import analyse, check
from mdcore_flows.steps.reading import profile, snapshot

STEPS: dict[str, Callable[[Run], str]] = {
    step.__name__: step
    for step in (snapshot, profile, choose, impute, store, check, analyse, publish, report, notify)
}


def is_due(step: str, run: Run) -> bool:
    status = run.result.status
    return status == "running" or step == "notify" or (step == "report" and status != "skipped")
