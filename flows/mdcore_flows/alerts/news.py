"""What an alert can report: the problems that a run found, and those that have ended."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mdcore_flows.checks.drift import DRIFT_CHECKS
from mdcore_flows.checks.gate import Check
from mdcore_flows.errors import BAD_INPUT, SERVICE_FAILED, RunTimeoutError, exit_status
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_result import RunResult

_FAILED = "failed"
# An error's own words may quote a cell, so they stay in the ledger and the log.
_CAUSES = {
    BAD_INPUT: "The run stopped on bad input",
    SERVICE_FAILED: "The warehouse or another service failed",
}
_NOT_PUBLISHED = "Nothing was published; any earlier tables stay in place."
_OUTCOMES = {
    "published": "New tables were published.",
    "skipped": "Nothing changed, so the published tables stay.",
    "checked": "The table was only checked.",
    "rejected": _NOT_PUBLISHED,
    "failed": _NOT_PUBLISHED,
}


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong. `words` describes it.

    An alert reports it if its `when` lists any of the `occasions`, such as "drift".
    """

    words: str
    occasions: Sequence[str] = ()
    report: str | None = None

    @property
    def blocks(self) -> bool:
        return "warning" not in self.occasions


@dataclass(frozen=True)
class News:
    """The problems that a run found, and the lines that end its message.

    A problem's key is its check's name, a space, and its column. A number is added if that repeats.
    A finding has its incident in place of a column, since its columns may change while it lasts.

    If the run stopped early, `reached` names the checks that ran. None means that all of them did.
    `echoes` has the keys of problems that only repeat what a finding says. They start no alert.
    """

    problems: Mapping[str, Problem]
    footer: Sequence[str]
    reached: frozenset[str] | None = None
    echoes: frozenset[str] = frozenset()

    def shows_ended(self, key: str) -> bool:
        """Whether an earlier problem is over: its check ran again and did not find it."""
        was_tested = self.reached is None or key.partition(" ")[0] in self.reached
        return was_tested and key not in self.problems


def failure(words: str, footer: Sequence[str] = ()) -> News:
    return News({_FAILED: Problem(words, [_FAILED])}, footer, frozenset())


def all_clear(footer: str) -> News:
    return News({}, [footer])


def news_of_run(job: Job, result: RunResult, error: BaseException | None = None) -> News:
    problems, seen, echoes = {}, Counter[str](), set()
    incidents = {f"{finding.alert_message}.": finding.incident_id for finding in result.findings}
    for check in result.checks:
        # A suite may put several limits on one column, and each is a problem of its own.
        seen[key := f"{check.name} {check.column or ''}"] += 1
        if not check.passed:
            occasions = ["rejected" if check.blocks else "warning"]
            occasions += ["drift"] * check.name.startswith(DRIFT_CHECKS)
            key += f" #{seen[key]}" * (seen[key] > 1)
            if check.message in incidents:
                key = f"{check.name} {incidents[check.message]}"
            problems[key] = Problem(check.message, occasions, result.report)
            if _is_echo(check, result):
                echoes.add(key)
    if error:
        problems[_FAILED] = Problem(_error_summary(error), [_FAILED])
    # Before a run starts, only the job's name is known.
    footer = [f"{'Table' if result.run_id else 'Job'}: {result.name}"]
    if not job.monitor:
        footer.append(_OUTCOMES[result.status])
    elif result.status != "failed":
        footer.append(_OUTCOMES["checked"])
    footer += [f"Run: {result.run_id}"] * bool(result.run_id)
    footer += [f"Report: {result.report}"] * bool(result.report)
    stopped_early = error is not None or result.status == "rejected"
    reached = frozenset(check.name for check in result.checks) if stopped_early else None
    return News(problems, footer, reached, frozenset(echoes))


def _is_echo(check: Check, result: RunResult) -> bool:
    """As a rise goes on, the whole table drifts too. That is news only if it blocks more."""
    failed = [own for own in result.checks if own.name == "period_gaps" and not own.passed]
    if not failed or check.blocks > failed[0].blocks:
        return False
    risen = {name for f in result.findings if f.status == "open" for name in f.columns}
    return check.name == "drift_pattern" or (
        check.name == "drift_missing_share" and check.column in risen
    )


def _error_summary(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "The run was interrupted or cancelled."
    if isinstance(error, RunTimeoutError):
        return "The run passed its time-out."
    status = exit_status(error)
    return (
        f"{_CAUSES.get(status, 'The run met an internal error')} (exit status {status}). "
        "The error is in the command's output, or in Prefect's UI."
    )
