"""Check and pool the tables of a run that kept earlier fills."""

import operator
from dataclasses import replace
from functools import partial, reduce

import polars as pl

from mdcore.backend import Dependency, with_columns
from mdcore_flows.checks.audit import Audit, audit_span
from mdcore_flows.checks.fill_rules import fill_rules
from mdcore_flows.checks.gate import between
from mdcore_flows.checks.quality import imputation_rules
from mdcore_flows.checks.stored import stored_rules
from mdcore_flows.datasets.stored_rows import stored_rows
from mdcore_flows.datasets.workers import Workers
from mdcore_flows.past_runs.stored_run import StoredRun
from mdcore_flows.run.context import RunContext
from mdcore_flows.steps.analyse import Analysed, pool_analyses
from mdcore_flows.steps.check import Checked, checked
from mdcore_flows.steps.incremental.changed_rows import ChangesFilled
from mdcore_flows.steps.incremental.compare import Continuation
from mdcore_flows.steps.profile import Profiled

_SPAN_ROWS = 1 << 18


def check(
    run: RunContext, going_on: Continuation, profiled: Profiled, filled: ChangesFilled
) -> Checked:
    """The run's own rows are read back from its views, or for an audit all the rows."""
    tables, sample, is_whole = filled.tables, going_on.model.sample, run.job.refresh == "audit"
    audited = tables if is_whole else tables.own_rows()
    conflicts = {
        str(text): rows["_row"].to_numpy() - 1
        for (text,), rows in audited.read_conflicts().group_by("rule_text")
    }
    kept = list(fill_rules(replace(filled.imputed, conflicts=conflicts), sample))
    rows = stored_rows(
        audited, _SPAN_ROWS, Workers(progress=lambda _, share: run.workers.report(share))
    )
    audits = rows.map_spans(audited, going_on.night.reader.roles, partial(audit_span, None, kept))
    audit = reduce(operator.add, audits, Audit(0, 0, 0))
    looked_up = set[str]()
    for place, rule in enumerate(kept):
        if isinstance(rule.form, Dependency):
            looked_up.update(rule.form.columns)
            if not is_whole:
                audit.rules.judge_against(place, going_on.night.tallies[rule.form])
    # A kept or looked-up fill may have a level that neither the model nor the run's rows show.
    audit.fills = {
        name: fills
        for name, fills in audit.fills.items()
        if sample.columns[name].role != "category" or not (is_whole or name in looked_up)
    }
    seen = sample.like(
        pl.concat([sample.frame, with_columns(filled.imputed.source, sample.columns)])
    )
    rules = stored_rules(audit, audited.layout, seen, kept, is_whole)
    if not is_whole:
        total, statement = tables.layout.rows, "The completed tables have the source's {:,} rows"
        rules.append(
            between("row_count", statement.format(total), [tables.count_completed()], total, total)
        )
    # Only a fit holds a trial, so the last one's verdict on quality stands.
    limits = (
        run.job.checks if going_on.refit else run.job.checks.model_copy(update={"min_quality": {}})
    )
    return checked(run, profiled, tables, [*rules, *imputation_rules(filled.imputed, limits)])


def analyse(run: RunContext) -> Analysed:
    """Pooling reads every row, so it is done only for a job that asks for it."""
    if not (run.job.analyses or run.job.checks.max_fmi):
        return Analysed(summary="The job has no analyses.")
    return pool_analyses(run, StoredRun(run.publication.destination, run.recorder.row).completed())
