"""Describe the gaps and the structure, and check the source before anything is imputed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from mdcore import Event, Profile
from mdcore.backend import (
    Arranged,
    Dataset,
    EventLog,
    Partitions,
    Together,
    arrange,
    find_structure,
    profile_dataset,
    rows_to_keep_together,
)
from mdcore_connectors.storage.ledger import RunRow, now
from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.drift import drift_rules
from mdcore_flows.checks.gate import Rule
from mdcore_flows.checks.source import declared_rules, key_rule, source_rules, whole_key_rule
from mdcore_flows.datasets.frames import as_table
from mdcore_flows.past_runs.baseline import PastRun, baseline, load_profiles, verdicts
from mdcore_flows.results import ledger_rows
from mdcore_flows.results.documents import as_document
from mdcore_flows.results.ledger_rows import LedgerRows
from mdcore_flows.results.run_result import RunResult
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.own_suites import source_suite_checks
from mdcore_flows.steps.snapshot import Snapshot

_CHARTED_RUNS = 60


@dataclass(frozen=True, kw_only=True)
class Profiled(StepRecord):
    dataset: Dataset
    profile: Profile
    past: Sequence[PastRun]  # The job's earlier profiles, for the report's charts.
    is_last: bool  # A monitor's run ends here.

    def added_to_result(self, result: RunResult) -> RunResult:
        status = "checked" if self.is_last else result.status
        return replace(result, profile=self.profile, status=status)

    def added_to_row(self, row: RunRow) -> RunRow:
        return replace(row, status="checked", finished_at=now()) if self.is_last else row

    def result_rows(self) -> LedgerRows:
        return ledger_rows.profile_rows(self.profile)


def perform(run: RunContext, snapshot: Snapshot) -> Profiled:
    job, tables, arranged = run.job, snapshot.tables, _arranged(run, snapshot)
    dataset = arranged.dataset
    found = profile_dataset(dataset, structure=arranged.structure)
    found = replace(found, events=tuple(dict.fromkeys([*found.events, *_events_of(arranged)])))
    key_rules = (
        [key_rule(key, tables.count_repeats(key), bool(job.incremental))]
        if (key := job.source.key)
        else []
    )
    if job.incremental and not job.monitor:
        key_rules.append(whole_key_rule(key, tables.count_without_key(key)))
    return checked_profile(run, tables, dataset, found, found, key_rules)


def checked_profile(
    run: RunContext,
    tables: RunTables,
    dataset: Dataset,
    found: Profile,
    whole: Profile,
    key_rules: Sequence[Rule] = (),
) -> Profiled:
    """`found` may cover only some rows. `whole` has the counts of rows and gaps for them all."""
    job = run.job
    past = [v for v in verdicts(run.ledger, run.recorder.row) if v.run_id != run.id]
    charted, good = past[:_CHARTED_RUNS], baseline(past)
    loaded = load_profiles(run.ledger, [*charted, *good])
    rules = list(source_rules(whole, dataset.sample.frame.schema, job.checks))
    rules += [*declared_rules(found.structure, job.checks.rules), *key_rules]
    normal = [loaded[each.run_id].profile for each in good]
    rules += drift_rules(as_document(found) | {"table_rows": whole.rows}, normal, job.checks.drift)
    return Profiled(
        summary=f"{found.missing:,} gaps in a {found.patterns.kind.replace('_', '-')} pattern.",
        events=found.events,
        checks=[*run.gate.validate(rules), *source_suite_checks(run, tables)],
        dataset=dataset,
        profile=found,
        past=[loaded[each.run_id] for each in charted],
        is_last=job.monitor,
    )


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
    if not job.monitor:
        return arrange(cut, read, options, job.structure)
    # A monitor fills nothing, so related rows need not be brought together.
    dataset, events = Dataset.of(cut(rows_to_keep_together(options)), read), EventLog()
    structure = find_structure(dataset, job.structure, options.method == "auto", events)
    return Arranged(dataset, structure, events.freeze())
