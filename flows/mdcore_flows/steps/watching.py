"""Watching a table by period, and its freshness, which several steps do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta

import polars as pl

from mdcore import Event, InputError
from mdcore.backend import (
    FEWEST_BEFORE,
    EventLog,
    Finding,
    Grouping,
    Periods,
    Tally,
    count_periods,
    find_incidents,
    listed,
)
from mdcore_connectors.errors import SourceError, StatementError
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.gate import Rule
from mdcore_flows.checks.timeliness import TIME_TYPES, freshness_rule, period_rules
from mdcore_flows.datasets.row_counters import RowCounter, SqlCounter
from mdcore_flows.job.check_options import FreshnessOptions
from mdcore_flows.job.options import Job
from mdcore_flows.past_runs.looks import StoredLook, stored_looks, with_findings
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext

_MOST_PAST_FINDINGS = 50


@dataclass(frozen=True)
class Watched:
    rules: Sequence[Rule] = ()
    events: Sequence[Event] = ()
    periods: Periods | None = None
    findings: Sequence[Finding] = ()
    looks: Sequence[StoredLook] = ()  # The earlier runs that watched the same periods.

    def added_to_result(self, result: RunResult) -> RunResult:
        return replace(result, periods=self.periods, findings=tuple(self.findings))

    def result_rows(self) -> LedgerRows:
        return ledger_rows.period_rows(self.periods, self.findings) if self.periods else []


def counter_of(run: RunContext, tables: RunTables) -> SqlCounter:
    return SqlCounter(tables.db, tables.snapshot(), tables.layout.columns, run.job.columns)


def grouping_for(
    job: Job, learned_time: Sequence[str], learned_segments: Sequence[str]
) -> Grouping:
    """What the job names, or else what was learned. It is empty if nothing is to be watched."""
    options = job.checks.periods
    if options is None:
        return Grouping(learned_time, learned_segments if learned_time else ())
    if options.severity == "off":
        return Grouping()
    if not (named := options.time or job.structure.time or learned_time):
        if job.ignore_absent_columns:
            return Grouping()
        raise InputError(
            "No column was found that says when a row happened. Name it in `checks.periods.time`."
        )
    if both := [name for name in options.segments if name in named]:
        raise InputError(
            f"{both[0]} is the time, so it cannot be a segment too. Take it out of "
            "`checks.periods.segments`."
        )
    segments = options.segments or [name for name in learned_segments if name not in named]
    return Grouping(named, list(dict.fromkeys(segments)), options.every == "hour")


def tallies_of(job: Job, counter: RowCounter, grouping: Grouping) -> list[Tally]:
    """One, unless the segments together make too many groups. Each then has its own."""
    if tally := counter.tally(grouping):
        return [tally]
    declared = job.checks.periods.segments if job.checks.periods else []
    apart = [[name] for name in declared] or [[]]
    found = []
    for segments in apart:
        own = replace(grouping, segments=segments)
        if own == grouping or (tally := counter.tally(own)) is None:
            raise InputError(
                f"{listed([*grouping.time, *segments])} make too many groups to count. In "
                f"`checks.periods`, `time` must be {TIME_TYPES}, and a segment must have few "
                "values."
            )
        found.append(tally)
    return found


def watch(run: RunContext, counter: RowCounter, grouping: Grouping) -> Watched:
    try:
        tallies = tallies_of(run.job, counter, grouping) if grouping.time else []
    except (InputError, SourceError, StatementError) as error:
        if run.job.checks.periods or getattr(error, "transient", False):
            raise
        # Nobody asked for this watch, so it must not stop the job.
        message = (
            f"The gaps could not be counted by {listed(grouping.time)}. {error} To drop this "
            "warning, set `checks.periods: off`."
        )
        unwatched = judge(run, counter, Grouping(), [])
        return replace(unwatched, events=[Event("periods_not_watched", message, None, "warning")])
    return judge(run, counter, grouping, tallies)


def judge(
    run: RunContext, counter: RowCounter, grouping: Grouping, tallies: Sequence[Tally]
) -> Watched:
    now, freshness = run.recorder.row.started_at, run.job.checks.freshness
    watched = _judge_periods(run, counter, grouping, tallies) if grouping.time else Watched()
    if freshness is None:
        return watched
    rule = freshness_rule(freshness, _latest(counter, freshness, now), now)
    return replace(watched, rules=[*watched.rules, rule])


def _judge_periods(
    run: RunContext, counter: RowCounter, grouping: Grouping, tallies: Sequence[Tally]
) -> Watched:
    job, now, events = run.job, run.recorder.row.started_at, EventLog()
    options, names = job.checks.periods, [column.name for column in counter.columns]
    every, segments = (options.every, options.segments) if options else (None, [])
    counts = count_periods(tallies, names, every, segments, now, events)
    if counts is None:
        if options and tallies[0].rows.any():
            raise InputError(
                f"No row has a time in {listed(grouping.time)}. `checks.periods.time` must be "
                f"{TIME_TYPES}, or list a date's parts from the year down."
            )
        return Watched()
    periods = Periods.of(grouping.time, counts)
    looks = stored_looks(run.ledger, run.recorder.row)
    looks = [look for look in looks if (look.time, look.every) == (periods.time, periods.every)]
    if (seen := int((counts.rows > 0).sum())) <= FEWEST_BEFORE:
        if options:
            message = (
                f"Only {seen} of the table's {counts.every}s have rows, and `checks.periods` needs "
                f"{FEWEST_BEFORE + 1}. Until it has them, nothing is judged by period."
            )
            events.warn("too_few_periods", message)
        return Watched((), events.freeze(), periods, (), looks)
    # Counts cannot tell a gap from a cell that does not apply.
    ignored = [name for name, own in job.columns.items() if own.not_applicable]
    ignored += options.ignore if options else []
    findings = find_incidents(counts, now, with_findings(run.ledger, looks), ignored)
    if (most := sum(f.status != "over" for f in findings) + _MOST_PAST_FINDINGS) < len(findings):
        message = (
            f"Of the incidents that are over, only the latest {_MOST_PAST_FINDINGS} are listed."
        )
        events.note("findings_capped", message)
    rules = period_rules(
        periods, findings, "fail" if options and options.severity == "fail" else "warn"
    )
    return Watched(list(rules), events.freeze(), periods, findings[:most], looks)


def _latest(counter: RowCounter, options: FreshnessOptions, now: datetime) -> datetime | None:
    (column,) = (column for column in counter.columns if column.name == options.column)
    is_number = column.dtype.is_integer() or column.dtype.is_decimal()
    if not (is_number or column.dtype in (pl.Date, pl.Datetime, pl.String)):
        raise InputError(
            f"`checks.freshness.column` must be {TIME_TYPES}, and {column.name} is a "
            f"{column.sql_type}. Choose another column."
        )
    # A local time without a zone may already be in tomorrow.
    latest = counter.latest(column.name, now.date() + timedelta(2))
    is_a_day = latest and column.dtype != pl.Datetime and latest.time() == time()
    return latest + timedelta(1) if latest and is_a_day else latest


def days_of_runs(run: RunContext, watched: Watched, started: dict[str, date]) -> dict[str, date]:
    """The day that each run stands for: that of its newest rows, if the table moves on daily."""
    own = watched.periods
    seen = {look.run.run_id: look.day for look in watched.looks if look.day}
    if own is None or len(set(seen.values())) < 2:
        return started
    return started | seen | {run.id: own.starts[-1].date()}
