"""Describe the gaps and the structure, and check the source before anything is imputed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from mdcore import Event, Profile
from mdcore.backend import (
    Arranged,
    Counts,
    Dataset,
    Grouping,
    Partitions,
    Structure,
    Table,
    Together,
    arrange,
    calendar_time,
    likely_segments,
    profile_dataset,
)
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_flows.checks.drift import Document, EarlierRuns, drift_rules
from mdcore_flows.checks.gate import Check, Rule
from mdcore_flows.checks.source import declared_rules, key_rule, source_rules, whole_key_rule
from mdcore_flows.datasets.frames import as_table
from mdcore_flows.job.options import Job
from mdcore_flows.past_runs.baseline import PastRun, baseline, load_profiles, verdicts
from mdcore_flows.past_runs.like_days import like_days
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.documents import as_document
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.own_suites import source_suite_checks
from mdcore_flows.steps.snapshot import Snapshot
from mdcore_flows.steps.watching import Watched, counter_of, days_of_runs, grouping_for, watch

_CHARTED_RUNS = 60


@dataclass(frozen=True, kw_only=True)
class SourceChecked(StepRecord):
    gaps: Profile | Counts
    rows: int  # In the whole source.
    watched: Watched
    past: Sequence[PastRun]  # The job's earlier profiles, for the report's charts.
    is_last: bool  # A monitor's run ends here.

    def added_to_result(self, result: RunResult) -> RunResult:
        status = "checked" if self.is_last else result.status
        result = self.watched.added_to_result(replace(result, rows=self.rows, status=status))
        if isinstance(self.gaps, Counts):
            return replace(result, counts=self.gaps)
        return replace(result, profile=self.gaps)

    def added_to_row(self, row: RunRow) -> RunRow:
        if not self.is_last:
            return row
        return replace(row, status="checked", row_count=self.rows, finished_at=now())

    def result_rows(self) -> LedgerRows:
        return [*ledger_rows.profile_rows(self.gaps), *self.watched.result_rows()]


@dataclass(frozen=True, kw_only=True)
class Profiled(SourceChecked):
    gaps: Profile
    dataset: Dataset


def perform(run: RunContext, snapshot: Snapshot) -> Profiled:
    job, tables, arranged = run.job, snapshot.tables, _arranged(run, snapshot)
    found = profile_of(arranged)
    key_rules = (
        [key_rule(key, tables.count_repeats(key), bool(job.incremental))]
        if (key := job.source.key)
        else []
    )
    if job.incremental:
        key_rules.append(whole_key_rule(key, tables.count_without_key(key)))
    grouping = learned_grouping(job, arranged.dataset.sample, arranged.structure)
    watched, suite = watch(run, counter_of(run, tables), grouping), source_suite_checks(run, tables)
    return checked_profile(run, arranged.dataset, found, found, watched, suite, key_rules)


def profile_of(arranged: Arranged) -> Profile:
    found = profile_dataset(arranged.dataset, structure=arranged.structure)
    return replace(found, events=tuple(dict.fromkeys([*found.events, *_events_of(arranged)])))


def learned_grouping(job: Job, sample: Table, structure: Structure) -> Grouping:
    return grouping_for(job, calendar_time(sample, structure), likely_segments(sample, structure))


def checked_profile(
    run: RunContext,
    dataset: Dataset,
    found: Profile,
    whole: Profile,
    watched: Watched,
    suite_checks: Sequence[Check],
    key_rules: Sequence[Rule] = (),
) -> Profiled:
    """`found` may cover only some rows. `whole` has the counts of rows and gaps for them all."""
    job = run.job
    drift, past = against_earlier_runs(
        run, as_document(found) | {"table_rows": whole.rows}, watched
    )
    rules = list(source_rules(whole, dataset.sample.frame.schema, job.checks))
    rules += [*declared_rules(found.structure, job.checks.rules), *key_rules, *watched.rules]
    return Profiled(
        summary=f"{found.missing:,} gaps in a {found.patterns.kind.replace('_', '-')} pattern.",
        events=[*found.events, *watched.events],
        checks=[*run.gate.validate([*rules, *drift]), *suite_checks],
        dataset=dataset,
        gaps=found,
        rows=whole.rows,
        watched=watched,
        past=past,
        is_last=bool(job.monitor),
    )


def against_earlier_runs(
    run: RunContext, profile: Document, watched: Watched
) -> tuple[list[Rule], list[PastRun]]:
    """The rules for drift, and the runs to chart."""
    row = run.recorder.row
    past = [v for v in verdicts(run.ledger, row) if v.run_id != run.id]
    charted, good = past[:_CHARTED_RUNS], baseline(past)
    started = {v.run_id: v.started_at.date() for v in past} | {run.id: row.started_at.date()}
    days = days_of_runs(run, watched, started)
    alike = like_days(days[run.id], past, good, days)
    loaded = load_profiles(run.ledger, [*charted, *good, *alike.runs])
    earlier = EarlierRuns(
        [loaded[each.run_id].profile for each in good],
        [loaded[each.run_id].profile for each in alike.same_weekday],
        [[loaded[v.run_id].profile if v else None for v in group] for group in alike.latest],
    )
    rules = list(drift_rules(profile, earlier, run.job.checks.drift))
    return rules, [loaded[each.run_id] for each in charted]


def _events_of(arranged: Arranged) -> list[Event]:
    """Whether a broken declared rule is worth a warning is for `checks.rules` to say."""
    learned = [rule.text for rule in arranged.structure.rules if rule.broken and not rule.declared]
    return [
        event
        for event in arranged.events
        if event.code != "rule_broken" or any(text in event.message for text in learned)
    ]


def _arranged(run: RunContext, snapshot: Snapshot) -> Arranged:
    job, options, columns = run.job, snapshot.options, snapshot.tables.layout.columns

    def cut(together: Together) -> Partitions:
        partitions = snapshot.rows.partitions(options.seed or 0, together)
        run.release_file()
        return partitions

    read = partial(as_table, columns=columns, options=job.columns, key=job.source.key)
    return arrange(cut, read, options, job.structure)
