"""A monitor's one look at its source, of which it stores no copy."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import polars as pl

from mdcore import Event
from mdcore.backend import (
    Arranged,
    Counts,
    EventLog,
    PatternCounts,
    Periods,
    find_structure,
    likely_time,
    listed,
    with_columns,
)
from mdcore_connectors.sources import DatabaseSource
from mdcore_flows.checks.gate import Rule
from mdcore_flows.checks.source import key_rule, source_rules
from mdcore_flows.checks.suites import origin_of, run_suite
from mdcore_flows.datasets.frames import as_events
from mdcore_flows.datasets.row_counters import FrameCounter, RowCounter, SqlCounter
from mdcore_flows.datasets.spooled_source import held_rows
from mdcore_flows.job.options import Job
from mdcore_flows.results.documents import as_document
from mdcore_flows.run.context import RunContext
from mdcore_flows.steps.profile import (
    Profiled,
    SourceChecked,
    against_earlier_runs,
    checked_profile,
    learned_grouping,
    profile_of,
)
from mdcore_flows.steps.snapshot import release_source
from mdcore_flows.steps.watching import grouping_for, judge, tallies_of, watch

# In a larger table, a second pass over all the rows would double the cost.
_ROWS_FOR_ALL_PATTERNS = 1_000_000
_DAYS_FOR_PATTERNS = 7


def profile_source(run: RunContext) -> Profiled:
    """For `monitor: true`."""
    job, source = run.job, run.source
    with ExitStack() as stack:
        held = held_rows(source, job, job.columns, stack)
        release_source(run)
        run.release_file()
        events = EventLog()
        structure = find_structure(held.dataset, job.structure, job.impute.method == "auto", events)
        found = profile_of(Arranged(held.dataset, structure, events.freeze()))
        counter = FrameCounter(held.frames, held.columns, job.columns)
        watched = watch(run, counter, learned_grouping(job, held.dataset.sample, structure))

        def read(names: Sequence[str]) -> pl.DataFrame:
            return pl.concat(with_columns(frame, names) for frame in held.frames())

        backend = source.location.backend if source.db else ""
        origin = origin_of(held.columns, backend, backend)
        suite = list(run_suite(run.gate, run.suites["source"], source.names, read, origin))
        key = _key_rules(job, counter, found.rows)
        return checked_profile(run, held.dataset, found, found, watched, suite, key)


def count_source(run: RunContext) -> SourceChecked:
    """For `monitor: counts`."""
    job, source = run.job, run.source
    with source.consistent_read():
        counter: RowCounter
        if isinstance(source, DatabaseSource):
            columns = source.db.declared_columns(source.relation)
            counter = SqlCounter(source.db, source.relation, columns, job.columns)
        else:
            columns = source.describe()
            counter = FrameCounter(partial(source.chunks, columns), columns, job.columns)
        schema = {column.name: column.dtype for column in columns}
        guess = () if job.structure.learn is False else likely_time(schema)
        grouping = grouping_for(
            job, guess if job.structure.time is None else job.structure.time, ()
        )
        tallies = tallies_of(job, counter, grouping)
        watched = judge(run, counter, grouping, tallies)
        counts = Counts.of(schema, int(tallies[0].rows.sum()), tallies[0].gaps.sum(axis=0).tolist())
        if job.checks.drift.pattern != "off":
            counts = replace(counts, patterns=_patterns(counter, counts, watched.periods))
        rules = [*source_rules(counts, schema, job.checks), *_key_rules(job, counter, counts.rows)]
    release_source(run)
    drift, past = against_earlier_runs(run, as_document(counts), watched)
    events = [*as_events(source.notes), *_not_counted(job), *watched.events]
    if (
        watched.periods
        and guess == grouping.time
        and not (job.checks.periods and job.checks.periods.time)
    ):
        message = (
            f"The periods are those of {guess[0]}, which was chosen by its name and type. To "
            "choose another column, set `checks.periods.time`."
        )
        events.append(Event("time_guessed", message, guess[0]))
    return SourceChecked(
        summary=f"{counts.missing:,} gaps in {counts.rows:,} rows.",
        events=events,
        checks=run.gate.validate([*rules, *watched.rules, *drift]),
        gaps=counts,
        rows=counts.rows,
        watched=watched,
        past=past,
        is_last=True,
    )


def _key_rules(job: Job, counter: RowCounter, rows: int) -> list[Rule]:
    key = job.source.key
    return [key_rule(key, counter.count_repeats(key, rows), bool(job.incremental))] if key else []


def _patterns(counter: RowCounter, counts: Counts, periods: Periods | None) -> PatternCounts | None:
    if not (gappy := [column.name for column in counts.columns if column.missing]):
        return None
    since: tuple[str, date] | None = None
    if counts.rows > _ROWS_FOR_ALL_PATTERNS and periods and len(periods.time) == 1:
        since = periods.time[0], periods.starts[-1].date() - timedelta(_DAYS_FOR_PATTERNS - 1)
    common, count, rows = counter.patterns(gappy, since)
    return PatternCounts(rows, since and since[1], count, tuple(common))


def _not_counted(job: Job) -> list[Event]:
    needs_rows = {
        "`checks.suites`": job.checks.suites,
        "`structure.rules`": job.structure.rules and job.checks.rules.severity != "off",
        "`not_applicable`": any(own.not_applicable for own in job.columns.values()),
    }
    if not (unused := [key for key, is_set in needs_rows.items() if is_set]):
        return []
    message = (
        f"`monitor: counts` reads no rows, so it left out {listed(unused)}. Use `monitor: true` "
        "to apply them."
    )
    return [Event("checks_need_rows", message, severity="warning")]
