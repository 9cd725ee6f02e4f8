"""The order of the steps. Each takes the records of earlier ones, so mypy checks that order."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Concatenate, ParamSpec, TypeVar

from mdcore import Event
from mdcore.backend import Trial, renderer
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps import (
    analyse,
    check,
    choose,
    impute,
    monitor,
    notify,
    profile,
    publish,
    report,
    snapshot,
    store,
)
from mdcore_flows.steps.incremental import changed_rows, compare, refit, verdicts, whole_table

_P = ParamSpec("_P")
_Record = TypeVar("_Record", bound=StepRecord)

# What the report is written from. A run that stopped early lacks the later records.
_Outcome = tuple[profile.SourceChecked, impute.Filled | None, publish.Published | None]

Attempt = Callable[[], StepRecord]
# Makes one attempt at a step, given the run's id and the step's name: here, or as a Prefect task.
Caller = Callable[[str, str, Attempt], object]


def call_directly(run_id: str, step: str, attempt: Attempt) -> None:
    attempt()


def run_steps(run: RunContext, call: Caller) -> None:
    do = _StepRunner(run, call)
    outcome = (
        _monitor(do) if run.job.monitor else _incremental(do) if run.job.incremental else _whole(do)
    )
    if outcome:
        do("report", report.perform, *outcome)
    do("notify", notify.perform)


def _monitor(do: "_StepRunner") -> _Outcome:
    look = monitor.count_source if do.run.job.monitor == "counts" else monitor.profile_source
    return do("profile", look), None, None


def _whole(do: "_StepRunner") -> _Outcome | None:
    copied = do("snapshot", snapshot.perform)
    if copied.unchanged:
        return None
    profiled = do("profile", profile.perform, copied)
    if not do.is_running():
        return profiled, None, None
    chosen = do("choose", choose.perform, copied, profiled)
    filled = do("impute", impute.perform, copied, profiled, chosen)
    stored = do("store", store.perform, copied, filled)
    return profiled, filled, _publish_whole(do, copied, profiled, stored)


def _incremental(do: "_StepRunner") -> _Outcome | None:
    compared = do("compare", compare.perform)
    if compared.unchanged:
        return None
    if going_on := compared.continuation:
        profiled = do("profile", changed_rows.profile, going_on)
        return _keep_fills(do, going_on, profiled) if do.is_running() else (profiled, None, None)
    copied = do("snapshot", refit.copy_whole_table, compared)
    profiled = do("profile", profile.perform, copied)
    if not do.is_running():
        return profiled, None, None
    chosen = do("choose", choose.perform, copied, profiled)
    fitted = do("fit", refit.perform, compared, copied, profiled, chosen)
    if fitted.continuation:
        return _keep_fills(do, fitted.continuation, profiled, chosen.choice.trial, fitted.stored)
    filled = do("impute", whole_table.fill, copied, profiled, chosen, fitted)
    stored = do("store", whole_table.store, copied, fitted, filled)
    return profiled, filled, _publish_whole(do, copied, profiled, stored)


def _keep_fills(
    do: "_StepRunner",
    going_on: compare.Continuation,
    profiled: profile.Profiled,
    trial: Trial | None = None,
    new_model: bytes | None = None,
) -> _Outcome:
    filled = do("impute", changed_rows.fill, going_on, profiled, trial)
    do("store", changed_rows.store, filled, new_model)
    checked = do("check", verdicts.check, going_on, profiled, filled)
    return profiled, filled, _publish_if_sound(do, checked, verdicts.analyse)


def _publish_whole(
    do: "_StepRunner", copied: snapshot.Snapshot, profiled: profile.Profiled, stored: store.Stored
) -> publish.Published | None:
    checked = do("check", check.perform, copied, profiled, stored)
    return _publish_if_sound(
        do, checked, lambda run: analyse.perform(run, copied, profiled, stored)
    )


def _publish_if_sound(
    do: "_StepRunner", checked: check.Checked, pool: Callable[[RunContext], analyse.Analysed]
) -> publish.Published | None:
    if not do.is_running():
        return None
    renderer.start_renderer()
    analysed = do("analyse", pool)
    if not do.is_running():
        return None
    do.run.retry_policy.lift()
    return do("publish", publish.perform, checked, analysed)


def attempt_step(run: RunContext, step: str, perform: Callable[[], _Record]) -> _Record:
    run.ledger.require_open(run.id)
    run.progress(step, 0.0)
    with run.workers.during(step):
        record = perform()
    run.recorder.record(step, record)
    run.progress(step, 1.0)
    return record


@dataclass(frozen=True)
class _StepRunner:
    run: RunContext
    call: Caller

    def is_running(self) -> bool:
        """False once the run is skipped, rejected or published, or a monitor has checked."""
        return self.run.recorder.result.status == "running"

    def __call__(
        self,
        step: str,
        perform: Callable[Concatenate[RunContext, _P], _Record],
        *records: _P.args,
        **named: _P.kwargs,
    ) -> _Record:
        """Perform and record a step, and try again after a fault that may pass."""
        run, policy = self.run, self.run.retry_policy
        made: list[_Record] = []

        def attempt() -> _Record:
            made.append(attempt_step(run, step, lambda: perform(run, *records, **named)))
            return made[-1]

        if not self.is_running():
            policy.lift()
        policy.retrying(partial(self.call, run.id, step, attempt))
        notes = [note for db in run.databases for note in db.take_notes()]
        run.recorder.log(f"{step} database", as_events(notes))
        if policy.survived:
            message = f"The step {step} was tried again. {policy.survived.pop()}."
            run.recorder.log(f"{step} retry", [Event("retried", message)])
            policy.survived.clear()
        return made[-1]
