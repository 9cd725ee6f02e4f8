"""When a job's model is fitted again, and when its old fills cannot stay.

Each reason completes a sentence that ends in "because".
"""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mdcore import InputError
from mdcore.backend import (
    LEAST_COVERAGE,
    Cohort,
    ImputedColumn,
    JobModel,
    Structure,
    drifted_columns,
    expected_coverage,
    listed,
    rule_keeping,
    table_count,
    tallies,
    unseen_levels,
)
from mdcore_connectors.columns import Column
from mdcore_connectors.storage.versions import related_rows, version_log
from mdcore_connectors.storage.versions.carrying import holds_every_value
from mdcore_flows.datasets.frames import as_table, for_statistics
from mdcore_flows.job.options import Job
from mdcore_flows.results.run_plan import ModelAge
from mdcore_flows.upkeep.base_run import BaseRun
from mdcore_flows.upkeep.night import Night

_FEWEST_WITH_NEW_LEVEL, _SHARE_WITH_NEW_LEVEL = 20, 0.05
_CHANGE_BETWEEN_DRIFTS = 0.1
_SHARE_DRAWN = 0.005
_VALUES_TO_JUDGE = 100
_FILLED_ROLES = ("number", "category", "derived")
_UNVARYING = ("has no observed value", "has one distinct value")


def job_forbids_keeping(job: Job, base: BaseRun, names: Collection[str]) -> str | None:
    """`names` are the source's columns. Options for one that came or went are no change."""
    old, common = base.job, set(names) & set(base.tables.layout.names)

    def essence(own: Job) -> dict[str, object]:
        return {
            "source.key": own.source.key,
            "impute": own.impute.model_dump(exclude={"batch_rows", "trial"}),
            "columns": {
                name: given
                for name, options in own.columns.items()
                if name in common and (given := options.model_dump(exclude_defaults=True))
            },
            "structure.time": own.structure.time,
            "structure.entity": own.structure.entity,
            "destination.best": own.destination.best,
        }

    if job.refresh == "redraw":
        return "that was asked for"
    before = essence(old)
    changed = [f"`{key}`" for key, value in essence(job).items() if value != before[key]]
    return f"the job's {listed(changed)} changed" if changed else None


def job_needs_refit(job: Job, base: BaseRun) -> str | None:
    if job.refresh == "refit":
        return "that was asked for"
    if job.structure.model_dump() != base.job.structure.model_dump():
        return "the job's `structure` changed"
    if job.checks.model_dump()["min_quality"] != base.job.checks.model_dump()["min_quality"]:
        return "the job's `checks.min_quality` changed"
    return None


def column_changes(old: Sequence[Column], new: Sequence[Column]) -> str | None:
    before, now = ({column.name: column.to_json() for column in own} for own in (old, new))
    found = {
        "the source has gained {}": [name for name in now if name not in before],
        "the source has lost {}": [name for name in before if name not in now],
        "the type of {} changed": [
            name for name in now if before.get(name, now[name]) != now[name]
        ],
    }
    if clauses := [words.format(listed(names)) for words, names in found.items() if names]:
        return " and ".join(clauses)
    return None if list(before) == list(now) else "the source's columns have a new order"


def aged(base: BaseRun, night: Night) -> ModelAge:
    unseen = Counter(base.age.unseen_levels) + Counter(unseen_levels(base.model, night.arrived))
    return replace(
        base.age, arrivals=base.age.arrivals + night.arrived.rows, unseen_levels=dict(unseen)
    )


def rows_need_refit(base: BaseRun, night: Night, age: ModelAge, structure: Structure) -> str | None:
    if age.arrivals >= age.fitted_rows:
        return (
            f"the table has outgrown the model: {age.arrivals:,} rows are new or changed since it "
            f"was fitted on {age.fitted_rows:,}"
        )
    if rules := rule_keeping.overturned_rules(base.model.structure, structure):
        # A learned rule's text may hold a cell's value, so its columns stand for it.
        named = (f"the rule on {listed(rule.form.columns)}" for rule in rules)
        return f"the new rows overturn {listed(named, 3, '; ')}"
    least = max(_FEWEST_WITH_NEW_LEVEL, _SHARE_WITH_NEW_LEVEL * age.arrivals)
    # The fit refuses a level that the job's `levels` leave out, which must not wait for later.
    declared = {name for name, column in night.arrived.columns.items() if column.options.levels}
    if names := [n for n, rows in age.unseen_levels.items() if rows >= least or n in declared]:
        return f"new rows have a level of {listed(names)} that the model had not seen"
    if names := [name for name in night.arrived.columns if _has_begun_to_vary(night, name)]:
        return f"there are now values to learn from in {listed(names)}"
    return None


def _has_begun_to_vary(night: Night, name: str) -> bool:
    column = night.arrived.columns[name]
    if column.reason not in _UNVARYING or not column.usable.any():
        return False
    older = related_rows.some_values(night.parent, name, _VALUES_TO_JUDGE)
    columns = night.tables.columns_named([name])
    plain = column.options.model_copy(
        update={"not_applicable": None, "predictors": None, "exclude": []}
    )
    cells = pl.concat([for_statistics(older, columns), column.observed.alias(name).to_frame()])
    return as_table(cells, columns, {name: plain}, ()).columns[name].reason != column.reason


def drift_in(base: BaseRun, night: Night) -> str | None:
    """Only columns with many drawn fills are tested, in the table or among the new rows."""
    rows, arrived = base.tables.layout.rows, night.arrived
    gappy = {c.name for c in base.columns if c.filled - c.deduced > _SHARE_DRAWN * rows}
    if arrived.rows:
        values = {form: tallies.commonest(tally) for form, tally in night.tallies.items()}
        columns = base.model.deduced(arrived, values).columns.items()
        gappy |= {name for name, column in columns if column.missing.mean() > _SHARE_DRAWN}
    names = drifted_columns(base.model, night.arrived, gappy)
    return f"the new values of {listed(names)} have drifted from the model" if names else None


def may_refit_for_drift(age: ModelAge) -> bool:
    """If a refit did not cure the drift, another must wait until there is more to learn from."""
    return not age.is_after_drift or age.arrivals >= _CHANGE_BETWEEN_DRIFTS * age.fitted_rows


def lasting_columns(base: BaseRun, columns: Sequence[Column]) -> list[str]:
    """Those that keep their values, and so may keep their fills."""
    old = {column.name: column for column in base.tables.layout.columns}
    return [c.name for c in columns if c.name in old and holds_every_value(c, old[c.name])]


def refuse_to_lose_fills(base: BaseRun, model: JobModel, columns: Sequence[Column]) -> None:
    """One stray word makes a file's numbers text, and would cost a column all its fills."""
    lasting, had_fills = lasting_columns(base, columns), {c.name for c in base.columns if c.filled}
    for column in columns:
        if column.name in had_fills - {*lasting, *model.column_models}:
            raise InputError(
                f"{column.name} now holds {column.dtype} values, whose gaps cannot be filled. The "
                "published fills stay. Correct the source; or, to publish the column with its "
                "gaps, run with --refresh refit."
            )


def model_forbids_keeping(base: BaseRun, model: JobModel, columns: Sequence[Column]) -> str | None:
    """`model` is the new one, for a source with these columns."""
    lasting, used = lasting_columns(base, columns), model.sample.columns
    if not set(base.job.source.key) <= set(lasting):
        return "the key has another type"
    if unknown := [name for name, c in used.items() if name not in lasting and c.is_modelled]:
        if retyped := [name for name in unknown if name in base.tables.layout.names]:
            return f"the new type of {listed(retyped)} may not hold the values that the fills saw"
        return f"the old fills know nothing of {listed(unknown)}, and would hide its effect"
    was_filled = {c.name: c.role in _FILLED_ROLES for c in base.columns if c.name in lasting}
    gappy = {c.name for c in base.columns if c.missing} | (set(used) - set(lasting))
    fills = model.column_models
    if names := [
        c.name
        for c in columns
        if c.name in gappy and was_filled.get(c.name, False) != (c.name in fills)
    ]:
        return f"the role of {listed(names)} changed"
    if table_count(model.options) != base.tables.layout.m:
        return "the number of completed tables changed"
    return None


def too_many_fits(night: Night, columns: Sequence[ImputedColumn]) -> str | None:
    """Whether the intervals would suffer. `columns` count the published run's fills."""
    tables, rows = night.tables, Counter[str]()
    fitted = dict(version_log.read_models(tables).select("model_run_id", "fitted_rows").rows())
    if len(fitted) < 2 or tables.layout.m < 2:
        return None
    for origin in version_log.read_origins(tables):
        ends = np.searchsorted(tables.numbers, [origin.first_row, origin.last_row + 1])
        rows[origin.model_run_id] += int(ends[1] - ends[0])
    cohorts = [Cohort(count, fitted[model]) for model, count in (+rows).items()]
    drawn = [(c.filled - c.deduced) / max(night.parent.layout.rows, 1) for c in columns]
    if (coverage := expected_coverage(cohorts, drawn)) >= LEAST_COVERAGE:
        return None
    return f"with fills from {len(cohorts)} fits, a 95% interval would cover only {coverage:.1%}"
