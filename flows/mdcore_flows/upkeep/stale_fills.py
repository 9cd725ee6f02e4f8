"""The unchanged rows whose fills have lost their evidence."""

from collections.abc import Collection, Iterator

import numpy as np
import polars as pl

from mdcore.backend import (
    Dependency,
    Ints,
    JobModel,
    Structure,
    beside_new_values,
    findings,
    rule_keeping,
    tallies,
    united,
)
from mdcore_flows.datasets.spans import stored_fills, stored_table
from mdcore_flows.upkeep.night import Night, companions
from mdcore_flows.upkeep.row_reader import rows_holding

_SPAN_ROWS = 1 << 18


def against_rules(night: Night, structure: Structure, before: Structure) -> Ints:
    """The versions whose fills break a rule: one that is new, or that has new values to go by."""
    known = {(rule.text, rule.form) for rule in before.rules if not rule.is_refuted}
    filled, found = set(night.tables.layout.filled), [np.arange(0)]
    rules = [r for r in structure.rules if not (r.is_refuted or filled.isdisjoint(r.form.columns))]
    for rule in rules:
        is_new = (rule.text, rule.form) not in known
        if isinstance(rule.form, Dependency):
            found.append(_against_dependency(night, rule, is_new))
    fresh = [rule for rule in rules if (rule.text, rule.form) not in known]
    found += _against_row_rules(night, fresh)
    return united(found)


def _against_dependency(night: Night, rule: findings.Rule, is_new: bool) -> Ints:
    form = rule.form
    assert isinstance(form, Dependency)
    after, keys = night.tallies[form], None
    if not is_new:
        changes = (tallies.tally_of(rows, form) for rows in (night.arrived, night.departed))
        before = rule_keeping.tally_before(after, *changes)
        keys = rule_keeping.keys_with_new_values(before, after)
        if set(form.keys).isdisjoint(night.tables.layout.filled):
            keys = keys.join(rule_keeping.keys_with_gaps(before), keys.columns, "semi")
        if keys.is_empty():
            return np.arange(0)
    kept = night.reader.kept_combinations(night.tables, rule, keys)
    return rows_holding(night.tables, form, rule_keeping.contradicted(kept, after))


def _against_row_rules(night: Night, rules: Collection[findings.Rule]) -> Iterator[Ints]:
    forms = [rule.form for rule in rules if not isinstance(rule.form, Dependency)]
    roles, tables = night.reader.roles, night.tables
    names = {name for form in forms for name in form.columns}
    some = tables.only({*names, *roles.expression_inputs})
    for span in tables.spans(_SPAN_ROWS) if forms else ():
        table, fills = stored_table(some, roles, span)[1], stored_fills(some, span)
        breaks = np.any([rule_keeping.breaking_rows(table, fills, form) for form in forms], axis=0)
        yield tables.numbers[span.start + np.flatnonzero(breaks)]


def beside_new_neighbours(night: Night, model: JobModel) -> Ints:
    """The versions with a drawn gap in a series, whose run of gaps a new value has closed."""
    names = [name for name in model.following_time if name in night.tables.layout.filled]
    if not (names and (kinship := model.series)):
        return np.arange(0)
    arrived, placing = night.arrived, [name for names in kinship for name in names]
    news = {name: night.is_news(name, placing) for name in names}
    anchors = arrived.numbers[np.any(list(news.values()), axis=0)] + 1
    if (older := companions(night.tables, night.reader, [kinship], anchors)) is None:
        return np.arange(0)
    both = night.reader.roles.like(pl.concat([arrived.frame, older.frame]))
    is_news = {name: np.append(own, np.zeros(older.rows, dtype=bool)) for name, own in news.items()}
    values = {form: tallies.commonest(tally) for form, tally in night.tallies.items()}
    closed = beside_new_values(model, model.deduced(both, values), is_news)
    return older.numbers[closed[arrived.rows :]] + 1
