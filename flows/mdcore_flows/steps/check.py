"""Read the completed tables back, and check what was stored."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

from mdcore_connectors.storage.run_tables import RunTables
from mdcore_flows.checks.audit import audit_span
from mdcore_flows.checks.fill_rules import fill_rules
from mdcore_flows.checks.gate import Rule
from mdcore_flows.checks.quality import imputation_rules
from mdcore_flows.checks.stored import stored_rules
from mdcore_flows.run.context import RunContext
from mdcore_flows.run.recorder import StepRecord
from mdcore_flows.steps.own_suites import completed_suite_checks
from mdcore_flows.steps.profile import Profiled
from mdcore_flows.steps.snapshot import Snapshot
from mdcore_flows.steps.store import Stored


@dataclass(frozen=True, kw_only=True)
class Checked(StepRecord):
    tables: RunTables  # These may be published, unless a check blocks.


def perform(run: RunContext, snapshot: Snapshot, profiled: Profiled, stored: Stored) -> Checked:
    tables, imputed, sample = stored.tables, stored.imputed, profiled.dataset.sample
    left_empty = {name: fills.left for name, fills in imputed.fills.items()}
    kept = list(fill_rules(imputed, sample))
    audits = snapshot.rows.map_spans(tables, sample, partial(audit_span, left_empty, kept))
    rules = stored_rules(reduce(operator.add, audits), tables.layout, sample, kept)
    return checked(run, profiled, tables, [*rules, *imputation_rules(imputed, run.job.checks)])


def checked(
    run: RunContext, profiled: Profiled, tables: RunTables, rules: Sequence[Rule]
) -> Checked:
    checks = run.gate.validate(rules) + completed_suite_checks(run, tables)
    so_far = dict.fromkeys([*profiled.checks, *checks])
    summary = f"{sum(check.passed for check in so_far)} of {len(so_far)} passed."
    return Checked(summary=summary, checks=checks, tables=tables)
